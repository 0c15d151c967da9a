/* The operations on names and directories. */
#include "daemon/names/names.h"
#include "daemon/fuse/request.h"
#include "daemon/io/eager_sync.h"
#include "daemon/io/sync.h"
#include "daemon/names/paths.h"

#include <errno.h>

/* Takes the reference to `node`. The kernel's lookup counts only if the reply gets there. */
static void reply_entry(fuse_req_t request, int result, struct node *node)
{
	struct volume *volume = request_volume(request);

	if (result) {
		request_reply(request, result);
		return;
	}
	struct fuse_entry_param entry = request_entry(volume, node);
	if (fuse_reply_entry(request, &entry) != 0)
		names_forget(volume, node, 1);
	node_unref(node);
}

static void reply_new_entry(fuse_req_t request, int result, struct node *node)
{
	struct volume *volume = request_volume(request);

	if (!result && (result = sync_change(volume, NULL) ?: eager_sync_names(volume))) {
		names_forget(volume, node, 1);
		node_unref(node);
	}
	reply_entry(request, result, node);
}

static void reply_changed(fuse_req_t request, int result)
{
	request_reply(request, result ? result : sync_change(request_volume(request), NULL));
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct node *node = NULL;
	int result = names_lookup(request_volume(request), parent, name, &node);

	reply_entry(request, result, node);
}

static void on_forget(fuse_req_t request, fuse_ino_t id, uint64_t count)
{
	struct volume *volume = request_volume(request);
	AUTO_NODE struct node *node = node_get(volume, id);

	if (node)
		names_forget(volume, node, count);
	fuse_reply_none(request);
}

static void create(fuse_req_t request, fuse_ino_t parent, const char *name, struct new_node wanted)
{
	struct caller caller = request_caller(request);
	struct node *node = NULL;
	int result = names_create(request_volume(request), &caller, parent, name, &wanted, &node);

	reply_new_entry(request, result, node);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode, dev_t rdev)
{
	create(request, parent, name,
	       (struct new_node){.mode = mode, .rdev = S_ISCHR(mode) || S_ISBLK(mode) ? rdev : 0});
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
	create(request, parent, name, (struct new_node){.mode = S_IFDIR | (mode & ALLPERMS)});
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
	create(request, parent, name, (struct new_node){.mode = S_IFLNK | ACCESSPERMS, .target = target});
}

static void on_link(fuse_req_t request, fuse_ino_t id, fuse_ino_t parent, const char *name)
{
	struct caller caller = request_caller(request);
	struct node *node = NULL;
	int result = names_link(request_volume(request), &caller, id, parent, name, &node);

	reply_new_entry(request, result, node);
}

static void on_remove(fuse_req_t request, fuse_ino_t parent, const char *name)
{
	struct caller caller = request_caller(request);
	struct volume *volume = request_volume(request);

	reply_changed(request, names_remove(volume, &caller, parent, name) ?: eager_sync_removal(volume, parent));
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
		      const char *new_name, unsigned flags)
{
	struct caller caller = request_caller(request);
	struct place from = {parent, name}, to = {new_parent, new_name};
	struct volume *volume = request_volume(request);
	int result = flags ? 0 : sync_replacement(volume, from, to);

	reply_changed(request, result ?: names_rename(volume, &caller, from, to, flags) ?: eager_sync_names(volume));
}

static void on_readlink(fuse_req_t request, fuse_ino_t id)
{
	struct volume *volume = request_volume(request);
	char target[PATH_MAX];

	pthread_mutex_lock(&volume->lock);
	int result = map_node_target(volume->store->map, id, target);
	pthread_mutex_unlock(&volume->lock);
	if (result)
		request_reply(request, result);
	else
		fuse_reply_readlink(request, target);
}

struct listing {
	fuse_req_t request;
	char *buffer;
	size_t size, used;
};

/* Returns 1 once the buffer is full. */
static int add_entry(void *context, const struct map_name *name)
{
	struct listing *listing = context;
	AUTO_NODE struct node *node = node_get(request_volume(listing->request), name->node);
	struct stat status = {.st_ino = name->node, .st_mode = node ? node->type : 0};
	size_t room = listing->size - listing->used;

	size_t size = fuse_add_direntry(listing->request, listing->buffer + listing->used, room, name->name, &status,
					(off_t)name->cookie);
	if (size > room)
		return 1;
	listing->used += size;
	return 0;
}

/* A position is the cookie of the entry before it, so a directory that is open needs no state here. */
static int list(struct listing *listing, struct node *directory, uint64_t after)
{
	struct volume *volume = request_volume(listing->request);
	AUTO_NODE struct node *parent = paths_parent(volume, directory);
	const struct map_name dots[] = {
		{.node = directory->id, .name = ".", .cookie = 1},
		{.node = parent ? parent->id : directory->id, .name = "..", .cookie = 2},
	};

	for (uint64_t i = after; i < ARRAY_SIZE(dots); i++)
		if (add_entry(listing, &dots[i]))
			return 0;
	LOCKED(&volume->lock);
	return map_names_in(volume->store->map, directory->id, after, add_entry, listing);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset, UNUSED struct fuse_file_info *file)
{
	AUTO_NODE struct node *directory = request_node(request, id);
	struct listing listing = {request, request_buffer(), MIN(size, WIRE_MAX_TRANSFER), 0};

	if (!directory)
		return;
	int result = listing.buffer ? list(&listing, directory, offset) : -ENOMEM;
	if (result)
		request_reply(request, result);
	else
		fuse_reply_buf(request, listing.buffer, listing.used);
}

static void on_fsyncdir(fuse_req_t request, fuse_ino_t id, UNUSED int data_only, UNUSED struct fuse_file_info *file)
{
	AUTO_NODE struct node *directory = request_node(request, id);

	if (directory)
		request_reply(request, sync_directory(request_volume(request), directory));
}

void operations_add_names(struct fuse_lowlevel_ops *operations)
{
	operations->lookup = on_lookup;
	operations->forget = on_forget;
	operations->mknod = on_mknod;
	operations->mkdir = on_mkdir;
	operations->symlink = on_symlink;
	operations->link = on_link;
	operations->unlink = operations->rmdir = on_remove;
	operations->rename = on_rename;
	operations->readlink = on_readlink;
	operations->readdir = on_readdir;
	operations->fsyncdir = on_fsyncdir;
}
