#include "daemon/cache/whole.h"

#include "daemon/cache/cache.h"
#include "daemon/cache/extents.h"
#include "daemon/core/tuning.h"

#include <errno.h>

void whole_pin(struct node *node, int step)
{
	LOCKED(&node->lock);
	node->cache.pins += step;
}

static int offer_all(const struct extents_file *file, struct object *home, unsigned count, struct pace pace,
		     struct digest *digest)
{
	AUTO_FREE char *chunk = allocate_aligned(OBJECT_ALIGN, BULK_PIECE);

	if (!chunk)
		return -ENOMEM;
	for (uint64_t offset = 0; offset < file->size; offset += BULK_PIECE) {
		int64_t verdict = pace.next ? pace.next(pace.context, offset) : 0;
		ssize_t length = (ssize_t)MIN(BULK_PIECE, file->size - offset);
		ssize_t got = verdict < 0 ? verdict : object_read(home, chunk, BULK_PIECE, offset);

		if (got < length)
			return got < 0 ? (int)got : -EBADMSG;
		digest_add(digest, chunk, length);
		int result = extents_offer_pieces(file, offset, chunk, length, count);
		if (result)
			return result;
	}
	return 0;
}

static int admit_verified(const struct extents_file *file, unsigned count, struct pace pace)
{
	AUTO_OBJECT struct object *home = NULL;
	uint64_t checksum = node_record(file->node).checksum;
	struct digest *digest = digest_create();

	int result = digest ? cache_open_home(file->node, HOME_UNCACHED, &home) : -ENOMEM;
	if (!result)
		result = home ? offer_all(file, home, count, pace, digest) : -ECANCELED;
	if (!result && digest_value(digest) != checksum)
		result = -EBADMSG;
	digest_destroy(digest);
	return node_version(file->node) == file->version ? result : -ECANCELED;
}

static int check_whole(const struct extents_file *file, const struct tier *tier)
{
	struct node *node = file->node;

	LOCKED(&node->lock);
	if (node->version != file->version || node->home->tier->rank <= tier->rank)
		return -ECANCELED;
	return extents_share(node, tier).is_whole ? 0 : -ENOSPC;
}

static void note_attempt(struct node *node)
{
	LOCKED(&node->lock);
	node->cache.admitted_at = clock_now();
}

int whole_admit(struct volume *volume, struct node *node, const struct tier *tier, bool is_urgent, struct pace pace)
{
	AUTO_EXTENTS struct extents_file file = {0};

	int result = extents_await(volume, tier, pace);
	if (result)
		return result;
	if (!extents_open_on(volume, node, tier, &file) || !file.is_below)
		return -ECANCELED;
	unsigned threshold = MIN(MAX(atomic_load(&extents_map(&file)->index->threshold), 2U), (unsigned)EXTENT_HOTTEST);
	whole_pin(node, 1);
	result = admit_verified(&file, is_urgent ? EXTENT_HOTTEST : threshold, pace)
			 ?: extents_await(volume, tier, pace) ?: check_whole(&file, tier);
	whole_pin(node, -1);
	note_attempt(node);
	cache_switch_readers(volume, node, false);
	return result;
}
