#include "daemon/io/open.h"

#include "daemon/cache/cache.h"
#include "daemon/cache/warmer.h"
#include "daemon/clients/client_table.h"
#include "daemon/clients/sampler.h"
#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/core/tuning.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/journal.h"
#include "daemon/host/procfs.h"
#include "daemon/host/program.h"
#include "daemon/io/read_back.h"
#include "daemon/io/route.h"
#include "daemon/io/table_route.h"
#include "daemon/io/wal.h"
#include "daemon/io/write.h"
#include "daemon/io/writers.h"
#include "daemon/names/attrs.h"
#include "daemon/names/classify.h"
#include "daemon/names/level.h"
#include "daemon/names/names.h"
#include "daemon/names/paths.h"
#include "daemon/place/preallocate.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

enum { OPENS_PER_FILE = 4096 }; /* by one user: every open and release walks them */

/* Opens of different files may pass this together, and so exceed a limit by as many as there are request threads. */
static int check_quota(struct volume *volume, struct node *node, const struct handle *handle)
{
	struct quotas *quotas = callers_quotas(volume->callers);
	unsigned own = 0;

	if (!quota_binds(handle->user))
		return 0;
	for (const struct handle *other = node->open.handles; other; other = other->next)
		own += other->user == handle->user;
	if (own >= OPENS_PER_FILE) {
		log_warning("user %u has inode %llu open %u times, which is the limit", handle->user,
			    (unsigned long long)node->id, own);
		return -EMFILE;
	}
	bool fits = quota_check(quotas, handle->user, QUOTA_OPEN_FILES) &&
		    (!handle_writes(handle) || quota_check(quotas, handle->user, QUOTA_WRITERS));
	return fits ? 0 : -EMFILE;
}

static void count_for_user(struct volume *volume, const struct handle *handle, int step)
{
	struct quotas *quotas = callers_quotas(volume->callers);

	if (!quota_binds(handle->user))
		return;
	(step > 0 ? quota_add : quota_return)(quotas, handle->user, QUOTA_OPEN_FILES, 1);
	(step > 0 ? quota_add : quota_return)(quotas, handle->user, QUOTA_WRITERS, handle_writes(handle));
}

/* Passthrough keeps reading the drive on which the table was opened, even after a move. */
static void count_passed_table(struct node *node)
{
	bool is_read = node->open.passed > node->open.passed_writers && role_is_immutable(node->record.role);

	if (is_read && !node->io.passed_from && node->home) {
		node->io.passed_from = node->home;
		node->io.passed_from->passed_tables++;
	} else if (!is_read && node->io.passed_from) {
		node->io.passed_from->passed_tables--;
		node->io.passed_from = NULL;
	}
}

/* Counts the handle on its node, or with a `step` of -1 stops counting it. */
static void count_handle(struct volume *volume, struct node *node, const struct handle *handle, int step)
{
	bool writes = handle_writes(handle);

	count_for_user(volume, handle, step);
	if (handle->route == ROUTE_SERVED)
		node->io.cached_opens += step;
	if (handle->route == ROUTE_SERVED_UNCACHED && writes)
		node->io.uncached_writers += step;
	if (handle->route != ROUTE_SERVED && writes)
		node->io.pages_stale = true;
	*(handle->route == ROUTE_PASSTHROUGH ? &volume->io.passed_opens : &volume->io.served_opens) += step;

	LOCKED(&node->lock);
	if (!handle_is_passed(handle))
		return;
	node->open.passed += step;
	node->open.passed_writers += writes ? step : 0;
	count_passed_table(node);
	volume->io.passed_bytes -= node->io.passed_bytes;
	if (!node->open.passed)
		node->io.passed_bytes = 0;
	else if (!node->io.passed_bytes && role_is_immutable(node->record.role) && node->home &&
		 !node->home->tier->rank)
		node->io.passed_bytes = node->record.size;
	volume->io.passed_bytes += node->io.passed_bytes;
}

static void attach(struct volume *volume, struct node *node, struct handle *handle)
{
	handle->node = node_ref(node);
	node->io.wants_read_back &= !node->open.handles && handle_is_passed(handle);
	handle->next = node->open.handles;
	node->open.handles = handle;
	count_handle(volume, node, handle, 1);
	if (handle_is_passed(handle) && handle_writes(handle)) {
		durability_lose_track(node);
		/* The driver must know that others write, also where it was not this object that was registered. */
		if (node->writer)
			object_share_fd(node->writer);
	}
	if (handle->route != ROUTE_SERVED && handle_writes(handle))
		node->backing_cached = !(handle->flags & O_DIRECT);
}

static int count_open(struct node *node)
{
	LOCKED(&node->lock);
	if (node->retired)
		return -ENOENT;
	if (node->missing)
		return -EIO;
	if (!node->open.count++)
		node->io.was_fetched = false;
	return 0;
}

static void uncount_open(struct volume *volume, struct node *node)
{
	struct object *homes[HOME_ACCESSES] = {0};

	pthread_mutex_lock(&node->lock);
	if (!--node->open.count)
		cache_close(node, homes);
	pthread_mutex_unlock(&node->lock);
	for (unsigned access = 0; access < HOME_ACCESSES; access++)
		object_unref(homes[access]);
	names_forget(volume, node, 0);
}

