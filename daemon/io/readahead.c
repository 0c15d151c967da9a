#include "daemon/io/readahead.h"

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
	if (!home || handle->flags & O_DIRECT || device_is_memory(home->device))
		return;
	volume_expect_io(volume, home);
	if (object_open(home->device, &name, 0, &object) == 0)
		object_prefetch(object, offset, size);
}

/* A file that is read exactly needs no hints, as the daemon sees its scans. But a page fault on a mapping sends the
 * same request and must be served. So a request is refused only if the handle has been used for read(), and never if it
 * is as small as the kernel's retry of a fault. */
bool readahead_intercept(struct volume *volume, struct handle *handle, bool fills_pages, uint64_t offset, size_t size)
{
	if (handle->route == ROUTE_PASSTHROUGH) {
		forward(volume, handle, offset, size);
		return true;
	}
	if (handle->route != ROUTE_SERVED_UNCACHED)
		return false;
	if (!fills_pages && !handle->is_read_by_calls)
		handle->is_read_by_calls = true;
	return fills_pages && handle->is_read_by_calls && size > 2 * (size_t)getpagesize();
}
