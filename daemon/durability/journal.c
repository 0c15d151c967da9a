#include "daemon/durability/journal.h"

#include "common/journal.h"
#include "common/wal_page.h"
#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "tiers/journal.h"
#include "tiers/journal_writer.h"

#include <fcntl.h>

static int tell_writer(struct node *node, uint64_t has_journal)
{
	int result = object_write(node->open.wal_page, &has_journal, sizeof(has_journal),
				  offsetof(struct wal_page, has_journal));

	__sync_synchronize();
	return result;
}

/* Space that is merely allocated is marked as unwritten, and the first write to it costs a commit. */
static int fill(struct object *journal)
{
	static _Alignas(OBJECT_ALIGN) char zeros[256 * KIB];
	int result = 0;

	for (uint64_t done = 0; done < JOURNAL_SIZE && !result; done += sizeof(zeros))
		result = object_write(journal, zeros, sizeof(zeros), done);
	if (!result)
		result = object_sync(journal);
	object_drop_pages(journal);
	return result;
}

/* The journal gets its name only once it is zeroed, since a power cut can leave an older journal's blocks in a new
 * file. */
static int create(struct node *node, struct object **journal)
{
	struct device *device = node->home->device;
	struct object_name name = node_object(node, OBJECT_JOURNAL);
	struct object_name part = {.kind = OBJECT_PART, .id = node->id, .tag = clock_now()};

	int result = object_open(device, &part, OBJECT_CREATE, journal);
	if (result)
		return result;
	result = fill(*journal) ?: object_rename(device, &part, &name);
	return result && object_remove(device, &part) < 0 ? -EIO : result;
}

void journal_load(struct node *node, bool exists)
{
	node->journal.exists = exists;
}

bool journal_is_possible(const struct node *node)
{
	const struct device *device = node->home->device;

	return !node->open.padded && !node->journal.exists && !node->durability.error && device->has_direct_io &&
	       !device->is_volatile && !device->is_dax && !device->is_remote;
}

/* After a failure the caller ends the journal, in case it has got its name. */
static int begin(struct node *node, struct object **journal)
{
	int result = create(node, journal);

	if (result) {
		space_return(node->home, JOURNAL_SIZE, CLAIM_RESERVE);
		return result;
	}
	node->journal.exists = node->journal.has_room = true;
	return device_sync_entries(node->home->device);
}

int journal_begin_direct(struct volume *volume, struct node *node)
{
	AUTO_OBJECT struct object *journal = NULL;
	int fd = begin(node, &journal) ?: object_reopen(journal, O_WRONLY | O_DIRECT | O_DSYNC);
	int result = fd < 0 ? fd : tell_writer(node, true);

	if (result) {
		cleanup_close(&fd);
		return journal_end(volume, node) ?: result;
	}
	volume_count(volume, COUNT_WAL_JOURNALS, 1);
	return fd;
}

void journal_begin_own(struct volume *volume, struct node *node, uint64_t size)
{
	AUTO_OBJECT struct object *journal = NULL;

	if (begin(node, &journal) == 0)
		node->journal.writer = journal_writer_create(journal, node->writer, node->open.passed_writers);
	if (!node->journal.writer) {
		UNUSED int kept = journal_end(volume, node); /* the next sync tries again */
		return;
	}
	journal_writer_begin_lap(node->journal.writer, size);
	volume_count(volume, COUNT_WAL_JOURNALS, 1);
}

/* A record is read from the page cache, which may have lost bytes whose write-back failed. So it counts only if no such
 * failure has been reported by the time that it is durable. */
static int sync_bytes(struct volume *volume, struct node *node)
{
	struct stat status;
	int64_t start = clock_now();

	if (node->durability.error || object_stat(node->writer, &status) < 0)
		return journal_end(volume, node);
	switch (journal_writer_sync(node->journal.writer, status.st_size)) {
	case JOURNAL_DURABLE:
		drive_note_io(node->home, LATENCY_SYNC, start);
		tier_count(node->home->tier, TIER_SYNCS, 1);
		return durability_check(volume, node, false) ? journal_end(volume, node) : 0;
	case JOURNAL_LAP_OVER:
		if (durability_sync_bytes(volume, node))
			return journal_end(volume, node);
		journal_writer_begin_lap(node->journal.writer, status.st_size);
		return 0;
	default:
		return journal_end(volume, node);
	}
}

int journal_sync_own(struct volume *volume, struct node *node)
{
	return sync_bytes(volume, node) ?: node->durability.error ?: durability_sync_row(volume, node);
}

static int replay(struct node *node)
{
	struct object_name name = node_object(node, OBJECT_HOME);
	struct device *device = node->home->device;
	struct stat status;
	int result = journal_replay(device, device, &name) ?: object_stat_name(device, &name, &status);

	if (result) {
		journal_log_failure(device, node->id, name.stem, result);
		return result;
	}
	/* Bytes that were never synced may have gone with the failure. */
	if (!node->open.wal_page && (uint64_t)status.st_size != node_record(node).size)
		home_set_size(node, status.st_size);
	return 0;
}

/* Makes the WAL itself hold all that was synced. A direct writer is told to stop using the journal first, so that it
 * acknowledges no record that a replay could miss. The journal of a WAL with no writer is left from an earlier
 * failure. */
static int empty_into_wal(struct volume *volume, struct node *node)
{
	int result = node->open.wal_page ? tell_writer(node, false) : 0;

	if (result)
		return result;
	return !node->writer || durability_sync_bytes(volume, node) ? replay(node) : 0;
}

int journal_end(struct volume *volume, struct node *node)
{
	if (!node->journal.exists)
		return 0;
	journal_writer_destroy(node->journal.writer);
	node->journal.writer = NULL;
	struct object_name name = node_object(node, OBJECT_JOURNAL);
	struct device *device = node->home->device;
	int result = empty_into_wal(volume, node) ?: object_remove(device, &name);

	/* If the removal cannot be synced, a replay after a crash could undo later changes. So the file fails every
	 * later sync, and no such change is acknowledged. */
	node->journal.exists = result != 0;
	if (!result)
		result = device_sync_removals(device);
	if (result && !node->durability.error)
		durability_fail(volume, node, result == -EBADMSG ? -EIO : result);
	space_return(node->home, node->journal.has_room ? JOURNAL_SIZE : 0, CLAIM_RESERVE);
	node->journal.has_room = false;
	return node->journal.exists ? -EIO : 0;
}

int journal_end_own(struct volume *volume, struct node *node)
{
	return node->open.wal_page ? 0 : journal_end(volume, node);
}

int journal_check(struct volume *volume, struct node *node)
{
	bool is_in_use = node->open.wal_page || node->journal.writer;

	if (!node->journal.exists || (is_in_use && durability_check(volume, node, false) == 0))
		return 0;
	return journal_end(volume, node);
}

int journal_check_read(struct volume *volume, struct node *node)
{
	LOCKED(&node->change_lock);
	return journal_check(volume, node) ?: node->durability.error != 0;
}
