/* Further operations on the checksum of tiers/copy.h. */
#pragma once

#include "tiers/copy.h"

/* Forgets the bytes past the first `length`. That works within the last block of OBJECT_ALIGN bytes; elsewhere it
 * returns false and changes nothing. */
MUST_CHECK bool digest_cut(struct digest *digest, uint64_t length);

/* As copy_checksum(), but through the page cache, which it leaves as it is: for bytes that have just been written.
 * `object` is not OBJECT_UNCACHED. */
MUST_CHECK int digest_paged(struct object *object, uint64_t size, struct pace pace, uint64_t *checksum);
