/* How much room each tier's cache has, and which tables are cached whole. policy/extents.h decides what stays. */
#pragma once

#include "policy/view.h"

/* `heat` after `elapsed`. */
double cache_cool(double heat, int64_t elapsed, int64_t half_life);

/* The bytes that the cache may take on `tier` now. */
uint64_t cache_room(const struct view *view, unsigned tier);

/* Whether `tier` caches at all; and the fastest that does, or NO_TIER. */
bool cache_is_on(const struct view *view, int tier);
int cache_first_tier(const struct view *view);

/* Whether `tier` is short of its `hit_ratio`. */
bool cache_misses_too_often(const struct view *view, int tier);

/* Fills `actions` with the tables to cache whole, hottest first, and returns their number; 0 too when out of memory. */
size_t cache_plan(const struct view *view, const struct file_view *files, size_t count, struct action *actions,
		  size_t capacity);
