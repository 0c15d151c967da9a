/* The checksum of tiers/copy.h. */
#include "tiers/copy.h"

#include <xxhash.h>

struct digest *digest_create(void)
{
	XXH3_state_t *state = XXH3_createState();

	if (state)
		XXH3_64bits_reset(state);
	return (struct digest *)state;
}

void digest_add(struct digest *digest, const void *bytes, size_t size)
{
	XXH3_64bits_update((XXH3_state_t *)digest, bytes, size);
}

uint64_t digest_value(const struct digest *digest)
{
	return XXH3_64bits_digest((const XXH3_state_t *)digest);
}

void digest_destroy(struct digest *digest)
{
	XXH3_freeState((XXH3_state_t *)digest);
}
