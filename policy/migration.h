/* Which files change their home tier, and when. */
#pragma once

#include "policy/view.h"

/* The next value of `view->relieving`; take it before each plan. */
unsigned migration_relieving(const struct view *view);

/* Fills `actions` with moves, most urgent first, and returns their number; 0 too when out of memory.
 * Each file appears at most once, and all the moves together fit their targets once cached bytes give way: the mover
 * evicts for them as for a new file. */
size_t migration_plan(const struct view *view, const struct file_view *files, size_t count, struct action *actions,
		      size_t capacity);

/* Whether `file` would have to move for its level, were it not for lazy_moves. */
bool migration_is_deferred(const struct view *view, const struct file_view *file);

/* How many more moves or copies may start writing to `tier`; UINT_MAX without a limit. Emergencies do not ask. */
unsigned migration_spare_writers(const struct tier_view *tier);

/* The next value of view.level_life[L], now that a table has left level L, by deletion or a trivial move, at `age`. */
int64_t migration_level_life(int64_t estimate, int64_t age);

/* Likewise of view.level_carried[L]; `carried` if that was by a trivial move. */
double migration_level_carried(double estimate, bool carried);

/* Whether a move or copy for `reason` only makes things faster, and so keeps to worth_spare_rate(). */
bool migration_can_wait(enum reason reason);
