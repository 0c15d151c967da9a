/* The operations on attributes: stat, statfs, xattrs and ioctls. */
#include "common/ioctl.h"
#include "daemon/control/control.h"
#include "daemon/control/notices.h"
#include "daemon/core/space.h"
#include "daemon/direct/direct.h"
#include "daemon/fuse/request.h"
#include "daemon/host/procfs.h"
#include "daemon/io/eager_sync.h"
#include "daemon/io/sync.h"
#include "daemon/io/write.h"
#include "daemon/names/access.h"
#include "daemon/names/xattr.h"
#include "daemon/watch/watch.h"
#include "tiers/acl.h"

#include <errno.h>
#include <string.h>

static void reply_attributes(fuse_req_t request, struct node *node)
{
	struct fuse_entry_param entry = request_entry(request_volume(request), node);

	fuse_reply_attr(request, &entry.attr, entry.attr_timeout);
}

static void on_getattr(fuse_req_t request, fuse_ino_t id, UNUSED struct fuse_file_info *file)
{
	AUTO_NODE struct node *node = request_node(request, id);

	if (node)
		reply_attributes(request, node);
}

static void on_setattr(fuse_req_t request, fuse_ino_t id, struct stat *status, int sets,
		       UNUSED struct fuse_file_info *file)
{
	AUTO_NODE struct node *node = request_node(request, id);
	struct attr_change change = {
		.sets_mode = sets & FUSE_SET_ATTR_MODE,
		.sets_uid = sets & FUSE_SET_ATTR_UID,
		.sets_gid = sets & FUSE_SET_ATTR_GID,
		.sets_size = sets & FUSE_SET_ATTR_SIZE,
		.sets_atime = sets & FUSE_SET_ATTR_ATIME,
		/* A truncate sets the time by itself. */
		.sets_mtime =
			sets & FUSE_SET_ATTR_MTIME && !(sets & FUSE_SET_ATTR_SIZE && sets & FUSE_SET_ATTR_MTIME_NOW),
		.to = *status,
	};

	if (!node)
		return;
	if (sets & FUSE_SET_ATTR_ATIME_NOW)
		change.to.st_atim = node_time_now();
	if (sets & FUSE_SET_ATTR_MTIME_NOW)
		change.to.st_mtim = node_time_now();
	struct caller caller = request_caller(request);
	struct volume *volume = request_volume(request);
	int result = write_attributes(volume, node, &caller, &change) ?: eager_sync_node(volume, node);
	if (result)
		request_reply(request, result);
	else
		reply_attributes(request, node);
}

static void on_statfs(fuse_req_t request, UNUSED fuse_ino_t id)
{
	struct statvfs status;

	space_statfs(request_volume(request), &status);
	fuse_reply_statfs(request, &status);
}

static void reply_xattr(fuse_req_t request, ssize_t length, const char *value, size_t size)
{
	if (length < 0)
		request_reply(request, (int)length);
	else if (size)
		fuse_reply_buf(request, value, length);
	else
		fuse_reply_xattr(request, length);
}

static ssize_t answer_number(unsigned number, char *value, size_t size)
{
	char text[16];

	snprintf(text, sizeof(text), "%u", number);
	return xattr_answer(text, value, size);
}

