/* How damage is told from a torn write. A power cut can tear only records in flight, which were never acknowledged. So
 * a record that was begun once a broken one of the same lap was durable suggests damage. But if the first record of a
 * lap is torn, the intact ones around it are the previous lap's, and the WAL was synced with all their bytes.
 *
 * Hence the rule: a broken record is damage only if the WAL lacks the bytes of the records from there on. A replay
 * stops at the broken record, so checking again gives the same result. */
#include "tiers/journal.h"

#include "common/journal.h"
#include "common/log.h"
#include "tiers/sys.h"

#include <errno.h>
#include <string.h>

/* Fills `bytes`, which the caller frees. */
static int load(struct device *device, node_id id, void **bytes)
{
	struct object_name name = {.kind = OBJECT_JOURNAL, .id = id};
	struct object *object;

	*bytes = allocate_aligned(OBJECT_ALIGN, JOURNAL_SIZE);
	int result = *bytes ? object_open(device, &name, OBJECT_UNCACHED, &object) : -ENOMEM;
	if (result < 0)
		return result;
	ssize_t size = object_read(object, *bytes, JOURNAL_SIZE, 0);
	object_unref(object);
	if (size < 0)
		return (int)size;
	/* A journal is synced at its full size before it gets its name, so a short one is damaged. */
	return size == JOURNAL_SIZE ? 0 : -EBADMSG;
}

/* Returns 0 if the WAL has the record's bytes, `otherwise` if it does not, or the error of the read. */
static int compare(struct object *wal, const struct journal_record *record, int otherwise)
{
	AUTO_FREE char *bytes = malloc(record->length + 1);
	ssize_t size = bytes ? object_read(wal, bytes, record->length, record->offset) : -ENOMEM;

	if (size < 0)
		return (int)size;
	return (uint64_t)size == record->length && memcmp(bytes, record->bytes, size) == 0 ? 0 : otherwise;
}

/* Checks that the WAL has the range of a broken record. Its bytes cannot be compared, so look for sectors of zeros,
 * which were never written. */
static int check_written(struct object *wal, uint64_t from, uint64_t to)
{
	static const char zeros[SECTOR_SIZE];
	char bytes[SECTOR_SIZE];

	while (from < to) {
		ssize_t size = object_read(wal, bytes, MIN(to, round_up(from + 1, SECTOR_SIZE)) - from, from);

		if (size < 0)
			return (int)size;
		if (memcmp(bytes, zeros, size) == 0)
			return -EBADMSG;
		from += size;
	}
	return 0;
}

/* Whether the record after this one may have been broken by the start of another lap. The WAL then has its bytes, and
 * zeros among them are the program's own. */
static bool ends_in_front(const void *journal, const struct journal_record *record)
{
	return (size_t)((const char *)record - (const char *)journal) + journal_record_size(record->length) <
	       JOURNAL_FRONT;
}

/* Checks the WAL against the journal. Reads the device, since the page cache keeps bytes whose write-back has failed.
 * With `replayed`, the valid records must be in the WAL too. */
static int check(const void *journal, struct device *device, const struct object_name *name, bool replayed)
{
	const struct journal_record *last = NULL, *record;
	struct object *wal;
	int result = object_open(device, name, OBJECT_UNCACHED, &wal);

	if (result < 0)
		return result;
	for (; !result && (record = journal_next(journal, JOURNAL_SIZE, last)); last = record)
		result = replayed ? compare(wal, record, -EIO) : 0;
	for (; !result && (record = journal_find(journal, JOURNAL_SIZE, last)); last = record) {
		result = compare(wal, record, -EBADMSG);
		if (!result && last && !ends_in_front(journal, last))
			result = check_written(wal, last->offset + last->length, record->offset);
	}
	object_unref(wal);
	return result;
}

/* Syncs also where there is no record: a writer that outlived its daemon may have left the WAL unsynced. */
static int write_records(const void *journal, struct device *device, const struct object_name *name)
{
	struct object *wal;
	int result = object_open(device, name, OBJECT_WRITE, &wal);

	if (result < 0)
		return result;
	/* Consume the kernel's report of any earlier failure. Then drop the failed pages: ext4 treats their blocks as
	 * written, so writing to them again would not make them readable. */
	UNUSED int earlier = object_sync_anew(wal);
	object_drop_pages(wal);
	for (const struct journal_record *record = NULL;
	     !result && (record = journal_next(journal, JOURNAL_SIZE, record));)
		result = object_write(wal, record->bytes, record->length, record->offset);
	if (!result)
		result = object_sync_anew(wal);
	object_unref(wal);
	return result;
}

int journal_replay(struct device *device, struct device *target, const struct object_name *wal)
{
	AUTO_FREE void *journal = NULL;

	return load(device, wal->id, &journal) ?: write_records(journal, target, wal) ?: check(journal, target, wal, true);
}

int journal_verify(struct device *device, const struct object_name *wal)
{
	AUTO_FREE void *journal = NULL;

	return load(device, wal->id, &journal) ?: check(journal, device, wal, false);
}

uint64_t journal_synced_length(struct device *device, node_id id)
{
	AUTO_FREE void *journal = NULL;
	uint64_t length = 0;

	if (load(device, id, &journal) < 0)
		return 0;
	for (const struct journal_record *record = NULL; (record = journal_find(journal, JOURNAL_SIZE, record));)
		length = record->offset + record->length;
	return length;
}

void journal_log_failure(const struct device *device, node_id id, const char *path, int error)
{
	char name[OBJECT_NAME_SIZE];

	object_name_format(name, &(struct object_name){.kind = OBJECT_JOURNAL, .id = id});
	if (error == -EBADMSG)
		log_error(
			"%s has lost synced writes, because its journal is damaged. Restore the database; or, to go on "
			"with the writes before the damage, unmount and move %s/objects/%s to %s/lost+found",
			path, device->path, name, device->path);
	else
		log_error("%s cannot be opened, because its journal %s/objects/%s cannot be replayed: %s. Mend tier "
			  "\"%s\" or free some room there; each open tries again",
			  path, device->path, name, strerror(-error), device->tier_name);
}
