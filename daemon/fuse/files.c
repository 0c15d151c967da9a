/* The operations on open files. Locks are left to the kernel, so they outlast a worker. */
#include "daemon/clients/client_table.h"
#include "daemon/core/handle.h"
#include "daemon/core/heat.h"
#include "daemon/durability/journal.h"
#include "daemon/fuse/request.h"
#include "daemon/io/eager_sync.h"
#include "daemon/io/open.h"
#include "daemon/io/read.h"
#include "daemon/io/readahead.h"
#include "daemon/io/sync.h"
#include "daemon/io/waits.h"
#include "daemon/io/write.h"
#include "daemon/names/names.h"

#include <errno.h>
#include <fcntl.h>

static uint32_t open_flags(const struct opened *opened)
{
	static const uint32_t by_route[] = {
		[ROUTE_SERVED] = 0,
		[ROUTE_SERVED_UNCACHED] = WIRE_DIRECT_IO,
		[ROUTE_PASSTHROUGH] = WIRE_PASSTHROUGH,
		/* The only way to have reads sent here on an inode that is in passthrough mode. */
		[ROUTE_SERVED_STRANDED] = WIRE_PASSTHROUGH | WIRE_DIRECT_IO,
	};

	return by_route[opened->handle->route] | (opened->keep_cache ? WIRE_KEEP_CACHE : 0) |
	       (opened->reports_close ? 0 : WIRE_NOFLUSH);
}

/* Returns whether the kernel has had a reply that is no error. */
static bool open_and_reply(fuse_req_t request, struct node *node, int flags, struct wait wait)
{
	struct volume *volume = request_volume(request);
	struct caller caller = request_caller(request);
	struct opened opened;

	int result = open_file(volume, node, &caller, flags, &opened);
	if (!result && flags & (O_CREAT | O_TRUNC) &&
	    (result = sync_change(volume, node) ?: eager_sync_node(volume, node)))
		open_release(volume, opened.handle);
	if (flags & O_ACCMODE)
		wait_end(volume, node, wait);
	if (result) {
		request_reply(request, result);
		return false;
	}
	uint64_t number = handle_number(volume->handles, opened.handle);
	if (flags & O_CREAT) {
		struct fuse_entry_param entry = request_entry(volume, node);

		result = wire_reply_create(request, &entry, number, open_flags(&opened), opened.handle->backing_id);
	} else {
		result = wire_reply_open(request, number, open_flags(&opened), opened.handle->backing_id);
	}
	if (result)
		open_release(volume, opened.handle);
	return !result;
}

static void on_open(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
	AUTO_NODE struct node *node = request_node(request, id);

	if (node)
		open_and_reply(request, node, file->flags & ~O_CREAT, wait_begin());
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, struct fuse_file_info *file)
{
	struct volume *volume = request_volume(request);
	struct caller caller = request_caller(request);
	struct new_node wanted = {.mode = S_IFREG | (mode & ALLPERMS)};
	AUTO_NODE struct node *node = NULL;
	struct wait wait = wait_begin();

	int result = names_create(volume, &caller, parent, name, &wanted, &node);
	if (result)
		request_reply(request, result);
	else if (!open_and_reply(request, node, file->flags | O_CREAT, wait))
		names_forget(volume, node, 1);
}

static void on_flush(fuse_req_t request, UNUSED fuse_ino_t id, struct fuse_file_info *file)
{
	struct volume *volume = request_volume(request);
	struct handle *handle = handle_find(volume->handles, file->fh);

	if (handle && handle->granted)
		client_table_revoke_closing(volume->client_table, handle, callers_process(fuse_req_ctx(request)->pid));
	if (!handle || !handle->node || !handle_writes(handle)) {
		request_reply(request, 0);
		return;
	}
	int result = sync_at_close(volume, handle->node) ?: eager_sync_close(volume, handle);
	/* Makes the next open wait for this handle's release, unless that could not give it a better route. */
	handle->closing = handle->route != ROUTE_SERVED || node_record(handle->node).role != ROLE_OTHER;
	request_reply(request, result);
}

/* A resent release does nothing: its slot is free by then, or has a later serial. */
static void on_release(fuse_req_t request, UNUSED fuse_ino_t id, struct fuse_file_info *file)
{
	struct volume *volume = request_volume(request);
	struct handle *handle = handle_find(volume->handles, file->fh);

	if (handle && handle->node)
		open_release(volume, handle);
	else if (handle)
		handle_destroy(volume->handles, handle);
	request_reply(request, 0);
}