static ssize_t get_xattr(fuse_req_t request, struct node *node, const char *name, char *value, size_t size)
{
	const struct service *service = request_service(request);

	if (strcmp(name, KEIGO_XATTR_NOTICE) == 0) {
		const char *notice = notices_for(service->volume, fuse_req_ctx(request)->pid);

		return notice ? xattr_answer(notice, value, size) : -ENODATA;
	}
	if (strcmp(name, KEIGO_XATTR_SOCKET) == 0)
		return xattr_answer(control_path(service->control), value, size);
	if (strcmp(name, KEIGO_XATTR_SECTOR) == 0)
		return answer_number(KEIGO_SECTOR, value, size);
	if (strcmp(name, KEIGO_XATTR_DIRECT) == 0)
		return xattr_answer(direct_path(service->direct), value, size);
	return xattr_get(service->volume, node, name, value, size);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t id, const char *name, size_t size)
{
	AUTO_NODE struct node *node = request_node(request, id);
	char *value = request_buffer();

	size = MIN(size, WIRE_MAX_TRANSFER);
	if (node)
		reply_xattr(request, value ? get_xattr(request, node, name, value, size) : -ENOMEM, value, size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t id, size_t size)
{
	AUTO_NODE struct node *node = request_node(request, id);
	char *list = request_buffer();

	size = MIN(size, WIRE_MAX_TRANSFER);
	if (node)
		reply_xattr(request, list ? xattr_list(request_volume(request), node, list, size) : -ENOMEM, list,
			    size);
}

/* Finding the caller's supplementary groups reads /proc, so that is done only for a set-group-ID file. */
static bool keeps_setgid(fuse_req_t request, struct node *node)
{
	struct caller caller = request_caller(request);
	struct record record = node_record(node);
	gid_t *groups = request_buffer();

	if (!(record.mode & S_ISGID) || procfs_user(caller.thread, caller.uid) == 0 ||
	    procfs_group(caller.thread, caller.gid) == record.gid)
		return true;
	int count = groups ? fuse_req_getgroups(request, NGROUPS_MAX, groups) : 0;
	for (int i = 0; i < MIN(count, NGROUPS_MAX); i++)
		if (groups[i] == record.gid)
			return true;
	return false;
}

static void reply_xattr_change(fuse_req_t request, struct node *node, int result)
{
	struct volume *volume = request_volume(request);

	request_reply(request, result ?: sync_change(volume, NULL) ?: eager_sync_node(volume, node));
}

/* A resent request with XATTR_CREATE may find the attribute that it created itself, which is no error. */
static void on_setxattr(fuse_req_t request, fuse_ino_t id, const char *name, const char *value, size_t size, int flags)
{
	AUTO_NODE struct node *node = request_node(request, id);

	if (!node)
		return;
	int result = acl_is_xattr(name) ? access_set_acl(request_volume(request), node, name, value, size,
							 keeps_setgid(request, node))
					: xattr_set(request_volume(request), node, name, value, size, flags);
	reply_xattr_change(request, node, result == -EEXIST && wire_request_resent() ? 0 : result);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t id, const char *name)
{
	AUTO_NODE struct node *node = request_node(request, id);

	if (!node)
		return;
	int result = xattr_remove(request_volume(request), node, name);
	reply_xattr_change(request, node, result == -ENODATA && wire_request_resent() ? 0 : result);
}

static int set_context(struct volume *volume, const struct caller *caller, const struct keigo_ioc_context *argument)
{
	struct context context = {CONTEXT_NONE, NO_LEVEL};
	size_t length = strnlen(argument->context, sizeof(argument->context));

	if (length && !context_parse(argument->context, length, &context))
		return -EINVAL;
	return callers_set_context(volume->callers, caller, context);
}

/* The kernel checks nothing for an ioctl, and this one steers the mover. */
static int report_stall(struct node *directory, const struct caller *caller, const struct keigo_ioc_stall *argument)
{
	if (caller->uid != 0 && caller->uid != node_record(directory).uid)
		return -EPERM;
	if (argument->state > KEIGO_IOC_STALL_STOPPED)
		return -EINVAL;
	return watch_report_stall(directory, argument->state != KEIGO_IOC_STALL_NONE);
}

static int directory_ioctl(fuse_req_t request, fuse_ino_t id, unsigned command, const void *in, size_t in_size)
{
	struct volume *volume = request_volume(request);
	struct caller caller = request_caller(request);
	AUTO_NODE struct node *directory = node_get(volume, id);

	if (!directory || in_size != _IOC_SIZE(command))
		return -ENOTTY;
	caller.uid = procfs_user(caller.thread, caller.uid);
	if (command == KEIGO_IOC_SET_CONTEXT)
		return set_context(volume, &caller, in);
	return command == KEIGO_IOC_STALL ? report_stall(directory, &caller, in) : -ENOTTY;
}

static void on_ioctl(fuse_req_t request, fuse_ino_t id, unsigned command, UNUSED void *address,
		     struct fuse_file_info *file, unsigned flags, const void *in, size_t in_size, size_t out_size)
{
	void *out = request_buffer();
	int result = -ENOTTY;

	if (command == KEIGO_IOC_CALL_BACK && in_size == sizeof(struct keigo_ioc_call_back)) {
		struct caller caller = request_caller(request);

		result = direct_call_back(request_service(request)->direct, &caller, in);
	} else if (_IOC_TYPE(command) == KEIGO_IOC_TYPE && flags & FUSE_IOCTL_DIR) {
		result = directory_ioctl(request, id, command, in, in_size);
	} else if (_IOC_TYPE(command) == KEIGO_IOC_TYPE) {
		struct handle *handle = request_handle(request, file);
		struct caller caller = request_caller(request);

		if (!handle)
			return;
		result = out ? direct_ioctl(request_service(request)->direct, handle, &caller, command, in, in_size,
					    out, out_size)
			     : -ENOMEM;
	}
	if (result)
		request_reply(request, result);
	else
		fuse_reply_ioctl(request, 0, out, out_size);
}

void operations_add_attributes(struct fuse_lowlevel_ops *operations)
{
	operations->getattr = on_getattr;
	operations->setattr = on_setattr;
	operations->statfs = on_statfs;
	operations->getxattr = on_getxattr;
	operations->listxattr = on_listxattr;
	operations->setxattr = on_setxattr;
	operations->removexattr = on_removexattr;
	operations->ioctl = on_ioctl;
}
