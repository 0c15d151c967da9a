/* The running checksum of tiers/copy.h. The last block is buffered and not yet hashed, so that digest_cut() can drop
 * it. */
#include "tiers/digest.h"

#include <errno.h>
#include <string.h>
#include <xxhash.h>

enum { PAGED_PIECE = 128 * 1024 }; /* stays in the processor's cache between the read and the hash */

struct digest {
	XXH3_state_t *state, *scratch;
	uint64_t hashed;
	size_t held;
	char tail[OBJECT_ALIGN];
};

struct digest *digest_create(void)
{
	struct digest *digest = malloc(sizeof(*digest));

	if (!digest)
		return NULL;
	digest->state = XXH3_createState();
	digest->scratch = XXH3_createState();
	digest->hashed = digest->held = 0;
	if (digest->state && digest->scratch && XXH3_64bits_reset(digest->state) == XXH_OK)
		return digest;
	digest_destroy(digest);
	return NULL;
}

static void hash(struct digest *digest, const void *bytes, size_t size)
{
	XXH3_64bits_update(digest->state, bytes, size);
	digest->hashed += size;
}

/* `tail` always holds the last block, whole or partial, and starts at a multiple of OBJECT_ALIGN. */
void digest_add(struct digest *digest, const void *bytes, size_t size)
{
	size_t room = sizeof(digest->tail) - digest->held;
	const char *rest = bytes;

	if (size > room) {
		size_t passing = room + round_down(size - room - 1, OBJECT_ALIGN);

		hash(digest, digest->tail, digest->held);
		hash(digest, rest, passing);
		digest->held = 0;
		rest += passing;
		size -= passing;
	}
	if (size)
		memcpy(digest->tail + digest->held, rest, size);
	digest->held += size;
}

bool digest_cut(struct digest *digest, uint64_t length)
{
	if (length < digest->hashed || length - digest->hashed > digest->held)
		return false;
	digest->held = length - digest->hashed;
	return true;
}

uint64_t digest_value(const struct digest *digest)
{
	XXH3_copyState(digest->scratch, digest->state);
	XXH3_64bits_update(digest->scratch, digest->tail, digest->held);
	return XXH3_64bits_digest(digest->scratch);
}

void digest_destroy(struct digest *digest)
{
	if (!digest)
		return;
	XXH3_freeState(digest->state);
	XXH3_freeState(digest->scratch);
	free(digest);
}

static int add_paged(struct digest *digest, struct object *object, uint64_t size, struct pace pace)
{
	AUTO_FREE char *buffer = malloc(PAGED_PIECE);

	if (!buffer)
		return -ENOMEM;
	for (uint64_t done = 0; done < size;) {
		int64_t verdict = pace.next ? pace.next(pace.context, done) : 0;
		ssize_t got = verdict < 0 ? verdict : object_read(object, buffer, MIN(size - done, PAGED_PIECE), done);

		if (got <= 0)
			return got ? (int)got : -EBADMSG;
		digest_add(digest, buffer, got);
		done += got;
	}
	return 0;
}

int digest_paged(struct object *object, uint64_t size, struct pace pace, uint64_t *checksum)
{
	struct digest *digest = digest_create();
	int result = digest ? add_paged(digest, object, size, pace) : -ENOMEM;

	if (!result)
		*checksum = digest_value(digest);
	digest_destroy(digest);
	return result;
}
