#include "daemon/direct/grant.h"

#include "common/wal_page.h"
#include "daemon/cache/cache.h"
#include "daemon/durability/journal.h"
#include "daemon/io/wal.h"
#include "daemon/io/wal_sync.h"
#include "daemon/names/access.h"
#include "daemon/place/place.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

static int begin_read(struct node *node, uint64_t *size)
{
	LOCKED(&node->lock);
	if (node->open.writers)
		return -EBUSY;
	if (!role_is_immutable(node->record.role) || !node->record.size)
		return -EOPNOTSUPP;
	cache_note_grant(node);
	*size = node->record.size;
	return 0;
}

/* Whether the client's descriptor gets the O_DIRECT that the program asked for. */
static bool keeps_direct(const struct handle *handle, const struct device *device)
{
	return handle->flags & O_DIRECT && device->has_direct_io && !device->is_volatile && !device_is_memory(device);
}

/* A client would map an object that is shorter than the file, and fault. */
static int check_size(struct object *source, uint64_t size)
{
	struct stat status;
	int result = source ? object_stat(source, &status) : -EBUSY;

	return result || (uint64_t)status.st_size == size ? result : -EBUSY;
}

/* A client cannot read an object store. It gets an empty file, so that whatever the cache lacks goes to the mount. */
static int open_for_client(struct object *source, bool is_direct)
{
	if (!object_device(source)->bucket)
		return object_reopen(source, O_RDONLY | (is_direct ? O_DIRECT : 0));
	int fd = memfd_create("keigo-empty", MFD_CLOEXEC);
	return fd < 0 ? -errno : fd;
}

int grant_read(struct volume *volume, struct handle *handle, struct read_grant *grant)
{
	AUTO_OBJECT struct object *source = NULL;

	*grant = (struct read_grant){.fd = -1, .shared = {.index_fd = -1, .sketch_fd = -1}};
	if (!handle_reads(handle))
		return -EBADF;
	handle->granted = true;
	int result = volume_config(volume)->direct ? begin_read(handle->node, &grant->size) : -EOPNOTSUPP;
	if (!result)
		result = cache_open_home(handle->node, HOME_UNCACHED, &source);
	if (!result)
		result = check_size(source, grant->size);
	if (result)
		return result;

	const struct device *device = object_device(source);
	grant->source = (struct read_source){.id = handle->node_id, .drive = volume->drives[device->index]};
	grant->is_memory = device_is_memory(device);
	grant->is_direct = keeps_direct(handle, device);
	result = open_for_client(source, grant->is_direct);
	if (result < 0)
		return result;
	grant->fd = result;
	extents_export_fds(volume, handle->node, &grant->shared);
	grant->shared.has_next |= device->bucket != NULL;
	grant->source.extent_drive = grant->shared.drive;
	return 0;
}

int grant_admit(struct volume *volume, struct handle *handle, uint64_t offset, uint64_t length)
{
	AUTO_EXTENTS struct extents_file file = {0};
	AUTO_OBJECT struct object *source = NULL;

	if (!handle_reads(handle))
		return -EBADF;
	int result =
		extents_open(volume, handle->node, &file) ? cache_open_home(handle->node, HOME_UNCACHED, &source) : 0;
	if (source)
		extents_admit_paged(&file, source, offset, length);
	return result;
}

/* A direct writer changes the file without the kernel's knowledge. So it must be the only writer, and the kernel must
 * be caching neither the file's pages nor its size. */
static int check_attachable(struct volume *volume, const struct handle *handle, uint64_t position)
{
	struct node *node = handle->node;

	LOCKED(&node->lock);
	if (!volume_config(volume)->direct || node->record.role != ROLE_WAL || handle->route != ROUTE_SERVED_UNCACHED ||
	    handle_reads(handle) || !handle_writes(handle) || position >= WAL_PARKED_OFFSET)
		return -EOPNOTSUPP;
	return node->open.wal_page || node->open.writers > 1 || node->io.cached_opens || node->names.attrs_cached
		       ? -EBUSY
		       : 0;
}

/* A mapping can be read, so it is only for someone whom the mode lets read: the owner, or everyone.
 * An ACL may make an exception to the latter. */
static bool may_map(struct volume *volume, struct node *node, uid_t uid)
{
	struct record record = node_record(node);
	mode_t needed = uid == record.uid ? S_IRUSR : S_IRGRP | S_IROTH;

	return uid == 0 || ((record.mode & needed) == needed && (uid == record.uid || !access_has_acl(volume, node)));
}

static int attach(struct volume *volume, struct handle *handle, const struct caller *caller, uint64_t position)
{
	struct node *node = handle->node;

	int result = check_attachable(volume, handle, position);
	if (!result && !node->home)
		result = place_new(volume, node, 0, false);
	if (result)
		return result;
	if (node->home->device->is_remote)
		return -EOPNOTSUPP;
	result = wal_attach(volume, handle, device_is_memory(node->home->device) && may_map(volume, node, caller->uid),
			    position);
	if (!result)
		volume_count(volume, COUNT_DIRECT_WALS, 1);
	return result;
}

static int describe_wal(struct volume *volume, struct node *node, uint64_t position, struct wal_grant *grant)
{
	*grant = (struct wal_grant){.padded = node->open.padded, .is_dax = node->home->device->is_dax};
	int result = wal_grow(volume, node, position, &grant->capacity);
	if (result)
		return result;
	grant->fd = object_reopen(node->writer, node->open.padded ? O_RDWR : O_WRONLY);
	if (grant->fd < 0)
		return grant->fd;
	grant->page_fd = object_reopen(node->open.wal_page, O_RDWR);
	if (grant->page_fd < 0)
		close(grant->fd);
	return MIN(grant->page_fd, 0);
}

int grant_wal(struct volume *volume, struct handle *handle, const struct caller *caller, uint64_t position,
	      bool wants_journal, struct wal_grant *grant)
{
	struct node *node = handle->node;

	LOCKED(&node->change_lock);
	bool is_new = handle->wal_state == WAL_NONE;
	handle->granted = true;
	int result = is_new ? attach(volume, handle, caller, position) : journal_end(volume, node);
	if (!is_new && (handle->wal_state != WAL_ATTACHED || !node->open.wal_page ||
			(node->open.padded && !may_map(volume, node, caller->uid))))
		result = -EBUSY;
	if (!result)
		result = describe_wal(volume, node, position, grant);
	if (result && is_new && handle->wal_state != WAL_NONE && wal_detach(volume, handle) < 0)
		return -EIO;
	grant->journal_fd = !result && wants_journal ? wal_sync_grant_journal(volume, node) : -1;
	return result;
}

int grant_wal_grow(struct volume *volume, struct handle *handle, uint64_t needed, uint64_t *capacity)
{
	LOCKED(&handle->node->change_lock);
	return handle->wal_state == WAL_ATTACHED && handle->node->open.wal_page
		       ? wal_grow(volume, handle->node, needed, capacity)
		       : -EBADF;
}

int grant_wal_detach(struct volume *volume, struct handle *handle)
{
	LOCKED(&handle->node->change_lock);
	return handle->wal_state != WAL_NONE ? wal_detach(volume, handle) : 0;
}
