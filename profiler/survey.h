/* What a profile takes over from a configuration. */
#pragma once

#include "profiler/profile.h"

/* Fills in the tiers of a zeroed profile, all but their measurements, and keeps the settings that are not a tier's.
 * Looks at each directory and writes to none. */
MUST_CHECK int survey_tiers(struct profile *profile, const struct config *config, struct error *error);
