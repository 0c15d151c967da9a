#include "daemon/names/access.h"

#include "daemon/durability/labels.h"
#include "daemon/names/quota.h"
#include "tiers/acl.h"

#include <errno.h>
#include <string.h>

static int store_acl(struct volume *volume, struct node *node, const char *name, const void *value, size_t size)
{
	struct map *map = volume->store->map;

	if (value)
		return quota_admit_xattr(volume, node, name, size)
			       ?: map_xattr_set(map, node->id, name, value, size, 0);
	int result = map_xattr_remove(map, node->id, name);
	return result == -ENODATA ? 0 : result;
}

int access_set_acl(struct volume *volume, struct node *node, const char *name, const void *value, size_t size,
		   bool in_group)
{
	struct map *map = volume->store->map;
	int permissions = value ? acl_permissions(value, size) : 0;
	map_seqno seqno;

	if (permissions < 0)
		return permissions;
	LOCKED(&volume->lock);
	struct record record = node_record(node);
	record.ctime = node_time_now();
	record.label_stale = true;
	if (value && !strcmp(name, ACL_ACCESS_XATTR)) {
		record.mode = (record.mode & ~(mode_t)(in_group ? ACCESSPERMS : ACCESSPERMS | S_ISGID)) | permissions;
		value = acl_is_extended(value, size) ? value : NULL;
	}
	int result = volume_begin_adding(volume);
	if (!result)
		result = map_end(map, store_acl(volume, node, name, value, size) ?: map_node_update(map, &record),
				 &seqno);
	if (result)
		return result;
	pthread_mutex_lock(&node->lock);
	node->record.mode = record.mode;
	node->record.ctime = record.ctime;
	node->seqno = seqno;
	pthread_mutex_unlock(&node->lock);
	label_soon(volume, node);
	return 0;
}

bool access_has_acl(struct volume *volume, const struct node *node)
{
	LOCKED(&volume->lock);
	return map_xattr_get(volume->store->map, node->id, ACL_ACCESS_XATTR, NULL, 0) != -ENODATA;
}

int access_inherit(struct volume *volume, const struct caller *caller, node_id directory, mode_t *mode,
		   struct heritage *heritage)
{
	struct map *map = volume->store->map;

	*heritage = (struct heritage){0};
	if (S_ISLNK(*mode))
		return 0;
	ssize_t size = map_xattr_get(map, directory, ACL_DEFAULT_XATTR, NULL, 0);
	if (size == -ENODATA) {
		*mode &= ~(caller->umask & ACCESSPERMS);
		return 0;
	}
	if (size < 0)
		return (int)size;
	heritage->acl = malloc(size + 1);
	heritage->size = size;
	size = heritage->acl ? map_xattr_get(map, directory, ACL_DEFAULT_XATTR, heritage->acl, size) : -ENOMEM;
	int permissions = size < 0 ? (int)size : acl_permissions(heritage->acl, size);
	if (permissions < 0)
		return permissions;
	*mode &= ~(mode_t)ACCESSPERMS | permissions;
	return 0;
}

int access_bequeath(struct volume *volume, struct node *node, const struct heritage *heritage)
{
	int result = 0;

	if (heritage->acl && acl_is_extended(heritage->acl, heritage->size))
		result = store_acl(volume, node, ACL_ACCESS_XATTR, heritage->acl, heritage->size);
	if (!result && heritage->acl && S_ISDIR(node->type))
		result = store_acl(volume, node, ACL_DEFAULT_XATTR, heritage->acl, heritage->size);
	return result;
}
