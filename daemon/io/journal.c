#include "daemon/io/journal.h"

#include "common/journal.h"
#include "common/wal_page.h"
#include "daemon/core/home.h"
#include "daemon/durability/durability.h"
#include "daemon/place/room.h"
#include "tiers/journal.h"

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
static int create(struct node *node)
{
	AUTO_OBJECT struct object *journal = NULL;
	struct device *device = node->home->device;
	struct object_name name = node_object(node, OBJECT_JOURNAL);
	struct object_name part = {.kind = OBJECT_PART, .id = node->id, .tag = clock_now()};

	int result = object_open(device, &part, OBJECT_CREATE, &journal);
	if (result)
		return result;
	int fd = fill(journal) ?: object_reopen(journal, O_WRONLY | O_DIRECT | O_DSYNC);
	result = fd < 0 ? fd : object_rename(device, &part, &name);
	if (!result)
		return fd;
	cleanup_close(&fd);
	return object_remove(device, &part) < 0 ? -EIO : result;
}

int journal_begin(struct volume *volume, struct node *node)
{
	struct device *device = node->home->device;

	if (node->open.padded || node->io.has_journal || node->durability.error || !device->has_direct_io ||
	    device->is_volatile)
		return -EOPNOTSUPP;
	int result = room_take(volume, node->home, JOURNAL_SIZE, CLAIM_RESERVE);
	if (result)
		return result;
	int fd = create(node);
	if (fd < 0) {
		space_return(node->home, JOURNAL_SIZE, CLAIM_RESERVE);
		return fd;
	}
	node->io.has_journal = true;
	node->io.journal_room = JOURNAL_SIZE;
	result = device_sync_entries(device) ?: tell_writer(node, true);
	if (result) {
		cleanup_close(&fd);
		return journal_end(volume, node) ?: result;
	}
	volume_count(volume, COUNT_WAL_JOURNALS, 1);
	return fd;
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

/* Makes the WAL itself hold all that was synced. The writer is told to stop using the journal first, so that it
 * acknowledges no record that a replay could miss. A journal with no writer is left from an earlier failure. */
static int empty_into_wal(struct volume *volume, struct node *node)
{
	if (!node->open.wal_page)
		return replay(node);
	int result = tell_writer(node, false);
	if (result)
		return result;
	return durability_sync_bytes(volume, node) ? replay(node) : 0;
}

int journal_end(struct volume *volume, struct node *node)
{
	if (!node->io.has_journal)
		return 0;
	struct object_name name = node_object(node, OBJECT_JOURNAL);
	struct device *device = node->home->device;
	int result = empty_into_wal(volume, node) ?: object_remove(device, &name);

	/* If the removal cannot be synced, a replay after a crash could undo later changes. So the file fails every
	 * later sync, and no such change is acknowledged. */
	node->io.has_journal = result != 0;
	if (!result)
		result = device_sync_removals(device);
	if (result && !node->durability.error)
		durability_fail(volume, node, result == -EBADMSG ? -EIO : result);
	space_return(node->home, node->io.journal_room, CLAIM_RESERVE);
	node->io.journal_room = 0;
	return node->io.has_journal ? -EIO : 0;
}

int journal_check(struct volume *volume, struct node *node)
{
	if (!node->io.has_journal || (node->open.wal_page && durability_check(volume, node, false) == 0))
		return 0;
	return journal_end(volume, node);
}

int journal_check_read(struct volume *volume, struct node *node)
{
	LOCKED(&node->change_lock);
	return journal_check(volume, node) ?: node->durability.error != 0;
}
