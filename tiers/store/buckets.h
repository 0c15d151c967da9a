/* The steps of opening the store that differ for a device in an object store. Each sets the survey's error, but for
 * buckets_make_catalog(). */
#pragma once

#include "tiers/store/private.h"

/* Finds and opens the catalog, once the local directories have been examined. Sends no request. */
MUST_CHECK int buckets_examine(struct survey *survey, struct tier_dir *dir);

/* Refuses a catalog on a device that the volume would go without. */
MUST_CHECK int buckets_check_host(struct survey *survey, const struct tier_dir *dir);

/* Asks each store that is joining whose it is, and if need be whether it has every file. Writes nothing. */
MUST_CHECK int buckets_check(struct survey *survey);

/* For a new device, once the local ones have been prepared: gives it an empty catalog; and later, once that has its
 * marker, puts one in the store. */
MUST_CHECK int buckets_make_catalog(struct survey *survey, struct tier_dir *dir);
MUST_CHECK int buckets_mark_store(struct survey *survey, struct tier_dir *dir);
