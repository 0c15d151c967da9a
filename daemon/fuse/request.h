/* What the handlers of FUSE requests share. They only translate and reply; the volume does the work. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"
#include "daemon/fuse/wire.h"

struct service {
	struct volume *volume;
	struct watch *watch;
	struct health_monitor *monitor;
	struct task *arrivals;
	int64_t cache_dead_since; /* see watch/dead_cache.h */
	struct control *control;
	struct direct *direct;
};

static inline struct service *request_service(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

static inline struct volume *request_volume(fuse_req_t request)
{
	return request_service(request)->volume;
}

struct caller request_caller(fuse_req_t request);

/* These two reply with an error where they return NULL. The node comes with a reference. */
struct node *request_node(fuse_req_t request, fuse_ino_t id);
struct handle *request_handle(fuse_req_t request, const struct fuse_file_info *file);

/* Replies with 0 or a negative errno. Never with ENOSYS, which would switch the operation off for the whole mount,
 * and make every later fsync succeed without doing anything. */
void request_reply(fuse_req_t request, int result);

/* Describes a node to the kernel. */
struct fuse_entry_param request_entry(struct volume *volume, struct node *node);

/* WIRE_MAX_TRANSFER aligned bytes that belong to the calling thread; NULL without memory. */
void *request_buffer(void);

MUST_CHECK int operation_syncfs(struct service *service);

void operations_add_names(struct fuse_lowlevel_ops *operations);
void operations_add_files(struct fuse_lowlevel_ops *operations);
void operations_add_attributes(struct fuse_lowlevel_ops *operations);

/* Every change goes through this kernel, so what it has been told stays true. */
#define FOREVER 86400.0
