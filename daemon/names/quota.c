/* Only additions are charged, so no removal, rename or chown has to keep a count. The count can thus be too high, and
 * is redone when a user reaches a limit. Recounts are spaced to take at most a twentieth of the time. */
#include "daemon/names/quota.h"

#include "common/quota.h"
#include "daemon/core/tuning.h"
#include "tiers/map/usage.h"

#include <errno.h>
#include <string.h>

/* So that the names of a file's attributes always fit the 64 KiB that listxattr() can return. */
#define XATTR_BYTES_PER_FILE (128 * KIB)

enum { LINKS_PER_FILE = 8192 };

static int count_names(struct volume *volume, struct quotas *quotas)
{
	AUTO_NODES struct node_list all = {0};
	int result = node_list_all(volume, &all);

	for (size_t i = 0; i < all.count; i++) {
		struct record record = node_record(all.nodes[i]);

		quota_add(quotas, record.uid, QUOTA_NAMES, S_ISDIR(record.mode) ? MIN(record.links, 1U) : record.links);
	}
	return result;
}

static void add_xattr_bytes(void *quotas, uid_t owner, uint64_t bytes)
{
	quota_add(quotas, owner, QUOTA_XATTR_BYTES, bytes);
}

static int charge(struct volume *volume, uid_t owner, enum quota_kind kind, uint64_t amount)
{
	struct quotas *quotas = callers_quotas(volume->callers);
	int64_t *recount_at = kind == QUOTA_NAMES ? &volume->names.recount_names_at : &volume->names.recount_xattrs_at;

	if (!quota_binds(owner))
		return 0;
	int64_t start = clock_now();
	if (!*recount_at || (start >= *recount_at && !quota_has_room(quotas, owner, kind, amount))) {
		quota_clear(quotas, kind);
		int result = kind == QUOTA_NAMES
				     ? count_names(volume, quotas)
				     : map_xattr_bytes_by_owner(volume->store->map, add_xattr_bytes, quotas);
		*recount_at = result ? 0 : start + (clock_now() - start) * BACKGROUND_DUTY;
		if (result)
			return result;
	}
	return quota_take(quotas, owner, kind, amount);
}

int quota_admit_file(struct volume *volume, uid_t owner)
{
	return charge(volume, owner, QUOTA_NAMES, 1);
}

int quota_admit_link(struct volume *volume, struct node *node)
{
	struct record record = node_record(node);

	if (record.links >= LINKS_PER_FILE && quota_binds(record.uid))
		return -EMLINK;
	return charge(volume, record.uid, QUOTA_NAMES, 1);
}

int quota_admit_xattr(struct volume *volume, struct node *node, const char *name, size_t size)
{
	ssize_t old = map_xattr_get(volume->store->map, node->id, name, NULL, 0);
	uint64_t growth = old < 0 ? strlen(name) + size + XATTR_OVERHEAD : less_or_zero(size, old);
	uint64_t held;

	if (!growth)
		return 0;
	int result = map_xattr_bytes(volume->store->map, node->id, &held);
	if (result)
		return result;
	if (held + growth > XATTR_BYTES_PER_FILE)
		return -ENOSPC;
	return charge(volume, node_record(node).uid, QUOTA_XATTR_BYTES, growth);
}