static bool is_exact(const struct handle *handle)
{
	return handle->route == ROUTE_SERVED_UNCACHED && !(handle->flags & O_DIRECT);
}

/* Opens the home object now, so that running out of descriptors fails the open and not a read. If this reader will not
 * use the tier's page cache, the file's pages there are dropped; unless the warmer still needs them, and then it drops
 * them. */
static int prepare_reading(struct node *node, const struct handle *handle, bool reads_directly)
{
	AUTO_OBJECT struct object *home = NULL;

	if (node->open.writers || handle->route == ROUTE_PASSTHROUGH)
		return 0;
	int result = cache_open_home(node, is_exact(handle) ? HOME_RANDOM : HOME_UNCACHED, &home);
	if (!home || !node->backing_cached || node->open.handles || reads_directly || is_exact(handle))
		return result;
	node->backing_cached = false;
	if (!node->cache.warming.unsettled)
		object_drop_pages(home);
	return result;
}

static int empty_file(struct volume *volume, struct node *node, const struct caller *caller)
{
	int result = writers_begin(volume, node);

	if (result)
		return result;
	result = write_truncate(volume, node, 0);
	if (!result && caller->kills_privileges)
		result = attrs_kill_privileges(volume, node);
	writers_end(volume, node);
	return result;
}

static bool may_read_directly(struct volume *volume, struct node *node, const struct caller *caller)
{
	return !table_route_is_mapped(node) && route_is_client(volume, caller);
}

static int prepare(struct volume *volume, struct node *node, const struct caller *caller, struct handle *handle)
{
	int result = (handle->flags & (O_TRUNC | O_CREAT)) == O_TRUNC ? empty_file(volume, node, caller) : 0;

	if (result)
		return result;
	result = route_choose(volume, node, caller, handle);
	if (result)
		return result;
	return prepare_reading(node, handle, node->backing_cached && may_read_directly(volume, node, caller));
}

static bool writer_is_closing(const struct node *node)
{
	for (const struct handle *handle = node->open.handles; handle; handle = handle->next)
		if (handle_writes(handle) && !handle->closing)
			return false;
	return node->open.writers;
}

/* An engine reopens a table as soon as it has closed it, and close() does not wait for the release. The route of the
 * new open lasts for the table's life, so it is worth waiting for. Drops node->change_lock meanwhile. */
static void await_release(struct node *node)
{
	int64_t deadline = clock_now() + RELEASE_WAIT;

	while (writer_is_closing(node) && clock_now() < deadline) {
		pthread_mutex_unlock(&node->change_lock);
		clock_sleep(20 * MICROSECOND);
		pthread_mutex_lock(&node->change_lock);
	}
	for (struct handle *handle = node->open.handles; handle; handle = handle->next)
		handle->closing = false; /* it was a duplicate that was closed */
}

static int open_handle(struct volume *volume, struct node *node, const struct caller *caller, struct handle *handle)
{
	bool writes = handle_writes(handle);
	int result = (writes ? journal_end_own(volume, node) : 0) ?: journal_check(volume, node) ?: count_open(node);

	if (result)
		return result;
	result = writes ? writers_begin(volume, node) : 0;
	if (!result) {
		result = prepare(volume, node, caller, handle);
		if (result && writes)
			writers_end(volume, node);
	}
	if (result) {
		uncount_open(volume, node);
		return result;
	}
	attach(volume, node, handle);
	handle->node_id = node->id;
	return 0;
}

static int open_or_repeat(struct volume *volume, struct node *node, const struct caller *caller, int flags,
			  struct opened *opened)
{
	struct handle *handle = caller->resent ? handle_of_request(volume->handles, caller->request) : NULL;

	/* After a restart an engine reuses the name of a table that it never finished. */
	if (flags & (O_CREAT | O_TRUNC))
		classify_creator(volume, node, caller->thread);
	LOCKED(&node->change_lock);
	if (!handle) {
		await_release(node);
		handle = handle_create(volume->handles);
		if (!handle)
			return -ENFILE;
		handle->request = caller->request;
		handle->flags = flags;
		handle->user = procfs_user(caller->thread, caller->uid);
		int result = check_quota(volume, node, handle) ?: open_handle(volume, node, caller, handle);
		if (result) {
			handle_destroy(volume->handles, handle);
			return result;
		}
	}
	*opened = (struct opened){
		.handle = handle,
		.keep_cache = handle->route == ROUTE_SERVED && !node->io.pages_stale,
		.reports_close = handle_writes(handle) ||
				 (role_is_immutable(node_record(node).role) && route_is_client(volume, caller)),
	};
	if (handle->route == ROUTE_SERVED)
		node->io.pages_stale = false;
	return 0;
}

static bool is_only_open(struct node *node)
{
	LOCKED(&node->lock);
	return node->open.count == 1 && role_is_immutable(node->record.role);
}

