/* The tick: ten times a second it measures writers, load and hit ratios, and when anything has changed it plans. It
 * copies no bytes itself. */
#pragma once

#include "daemon/core/volume.h"

MUST_CHECK int tick_start(struct volume *volume);
void tick_stop(struct volume *volume);

/* Waits until the caches have been set up for the present tiers and settings. */
void tick_await_layout(struct volume *volume);

/* Brings sizes and counters up to date with what was done by passthrough and on the direct route. */
void tick_observe(struct volume *volume);

/* Plans at once, on what the MANIFESTs say now. Returns as plan_round(). */
MUST_CHECK int tick_plan_now(struct volume *volume);

/* Whether moves are wanted that a failing tier keeps from happening. */
bool tick_is_blocked(const struct volume *volume);
