/* A cached record has a checksum of its own, but that covers only what was read from the home at the time, which
 * a failing disk or cable may have got wrong. The file's checksum decides who is right where the two differ:
 *
 * 1. If the home matches it, all that is cached of the file is erased.
 * 2. If the home matches it once the cached bytes are laid over it, those are written to the home first.
 * 3. Otherwise both are left as they are. */
#include "daemon/move/verify.h"

#include "daemon/cache/extents.h"

#include <errno.h>
#include <string.h>

#define CHUNK MIB
#define OVERLAP (32 * KIB) /* a record that starts in a chunk ends within this much after it */
#define MOST_PATCHED (8 * MIB)

/* A cached record that differs from the home. */
struct patch {
	struct patch *next;
	uint64_t offset, length;
	char bytes[];
};

struct comparison {
	struct verification *check;
	struct extents_file caches[MAX_TIERS];
	const struct tier *tiers[MAX_TIERS];
	unsigned cache_count, current;

	char *chunk;
	uint64_t offset;
	int read_error, cache_error;

	const struct tier *differing;
	struct patch *patches;
	uint64_t patched;
};

static void comparison_release(struct comparison *comparison)
{
	for (unsigned i = 0; i < MAX_TIERS; i++)
		extents_close(&comparison->caches[i]);
	for (struct patch *patch = comparison->patches, *next; patch; patch = next) {
		next = patch->next;
		free(patch);
	}
	free(comparison->chunk);
}

static bool has_cached_bytes(struct node *node, const struct tier *tier)
{
	LOCKED(&node->lock);
	return node->cache.was_cached && node->home && tier->rank < node->home->tier->rank;
}

static void open_caches(struct comparison *comparison)
{
	struct verification *check = comparison->check;
	const struct layout *layout = check->volume->layout;

	for (unsigned i = 0; i < layout->count; i++) {
		struct extents_file *file = &comparison->caches[comparison->cache_count];

		if (has_cached_bytes(check->node, layout->tiers[i]) &&
		    extents_open_on(check->volume, check->node, layout->tiers[i], file))
			comparison->tiers[comparison->cache_count++] = layout->tiers[i];
		else
			extents_close(file);
	}
}

static void compare_record(void *context, const struct extent_record *record)
{
	struct comparison *comparison = context;
	uint64_t offset = record->extent.offset, length = record->extent.length;

	if (offset + length > comparison->check->record.size ||
	    memcmp(record->bytes, comparison->chunk + (offset - comparison->offset), length) == 0)
		return;
	comparison->differing = comparison->tiers[comparison->current];
	struct patch *patch = comparison->patched < MOST_PATCHED ? malloc(sizeof(*patch) + length) : NULL;
	if (!patch)
		return;
	*patch = (struct patch){comparison->patches, offset, length};
	memcpy(patch->bytes, record->bytes, length);
	comparison->patches = patch;
	comparison->patched += length;
}

static void compare_chunk(struct comparison *comparison, uint64_t length)
{
	for (comparison->current = 0; comparison->current < comparison->cache_count; comparison->current++) {
		int damaged = extents_visit(&comparison->caches[comparison->current], comparison->offset, length,
					    compare_record, comparison);

		if (damaged < 0)
			comparison->cache_error = -EAGAIN;
		else if (damaged)
			comparison->check->bad_cache = comparison->tiers[comparison->current];
	}
}

static void patch_chunk(struct comparison *comparison, uint64_t length)
{
	for (const struct patch *patch = comparison->patches; patch; patch = patch->next) {
		uint64_t start = MAX(patch->offset, comparison->offset);
		uint64_t end = MIN(patch->offset + patch->length, comparison->offset + length);

		if (start < end)
			memcpy(comparison->chunk + (start - comparison->offset), patch->bytes + (start - patch->offset),
			       end - start);
	}
}

/* Reads the home through, and returns 0 if it has its checksum after `step` has seen each chunk. What cannot be read
 * counts as zeros, which the cache may be able to replace. */
static int read_through(struct comparison *comparison, void (*step)(struct comparison *, uint64_t length))
{
	const struct verification *check = comparison->check;
	struct digest *digest = digest_create();
	int result = digest ? 0 : -ENOMEM;

	for (uint64_t offset = 0; offset < check->record.size && !result; offset += CHUNK) {
		uint64_t left = check->record.size - offset;
		ssize_t got = object_read(check->home, comparison->chunk, CHUNK + OVERLAP, offset);

		if (got == -EREMOTEIO) { /* says nothing about the file */
			result = (int)got;
			break;
		}
		if (got < (ssize_t)MIN(CHUNK + OVERLAP, left))
			comparison->read_error = got < 0 ? (int)got : -EBADMSG;
		memset(comparison->chunk + MAX(got, 0), 0, CHUNK + OVERLAP - MAX(got, 0));
		comparison->offset = offset;
		step(comparison, MIN(CHUNK, left));
		digest_add(digest, comparison->chunk, MIN(CHUNK, left));
		result = (int)MIN(check->pace.next(check->pace.context, offset), 0);
	}
	if (!result && digest_value(digest) != check->record.checksum)
		result = -EBADMSG;
	digest_destroy(digest);
	return result;
}

static int write_patches(const struct comparison *comparison)
{
	const struct verification *check = comparison->check;
	struct object_name name = record_object(&check->record, OBJECT_HOME);
	AUTO_OBJECT struct object *home = NULL;

	CHANGING(&check->volume->freeze);
	LOCKED(&check->node->change_lock);
	if (!node_is_unchanged(check->node, check->version, check->drive))
		return -ECANCELED;
	int result = object_open(check->drive->device, &name, OBJECT_WRITE, &home);
	for (const struct patch *patch = comparison->patches; patch && !result; patch = patch->next)
		result = object_write(home, patch->bytes, patch->length, patch->offset);
	return result ?: object_set_mtime(home, check->record.mtime) ?: object_sync(home);
}

static int check_home(const struct verification *check)
{
	uint64_t checksum;
	int result = copy_checksum(check->home, check->record.size, check->pace, &checksum);

	return result || checksum == check->record.checksum ? result : -EBADMSG;
}

/* The page caches may have been given the wrong bytes too. */
static int clear_caches(const struct verification *check)
{
	extents_erase(check->volume, check->node);
	int result = extents_await(check->volume, NULL, check->pace);

	object_drop_pages(check->home);
	check->volume->drop_pages(check->volume->connection.fd, check->node->id);
	return result;
}

static int mend_home(struct comparison *comparison)
{
	struct verification *check = comparison->check;

	if (!comparison->patches || read_through(comparison, patch_chunk) || write_patches(comparison) ||
	    check_home(check))
		return comparison->read_error ?: -EBADMSG;
	check->mended_from = comparison->differing;
	return clear_caches(check); /* which may have the damaged bytes as well */
}

int verify_file(struct verification *check)
{
	__attribute__((cleanup(comparison_release))) struct comparison comparison = {check};

	open_caches(&comparison);
	if (!comparison.cache_count)
		return check_home(check);
	comparison.chunk = allocate_aligned(OBJECT_ALIGN, CHUNK + OVERLAP);
	int result = comparison.chunk ? read_through(&comparison, compare_chunk) : -ENOMEM;
	if (result == -EBADMSG || (!result && comparison.read_error))
		return mend_home(&comparison);
	if (!result && comparison.differing) {
		check->bad_cache = comparison.differing;
		result = clear_caches(check);
	} else if (!result && check->bad_cache) {
		result = extents_await(check->volume, NULL, check->pace);
	}
	return result ?: comparison.cache_error;
}
