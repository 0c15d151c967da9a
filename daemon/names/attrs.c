#include "daemon/names/attrs.h"

#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/durability/labels.h"

static mode_t without_privileges(mode_t mode)
{
	if (S_ISDIR(mode))
		return mode;
	return mode & ~(mode & S_IXGRP ? S_ISUID | S_ISGID : S_ISUID);
}

bool attrs_get(struct volume *volume, struct node *node, struct stat *status)
{
	home_observe(volume, node);
	LOCKED(&node->lock);
	const struct record *record = &node->record;
	/* Blocks that the daemon has allocated ahead of a passthrough writer are not the program's. */
	uint64_t own = node->space.promised_end ? space_for(MAX(record->size, node->space.reserved_end)) : UINT64_MAX;
	*status = (struct stat){
		.st_ino = node->id,
		.st_mode = record->mode,
		.st_nlink = record->links,
		.st_uid = record->uid,
		.st_gid = record->gid,
		.st_rdev = record->rdev,
		.st_size = S_ISDIR(node->type) ? OBJECT_ALIGN : (off_t)record->size,
		.st_blksize = OBJECT_ALIGN,
		.st_blocks = (blkcnt_t)(MIN(node->space.occupied, own) / 512),
		.st_atim = record->atime,
		.st_mtim = record->mtime,
		.st_ctim = record->ctime,
	};
	/* A WAL may get a direct writer at any time, and then grows without the kernel's knowledge. */
	node->names.attrs_cached = record->role != ROLE_WAL && !node->open.wal_page;
	/* Nor does the kernel learn that a write has cleared a setuid bit. */
	node->names.attrs_cached &= record->mode == without_privileges(record->mode);
	return node->names.attrs_cached;
}

static void apply(struct record *record, const struct attr_change *change, bool kills_privileges)
{
	if (kills_privileges || change->sets_uid || change->sets_gid)
		record->mode = without_privileges(record->mode);
	if (change->sets_mode)
		record->mode = (record->mode & S_IFMT) | (change->to.st_mode & ALLPERMS);
	if (change->sets_uid)
		record->uid = change->to.st_uid;
	if (change->sets_gid)
		record->gid = change->to.st_gid;
	if (change->sets_atime)
		record->atime = change->to.st_atim;
	if (change->sets_mtime)
		record->mtime = change->to.st_mtim;
	record->ctime = node_time_now();
	record->label_stale = true;
}

static int change_record(struct volume *volume, struct node *node, const struct attr_change *change,
			 bool kills_privileges)
{
	LOCKED(&volume->lock);
	pthread_mutex_lock(&node->lock);
	struct record before = node->record;
	apply(&node->record, change, kills_privileges);
	home_outdate_observations(node);
	pthread_mutex_unlock(&node->lock);

	int result = node_save_locked(volume, node);
	if (result) {
		LOCKED(&node->lock);
		node->record.mode = before.mode;
		node->record.uid = before.uid;
		node->record.gid = before.gid;
		node->record.atime = before.atime;
		node->record.mtime = before.mtime;
	}
	label_soon(volume, node);
	return result;
}

/* Until a file is settled, recovery takes its mtime from its object. */
static int set_object_mtime(struct node *node, struct timespec mtime)
{
	AUTO_OBJECT struct object *object = NULL;

	if (!node->home || node_record(node).durability == DURABLE_ALL)
		return 0;
	int result = home_open(node, &object);
	return result ? result : object_set_mtime(object, mtime);
}

int attrs_set(struct volume *volume, struct node *node, const struct caller *caller, const struct attr_change *change)
{
	int result = change->sets_mtime ? set_object_mtime(node, change->to.st_mtim) : 0;

	if (result)
		return result;
	/* An engine truncates each table as it closes it, and its next sync should not have a commit to wait for. */
	if (change->sets_size && !change->sets_mode && !change->sets_uid && !change->sets_gid && !change->sets_atime &&
	    !change->sets_mtime)
		return caller->kills_privileges ? attrs_kill_privileges(volume, node) : 0;
	return change_record(volume, node, change, caller->kills_privileges);
}

int attrs_kill_privileges(struct volume *volume, struct node *node)
{
	mode_t mode = node_record(node).mode;

	return mode == without_privileges(mode) ? 0 : change_record(volume, node, &(struct attr_change){0}, true);
}
