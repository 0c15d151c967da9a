/* The marker: the file by which a directory is known as a device of a volume. */
#pragma once

#include "tiers/map/admin.h"

#define MARKER_FILE "keigofs.tier"
#define MARKER_DRAFT MARKER_FILE ".new"

/* The number of components in a cache's mount point. `path` is the marker_hash() of the cache's path. */
struct cache_place {
	uint32_t path, depth;
};

struct marker {
	unsigned format;
	char volume_id[VOLUME_ID_SIZE];
	uint32_t device;
	char tier[TIER_NAME_SIZE];

	/* On a cache: the marker_hash() of the first path that keeps files. It tells a cache whose other devices are
	 * not mounted from one that is left over from another volume. 0 elsewhere. */
	uint32_t serves;
	/* On a device that keeps files. */
	struct cache_place caches[MAX_DEVICES];
	unsigned cache_count;
	/* Also there: the tier of each device that keeps files, so that a rebuild can tell when one is left out. */
	char members[MAX_DEVICES][TIER_NAME_SIZE];
	unsigned member_count;
};

/* Never 0. */
uint32_t marker_hash(const char *path);
bool marker_equal(const struct marker *a, const struct marker *b);

/* -ENOENT if there is none; -EBADMSG if it is damaged; -EPROTONOSUPPORT, with `format` set, if it is too new. */
MUST_CHECK int marker_read(int directory, struct marker *marker);
/* Atomic and durable. */
MUST_CHECK int marker_write(int directory, const struct marker *marker);

/* Random, so that a device that was given up is never mistaken for a later one. */
MUST_CHECK int marker_new_device_id(uint32_t *id);
MUST_CHECK int marker_new_volume_id(char id[VOLUME_ID_SIZE]);
