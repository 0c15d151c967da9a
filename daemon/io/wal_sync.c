#include "daemon/io/wal_sync.h"

#include "common/journal.h"
#include "daemon/core/handle.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/journal.h"
#include "daemon/place/room.h"
#include "tiers/driver/allocation.h"

#include <fcntl.h>

enum {
	SYNCS_TO_EARN = 16, /* small ones, for a WAL's first journal */
	MOST_SETBACKS = 4,  /* each journal that ends before it has passed a trial makes that four times as many */
	TRIAL_SYNCS = 64,
	WINS_TO_PASS = TRIAL_SYNCS / 4,
};

static int take_room(struct volume *volume, struct node *node)
{
	return journal_is_possible(node) ? room_take(volume, node->home, JOURNAL_SIZE, CLAIM_RESERVE) : -EOPNOTSUPP;
}

int wal_sync_grant_journal(struct volume *volume, struct node *node)
{
	return take_room(volume, node) ?: journal_begin_direct(volume, node);
}

/* A journal needs a single writer whose bytes pass through the tier's page cache. On passthrough the daemon must also
 * hear of each sync, which it does not with O_DSYNC or a mapping. */
static bool is_candidate(const struct volume *volume, struct node *node)
{
	const struct handle *handle = node->open.handles;

	if (node_record(node).role != ROLE_WAL || node->open.writers != 1 || !node->writer ||
	    !journal_is_possible(node))
		return false;
	while (handle && !handle_writes(handle))
		handle = handle->next;
	if (!handle || handle->flags & O_DIRECT || handle->wal_state != WAL_NONE)
		return false;
	return !handle_is_passed(handle) ||
	       !(handle_reads(handle) || handle->flags & O_DSYNC || volume->connection.is_sync);
}

/* The estimate falls quickly and rises slowly, so it stays near the quicker quarter of the syncs. */
static void note_plain_sync(struct sync_history *history, int64_t latency)
{
	int64_t usual = history->syncs++ ? history->latency : latency;

	history->latency = latency < usual ? (usual + latency) / 2 : MIN(usual + usual / 8, latency);
}

/* Syncs the WAL itself, and gives it a journal if it has earned one. It does without, if that cannot be made. */
static int sync_and_earn(struct volume *volume, struct node *node)
{
	struct sync_history *history = &node->io.sync_history;
	struct stat status;
	int64_t start = clock_now();
	bool has_size = object_stat(node->writer, &status) == 0;
	int result = durability_sync(volume, node);

	if (result || !has_size)
		return result;
	uint64_t added = less_or_zero(status.st_size, history->size);
	history->size = status.st_size;
	if (added > JOURNAL_MOST_BYTES)
		history->syncs /= 2;
	else if (added)
		note_plain_sync(history, clock_now() - start);
	if (history->syncs < (unsigned)SYNCS_TO_EARN << 2 * history->setbacks)
		return 0;
	history->setbacks = MIN(history->setbacks + 1, MOST_SETBACKS);
	history->syncs = history->trial_syncs = history->wins = 0;
	/* A journal learns of overwrites and failed write-backs from the WAL's pages. If those that have just been
	 * written do not show, the file system keeps them elsewhere, as overlayfs and ZFS do. */
	if (allocation_may_have_pages(node->writer, status.st_size) && take_room(volume, node) == 0)
		journal_begin_own(volume, node, status.st_size);
	return 0;
}

/* Returns whether the journal is worth keeping. It is not on a file system that never overwrites in place, such as
 * btrfs, nor on a device so quick that reading the bytes back costs more than a commit. */
static bool judge(struct sync_history *history, int64_t latency)
{
	history->wins += latency < history->latency;
	if (++history->trial_syncs < TRIAL_SYNCS)
		return true;
	bool passes = history->wins >= WINS_TO_PASS;
	history->trial_syncs = history->wins = 0;
	if (passes)
		history->setbacks = 0;
	return passes;
}

int wal_sync(struct volume *volume, struct node *node)
{
	if (!node->journal.writer) {
		int result = journal_end_own(volume, node); /* an earlier worker's */

		if (result)
			return result;
		return is_candidate(volume, node) ? sync_and_earn(volume, node) : durability_sync(volume, node);
	}
	int64_t start = clock_now();
	volume_expect_io(volume, node->home);
	int result = journal_sync_own(volume, node);
	if (!result && node->journal.writer && !judge(&node->io.sync_history, clock_now() - start))
		result = journal_end(volume, node) ?: node->durability.error;
	return result;
}
