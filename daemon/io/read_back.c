#include "daemon/io/read_back.h"

#include "daemon/core/tuning.h"
#include "daemon/durability/durability.h"
#include "tiers/digest.h"

#include <errno.h>

static int read_through(struct volume *volume, struct node *node, struct digest *digest)
{
	AUTO_OBJECT struct object *paged = NULL;
	AUTO_FREE void *buffer = allocate_aligned(OBJECT_ALIGN, BULK_PIECE);
	struct object_name name = node_object(node, OBJECT_HOME);
	uint64_t size = node_record(node).size;
	bool is_stored = true;

	int result = buffer ? object_open(node->home->device, &name, 0, &paged) : -ENOMEM;
	if (result)
		return result;
	for (uint64_t offset = 0; offset < size; offset += BULK_PIECE) {
		size_t length = MIN(BULK_PIECE, size - offset);

		if (object_read(paged, buffer, length, offset) != (ssize_t)length)
			return -EIO;
		digest_add(digest, buffer, length);
		is_stored =
			is_stored && volume->store_pages(volume->connection.fd, node->id, buffer, length, offset) == 0;
	}
	node->io.pages_stale = !is_stored;
	return 0;
}

void read_back_written(struct volume *volume, struct node *node)
{
	struct record record = node_record(node);

	/* The daemon did not see the engine's sync, so it syncs again now that no passthrough writer is left. */
	if (!record.links || !record.size || record.durability != DURABLE_ENTRY || durability_sync_bytes(volume, node))
		return;
	struct digest *digest = digest_create();
	if (digest && read_through(volume, node, digest) == 0)
		durability_regain_track(node, digest);
	else
		digest_destroy(digest);
}
