/* A new volume is made on all of its tiers or on none. */
#pragma once

#include "tiers/store/private.h"

/* Refuses a tier that the new volume would have to do without. Only a declared cache may be left out, and only while
 * its disk is late or still has an earlier volume's cache. */
MUST_CHECK int new_volume_check(struct survey *survey);

/* Removes what a failed attempt has made. The map is closed; `state_missing` is how many components of its directory
 * did not exist before. Only directories that are empty are removed, so nobody else's file can go with them. */
void new_volume_undo(const struct survey *survey, unsigned state_missing);
