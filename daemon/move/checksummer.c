#include "daemon/move/checksummer.h"

#include "daemon/durability/durability.h"
#include "daemon/place/relocate.h"
#include "policy/worth.h"

#include <errno.h>

/* A file whose checksum is known but whose bytes are unsynced waits this long, so that the kernel has written it back
 * and the sync is cheap. */
#define WRITE_BACK_AGE (35 * SECOND)
#define RETRY (5 * SECOND)

struct checksummer {
	struct volume *volume;
	pthread_t thread;

	/* Guarded by `lock`. */
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct node_list waiting;
	bool stopping;
};

/* One pass over one file. */
struct pass {
	struct checksummer *checksummer;
	int64_t start;
};

/* Keeps to move_rate. */
static int64_t next_piece(void *context, uint64_t done)
{
	const struct pass *pass = context;
	struct checksummer *checksummer = pass->checksummer;
	uint64_t rate = volume_config(checksummer->volume)->move_rate;
	int64_t due = rate ? pass->start + (int64_t)((double)done / (double)rate * (double)SECOND) : 0;

	LOCKED(&checksummer->lock);
	while (!checksummer->stopping && clock_now() < due)
		cond_wait_until(&checksummer->changed, &checksummer->lock, due);
	if (checksummer->stopping)
		return -ECANCELED;
	return INT64_MAX;
}

/* `age` is what a file with a checksum must have reached. */
static bool is_due(struct node *node, int64_t now, int64_t age)
{
	LOCKED(&node->lock);
	if (!checksummer_applies(node) || durability_is_verified(&node->record) || node->missing ||
	    node->durability.error || node->place.move_error || now < node->move.checksum_after ||
	    drive_is_unreachable(node->home, now))
		return false;
	return !node->record.has_checksum || now - node->seen.written_at >= age;
}

static void seal(struct volume *volume, struct node *node, struct pace pace)
{
	int result = relocate_settle(volume, node, pace);

	LOCKED(&node->lock);
	if (result && result != -ECANCELED)
		node->move.checksum_after = clock_now() + RETRY;
}

int checksummer_run_now(struct volume *volume, struct pace pace)
{
	AUTO_NODES struct node_list all = {0};
	int result = node_list_all(volume, &all);

	for (size_t i = 0; i < all.count && !result; i++) {
		if (!is_due(all.nodes[i], clock_now(), 0))
			continue;
		seal(volume, all.nodes[i], (struct pace){0});
		result = pace.next(pace.context, i) < 0 ? -ECANCELED : 0;
	}
	return result;
}

static bool is_new_without_checksum(struct node *node)
{
	LOCKED(&node->lock);
	return checksummer_applies(node) && node->seen.written_at && !durability_is_verified(&node->record);
}

/* One sync of each device stands for those of all its files. */
void checksummer_at_unmount(struct volume *volume, const struct node_list *all)
{
	uint32_t tried = 0, synced = 0;

	for (size_t i = 0; i < all->count; i++) {
		struct node *node = all->nodes[i];

		if (!is_new_without_checksum(node) || drive_is_unreachable(node->home, clock_now()))
			continue;
		if (!node_record(node).has_checksum) {
			seal(volume, node, (struct pace){0});
			continue;
		}
		if (!(tried & drive_bit(node->home)) && device_sync_all(node->home->device) == 0)
			synced |= drive_bit(node->home);
		tried |= drive_bit(node->home);
		LOCKED(&node->change_lock);
		if (synced & drive_bit(node->home))
			durability_device_synced(node);
	}
}

/* The newest first, since its bytes are the likeliest to be in memory still. NULL: it is time to stop. */
static struct node *take(struct checksummer *checksummer)
{
	LOCKED(&checksummer->lock);
	while (!checksummer->stopping && !checksummer->waiting.count)
		pthread_cond_wait(&checksummer->changed, &checksummer->lock);
	return checksummer->stopping ? NULL : checksummer->waiting.nodes[--checksummer->waiting.count];
}

static void *run(void *argument)
{
	struct checksummer *checksummer = argument;

	for (struct node *node; (node = take(checksummer)); node_unref(node)) {
		struct pass pass = {checksummer, clock_now()};

		if (is_due(node, pass.start, WRITE_BACK_AGE))
			seal(checksummer->volume, node, (struct pace){next_piece, &pass});
	}
	return NULL;
}

/* Checksumming is put off for a table that compaction will soon delete, unless it could be cached: extents are keyed by
 * the checksum. */
static bool can_wait(const struct view *view, const struct file_view *file)
{
	return (file->home == 0 || file->held) && worth_is_fleeting(view, file);
}

bool checksummer_plan(struct volume *volume, const struct snapshot *snapshot)
{
	struct checksummer *checksummer = volume->move.checksummer;
	AUTO_NODES struct node_list due = {0};
	int64_t now = clock_now();
	bool any_waits = false;

	for (size_t i = 0; i < snapshot->nodes.count; i++) {
		if (!is_due(snapshot->nodes.nodes[i], now, WRITE_BACK_AGE))
			continue;
		if (can_wait(&snapshot->view, &snapshot->files[i]))
			any_waits = true;
		else if (node_list_add(&due, snapshot->nodes.nodes[i]) < 0)
			break;
	}
	LOCKED(&checksummer->lock);
	struct node_list replaced = checksummer->waiting;
	checksummer->waiting = due;
	due = replaced;
	if (checksummer->waiting.count)
		pthread_cond_signal(&checksummer->changed);
	return any_waits;
}

static void destroy(struct checksummer *checksummer)
{
	checksummer->volume->move.checksummer = NULL;
	node_list_clear(&checksummer->waiting);
	pthread_mutex_destroy(&checksummer->lock);
	pthread_cond_destroy(&checksummer->changed);
	free(checksummer);
}

int checksummer_start(struct volume *volume)
{
	struct checksummer *checksummer = malloc(sizeof(*checksummer));

	if (!checksummer)
		return -ENOMEM;
	*checksummer = (struct checksummer){
		.volume = volume, .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
	volume->move.checksummer = checksummer;
	int result = thread_start(&checksummer->thread, "keigo-checksum", run, checksummer);
	if (result)
		destroy(checksummer);
	return result;
}

void checksummer_stop(struct volume *volume)
{
	struct checksummer *checksummer = volume->move.checksummer;

	if (!checksummer)
		return;
	pthread_mutex_lock(&checksummer->lock);
	checksummer->stopping = true;
	pthread_cond_signal(&checksummer->changed);
	pthread_mutex_unlock(&checksummer->lock);
	pthread_join(checksummer->thread, NULL);
	destroy(checksummer);
}
