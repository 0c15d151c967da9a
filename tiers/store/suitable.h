/* Keeping files and the map off file systems that would lose them (tiers/suitability.h). */
#pragma once

#include "tiers/store/private.h"

/* Refuses a directory that is about to become a device for files, or the map's, on such a file system. A device that
 * the volume already has only gets its `flaw` set, so that its files can still be read and moved off it. Call it after
 * the directories have been matched, and before anything else is written. */
MUST_CHECK int suitable_check(struct survey *survey);
