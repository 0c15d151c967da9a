/* The marker: the file by which a directory is known as a device of a volume. */
#pragma once

#include "tiers/map/admin.h"

#define MARKER_FILE "keigofs.tier"
#define MARKER_DRAFT MARKER_FILE ".new"

struct marker {
	unsigned format;
	char volume_id[VOLUME_ID_SIZE];
	uint32_t device;
	char tier[TIER_NAME_SIZE];
};

/* -ENOENT if there is none; -EBADMSG if it is damaged; -EPROTONOSUPPORT, with `format` set, if it is too new. */
MUST_CHECK int marker_read(int directory, struct marker *marker);
/* Atomic and durable. */
MUST_CHECK int marker_write(int directory, const struct marker *marker);

/* Random, so that a device that was given up is never mistaken for a later one. */
MUST_CHECK int marker_new_device_id(uint32_t *id);
MUST_CHECK int marker_new_volume_id(char id[VOLUME_ID_SIZE]);
