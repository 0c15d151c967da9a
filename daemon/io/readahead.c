#include "daemon/io/readahead.h"

#include "daemon/cache/cache.h"
#include "daemon/place/tail.h"
#include "tiers/bucket/bucket.h"

#include <fcntl.h>
#include <unistd.h>

/* Has the tier fetch the range into its own page cache, and does not wait for that. */
static void forward(struct volume *volume, const struct handle *handle, uint64_t offset, size_t size)
{
	AUTO_OBJECT struct object *object = NULL;
	struct node *node = handle->node;
	struct object_name name = node_object(node, OBJECT_HOME);

	pthread_mutex_lock(&node->lock);
	struct drive *home = node->space.stranded ? NULL : node->home;
	pthread_mutex_unlock(&node->lock);
	if (!home || home->device->bucket || handle->flags & O_DIRECT || device_is_memory(home->device))
		return;
	volume_expect_io(volume, home);
	if (object_open(home->device, &name, 0, &object) == 0)
		object_prefetch(object, offset, size);
}

/* An engine that opens a table has the kernel read its end ahead, and usually more of it than it needs. In an object
 * store, what precedes the local tail would cost a request. So that is refused until the file has had a real read. */
static bool precedes_local_tail(struct node *node, bool is_refusable, uint64_t offset)
{
	AUTO_OBJECT struct object *home = NULL;

	if (node->io.was_fetched)
		return false;
	pthread_mutex_lock(&node->lock);
	bool in_bucket = node->home && node->home->device->bucket;
	uint64_t size = node->record.size;
	pthread_mutex_unlock(&node->lock);
	if (!in_bucket || cache_open_home(node, HOME_RANDOM, &home) < 0 || !home || !object_device(home)->bucket)
		return false;
	uint64_t tail_start = bucket_tail_start(home);
	if (offset >= tail_start)
		return false;
	node->io.was_fetched = !is_refusable || tail_start == size || offset + TAIL_GUESS < size;
	return !node->io.was_fetched;
}

/* A file that is read exactly needs no hints, as the daemon sees its scans. But a page fault on a mapping sends the
 * same request and must be served. So a request is refused only if the handle has been used for read(), and never if it
 * is as small as the kernel's retry of a fault. */
bool readahead_intercept(struct volume *volume, struct handle *handle, bool fills_pages, uint64_t offset, size_t size)
{
	bool is_refusable = fills_pages && size > 2 * (size_t)getpagesize();

	if (handle->route == ROUTE_PASSTHROUGH) {
		forward(volume, handle, offset, size);
		return true;
	}
	if (precedes_local_tail(handle->node, is_refusable, offset))
		return true;
	if (handle->route != ROUTE_SERVED_UNCACHED)
		return false;
	if (!fills_pages && !handle->is_read_by_calls)
		handle->is_read_by_calls = true;
	return is_refusable && handle->is_read_by_calls;
}