static bool is_unreadable_wal(struct volume *volume, struct node *node)
{
	if (node_record(node).role != ROLE_WAL)
		return false;
	LOCKED(&node->change_lock);
	if (journal_check(volume, node) < 0)
		return true;
	pthread_mutex_lock(&node->lock);
	bool missing = node->missing;
	pthread_mutex_unlock(&node->lock);
	return missing;
}

/* By default LevelDB skips a WAL that it cannot open, deletes it, and goes on without its writes. So while a database
 * has such a WAL, its LOCK cannot be opened for writing either, which stops every engine. */
static int check_wals_beside(struct volume *volume, struct node *lock)
{
	AUTO_NODE struct node *directory = paths_parent(volume, lock);
	AUTO_ENTRIES struct entries entries = {0};
	char path[PATH_MAX];

	pthread_mutex_lock(&volume->lock);
	int result = directory ? paths_list(volume, directory->id, &entries) : 0;
	pthread_mutex_unlock(&volume->lock);
	for (size_t i = 0; !result && i < entries.count; i++) {
		AUTO_NODE struct node *node = node_get(volume, entries.list[i].id);

		if (node && is_unreadable_wal(volume, node)) {
			log_error("%s cannot be read, so its database may not start; restore it, or remove it to go on "
				  "without its writes",
				  paths_of(volume, node, path));
			result = -EIO;
		}
	}
	return result;
}

int open_file(struct volume *volume, struct node *node, const struct caller *caller, int flags, struct opened *opened)
{
	bool takes_lock = (flags & O_ACCMODE) != O_RDONLY && strcmp(node_record(node).stem, "LOCK") == 0;
	int result = takes_lock ? check_wals_beside(volume, node) : 0;

	if (!result)
		result = open_or_repeat(volume, node, caller, flags, opened);
	if (!result && takes_lock)
		node->io.program = program_traits(caller->thread);
	if (result || handle_writes(opened->handle))
		return result;
	if (!is_only_open(node)) {
		level_note_reopened(volume, node, caller->thread);
		return 0;
	}
	if (!(flags & O_DIRECT))
		sampler_set_reader(client_table_sampler(volume->client_table), callers_process(caller->thread));
	warmer_opened(volume, node, flags, may_read_directly(volume, node, caller), is_exact(opened->handle));
	return 0;
}

static void end_passthrough(struct volume *volume, struct node *node)
{
	volume->backing_close(volume->connection.fd, node->io.backing_id);
	node->io.backing_id = 0;
	LOCKED(&node->lock);
	space_unstrand(node);
	volume_request_plan(volume);
}

void open_release(struct volume *volume, struct handle *handle)
{
	AUTO_NODE struct node *node = handle->node;
	bool writes = handle_writes(handle), passed = handle_is_passed(handle);

	if (handle->granted)
		client_table_release(volume->client_table, handle);
	LOCKED(&node->change_lock);
	if (handle->wal_state != WAL_NONE && wal_detach(volume, handle) < 0)
		wal_abandon(volume, node);
	if (writes) {
		UNUSED int kept = journal_end_own(volume, node); /* the next open tries again */
		home_observe(volume, node);
	}
	if (writes && node->open.writers == 1) /* while the handle is there, by which the next worker would do it */
		preallocate_release(node);
	count_handle(volume, node, handle, -1);
	struct handle **link = &node->open.handles;
	while (*link != handle)
		link = &(*link)->next;
	*link = handle->next;

	/* The slot goes first: the next worker must never find one whose backing id has been closed. */
	handle_destroy(volume->handles, handle);
	if (passed && !node->open.passed)
		end_passthrough(volume, node);
	if (node->io.wants_read_back)
		read_back_written(volume, node);
	node->io.wants_read_back = false;
	if (writes)
		writers_end(volume, node);
	if (writes && !node->open.writers)
		warmer_written(volume, node);
	uncount_open(volume, node);
}

static void resume_stranding(struct volume *volume, struct node *node, uint32_t device_id)
{
	const struct device *device = device_id ? store_device(volume->store, device_id) : NULL;
	struct drive *drive = device ? volume->drives[device->index] : NULL;

	LOCKED(&node->lock);
	if (drive && !node->space.stranded)
		space_strand(node, drive, drive == node->home ? 0 : node->space.charged);
}

void open_load(struct node *node, bool has_journal)
{
	journal_load(node, has_journal);
	node->io.pages_stale = node->record.durability != DURABLE_ALL;
}

int open_resume(struct volume *volume, struct handle *handle)
{
	AUTO_NODE struct node *node = node_get(volume, handle->node_id);

	if (!node)
		return -ENOENT;
	LOCKED(&node->change_lock);
	int result = count_open(node);
	if (result)
		return result;
	result = handle_writes(handle) ? writers_begin(volume, node) : 0;
	if (result) {
		uncount_open(volume, node);
		return result;
	}
	attach(volume, node, handle);
	if (handle_is_passed(handle)) {
		node->io.backing_id = handle->backing_id;
		resume_stranding(volume, node, handle->stranded_device);
	}
	if (handle_is_passed(handle) && handle_writes(handle) && node->home)
		preallocate_resume(volume, node);
	return handle->wal_state != WAL_NONE ? wal_resume(volume, handle) : 0;
}
