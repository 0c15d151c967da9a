#include "daemon/place/tail.h"

#include "daemon/core/space.h"
#include "policy/lsm/table_layout.h"
#include "tiers/bucket/bucket.h"

#include <errno.h>

enum {
	GUESSED_SHARE = 64, /* of a file, at most, is kept without knowing that it is the tail */
	SLACK_SHARE = 8,    /* of a tail is added, since RocksDB expects it to be as long as those of other tables */
	HOST_SHARE = 2,	    /* of their tier may be taken by tails; further ones are cached like any bytes */
};

/* 0 if the file is of no known kind. */
static uint64_t tail_length(struct object *source, uint64_t size)
{
	struct table_end end = {.file_size = size};
	struct table_layout layout;
	AUTO_FREE char *bytes = NULL;
	int result;

	while ((result = table_layout_read(&end, &layout)) == -EAGAIN) {
		free(bytes);
		bytes = malloc(end.wanted);
		if (!bytes || object_read(source, bytes, end.wanted, size - end.wanted) != (ssize_t)end.wanted)
			return 0;
		end.bytes = (struct bytes){(const void *)bytes, end.wanted};
	}
	return result ? 0 : less_or_zero(size, layout.tail_start);
}

static uint64_t room_for_tails(const struct volume *volume, const struct drive *target)
{
	const struct layout *layout = volume->layout;
	const struct drive *host = volume->drives[target->device->host->index];
	int index = host ? layout_index(layout, host->tier) : -1;
	uint64_t size = index < 0 ? 0 : MIN(space_of_tier(volume, layout, index).size, (uint64_t)host->ceiling);

	return less_or_zero(size / HOST_SHARE, bucket_local_bytes(target->device->bucket));
}

uint64_t tail_to_keep(struct volume *volume, struct node *node, struct object *source, const struct drive *target)
{
	struct record record = node_record(node);

	if (!role_is_immutable(record.role))
		return 0;
	/* A blob file has only a footer there. */
	uint64_t tail = record.role == ROLE_TABLE ? tail_length(source, record.size) : 1;
	if (record.role == ROLE_TABLE)
		tail = MAX(tail + tail / SLACK_SHARE, MIN(TAIL_GUESS, record.size / GUESSED_SHARE));
	tail = record.size - round_down(less_or_zero(record.size, tail), OBJECT_ALIGN);
	return tail <= MIN(room_for_tails(volume, target), (uint64_t)TAIL_LIMIT) ? tail : 0;
}
