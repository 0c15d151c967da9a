#include "daemon/names/xattr.h"

#include "common/ioctl.h"
#include "daemon/durability/labels.h"
#include "daemon/names/access.h"
#include "daemon/names/classify.h"
#include "daemon/names/engine.h"
#include "daemon/names/quota.h"
#include "tiers/acl.h"

#include <errno.h>
#include <string.h>

static bool has_prefix(const char *name, const char *prefix)
{
	return strncmp(name, prefix, strlen(prefix)) == 0;
}

static bool is_ours(const char *name)
{
	return has_prefix(name, "user.keigo.");
}

ssize_t xattr_answer(const char *text, char *value, size_t size)
{
	size_t length = text ? strlen(text) : 0;

	if (!length)
		return -ENODATA;
	if (size && size < length)
		return -ERANGE;
	if (size)
		memcpy(value, text, length); // NOLINT(bugprone-not-null-terminated-result): a value has no terminator
	return (ssize_t)length;
}

static ssize_t answer_number(uint64_t number, char *value, size_t size)
{
	char text[sizeof("18446744073709551615")];

	snprintf(text, sizeof(text), "%llu", (unsigned long long)number);
	return xattr_answer(text, value, size);
}

static ssize_t describe(struct volume *volume, struct node *node, const char *name, char *value, size_t size)
{
	char text[TIER_NAME_SIZE] = "";

	if (S_ISDIR(node->type) && strcmp(name, KEIGO_XATTR_ROOM) == 0)
		return answer_number(volume->burst_room, value, size);
	if (S_ISDIR(node->type) && strcmp(name, KEIGO_XATTR_BUFFER) == 0)
		return answer_number(volume->burst_capacity, value, size);
	if (!S_ISREG(node->type))
		return -ENODATA;
	if (strcmp(name, KEIGO_XATTR_LEVEL) == 0)
		engines_catch_up(volume);
	LOCKED(&node->lock);
	if (strcmp(name, KEIGO_XATTR_ROLE) == 0)
		return xattr_answer(role_name(node->record.role), value, size);
	if (strcmp(name, KEIGO_XATTR_TIER) == 0)
		return xattr_answer(node->home ? node->home->tier->name : NULL, value, size);
	if (strcmp(name, KEIGO_XATTR_CONTEXT) == 0)
		context_format(text, sizeof(text), node->names.tag);
	if (strcmp(name, KEIGO_XATTR_LEVEL) == 0 && node->record.level != NO_LEVEL)
		snprintf(text, sizeof(text), "%d", node->record.level);
	return xattr_answer(text, value, size);
}

ssize_t xattr_get(struct volume *volume, struct node *node, const char *name, char *value, size_t size)
{
	/* The kernel asks for security.capability on the way to a write, so that answer must not wait for the map. */
	if (!has_prefix(name, "user.") && !acl_is_xattr(name))
		return has_prefix(name, "system.") ? -EOPNOTSUPP : -ENODATA;
	if (is_ours(name))
		return describe(volume, node, name, value, size);
	LOCKED(&volume->lock);
	struct record record = node_record(node);
	return acl_xattr_get(volume->store->map, &record, name, value, size);
}

ssize_t xattr_list(struct volume *volume, struct node *node, char *list, size_t size)
{
	LOCKED(&volume->lock);
	return map_xattr_list(volume->store->map, node->id, list, size);
}

/* Sets an xattr, or with a NULL value removes it. */
static int change(struct volume *volume, struct node *node, const char *name, const char *value, size_t size, int flags)
{
	struct map *map = volume->store->map;
	map_seqno seqno;

	if (!has_prefix(name, "user."))
		return value || has_prefix(name, "system.") ? -EOPNOTSUPP : -ENODATA;
	if (strcmp(name, "user.") == 0)
		return -EINVAL;
	LOCKED(&volume->lock);
	struct record record = node_record(node);
	record.ctime = node_time_now();
	record.label_stale = true;
	int result = (value ? quota_admit_xattr(volume, node, name, size) : 0) ?: volume_begin_adding(volume);
	if (result)
		return result;
	result = value ? map_xattr_set(map, node->id, name, value, size, flags) : map_xattr_remove(map, node->id, name);
	if (!result)
		result = map_node_update(map, &record);
	result = map_end(map, result, &seqno);
	if (result)
		return result;
	label_soon(volume, node);
	LOCKED(&node->lock);
	node->record.ctime = record.ctime;
	node->seqno = seqno;
	return 0;
}

static int check_taggable(const struct node *node, const char *name)
{
	if (strcmp(name, KEIGO_XATTR_CONTEXT) != 0)
		return -EPERM;
	return S_ISREG(node->type) ? 0 : -EINVAL;
}

int xattr_set(struct volume *volume, struct node *node, const char *name, const char *value, size_t size, int flags)
{
	struct context context;

	if (!is_ours(name))
		return change(volume, node, name, value ? value : "", size, flags);
	int result = check_taggable(node, name);
	if (result)
		return result;
	if (!context_parse(value, size, &context))
		return -EINVAL;
	classify_tag(volume, node, context);
	return 0;
}

int xattr_remove(struct volume *volume, struct node *node, const char *name)
{
	if (acl_is_xattr(name))
		return access_set_acl(volume, node, name, NULL, 0, true);
	if (!is_ours(name))
		return change(volume, node, name, NULL, 0, 0);
	int result = check_taggable(node, name);
	if (!result)
		classify_tag(volume, node, (struct context){CONTEXT_NONE, NO_LEVEL});
	return result;
}