static enum read_paging paging_of(const struct handle *handle)
{
	if (handle->flags & O_DIRECT)
		return PAGING_NONE;
	return handle->route == ROUTE_SERVED ? PAGING_MOUNT : PAGING_TIER;
}

static ssize_t read_checked(fuse_req_t request, const struct handle *handle, bool fills_pages, void *buffer,
			    size_t size, off_t offset)
{
	struct volume *volume = request_volume(request);
	struct reader reader = {fuse_req_ctx(request)->pid, paging_of(handle), fills_pages};
	struct node *node = handle->node;
	bool has_journal = node->journal.exists;
	ssize_t got = read_bytes(volume, node, reader, buffer, size, offset);
	int result = has_journal ? journal_check_read(volume, node) : 0;

	if (result <= 0)
		return result ?: got;
	return read_bytes(volume, node, reader, buffer, size, offset);
}

static void on_read(fuse_req_t request, UNUSED fuse_ino_t id, size_t size, off_t offset, struct fuse_file_info *file)
{
	struct handle *handle = request_handle(request, file);
	void *buffer = request_buffer();
	ssize_t got = -ENOMEM;

	if (!handle)
		return;
	/* The kernel names a lock owner only in reads that bypass its page cache. */
	bool fills_pages = !file->lock_owner;
	if (readahead_intercept(request_volume(request), handle, fills_pages, offset, size)) {
		request_reply(request, -ECANCELED);
		return;
	}
	if (buffer && size <= WIRE_MAX_TRANSFER)
		got = read_checked(request, handle, fills_pages, buffer, size, offset);
	if (got < 0)
		request_reply(request, (int)got);
	else
		fuse_reply_buf(request, buffer, got);
}

static void on_write(fuse_req_t request, UNUSED fuse_ino_t id, const char *bytes, size_t size, off_t offset,
		     struct fuse_file_info *file)
{
	struct handle *handle = request_handle(request, file);

	if (!handle)
		return;
	struct caller caller = request_caller(request);
	struct wait wait = wait_begin();
	int result = write_bytes(request_volume(request), handle, &caller, bytes, size, offset,
				 file->writepage ? 0 : file->flags);
	/* A mapping can outlast the last close(). */
	if (!result && file->writepage)
		result = eager_sync_node(request_volume(request), handle->node);
	wait_end(request_volume(request), handle->node, wait);
	if (result)
		request_reply(request, result);
	else
		fuse_reply_write(request, size);
}

static void on_fsync(fuse_req_t request, UNUSED fuse_ino_t id, UNUSED int data_only, struct fuse_file_info *file)
{
	const struct handle *handle = request_handle(request, file);

	if (!handle)
		return;
	heat_count_sync(request_volume(request), handle->node);
	struct wait wait = wait_begin();
	int result = sync_requested(request_volume(request), handle->node);
	wait_end(request_volume(request), handle->node, wait);
	request_reply(request, result);
}

static void on_fallocate(fuse_req_t request, UNUSED fuse_ino_t id, int mode, off_t offset, off_t length,
			 struct fuse_file_info *file)
{
	const struct handle *handle = request_handle(request, file);

	if (!handle)
		return;
	struct wait wait = wait_begin();
	int result = write_allocate(request_volume(request), handle->node, mode, offset, length);
	wait_end(request_volume(request), handle->node, wait);
	request_reply(request, result ? result : sync_change(request_volume(request), handle->node));
}

static void on_lseek(fuse_req_t request, UNUSED fuse_ino_t id, off_t offset, int whence, struct fuse_file_info *file)
{
	const struct handle *handle = request_handle(request, file);

	if (!handle)
		return;
	off_t found = read_seek(request_volume(request), handle->node, offset, whence);
	if (found < 0)
		request_reply(request, (int)found);
	else
		fuse_reply_lseek(request, found);
}

int operation_syncfs(struct service *service)
{
	struct sync_outcome outcome;
	int result = sync_volume(service->volume, (struct pace){0}, &outcome);

	node_unref(outcome.failed);
	return result;
}

void operations_add_files(struct fuse_lowlevel_ops *operations)
{
	operations->open = on_open;
	operations->create = on_create;
	operations->flush = on_flush;
	operations->release = on_release;
	operations->read = on_read;
	operations->write = on_write;
	operations->fsync = on_fsync;
	operations->fallocate = on_fallocate;
	operations->lseek = on_lseek;
}
