/* Which tier a file belongs on, and where a new one goes. */
#pragma once

#include "policy/view.h"

/* The tier that `file` belongs on, room and health aside: that of its pin, of its rule, the fastest whose `holds`
 * names it, or else the first without `holds`. A tier that keeps no files or is draining passes it to the next.
 * NO_TIER only if no tier keeps files. */
int placement_home(const struct view *view, const struct file_view *file);

/* The tier whose `holds` has "best", if it keeps files and has a slower one to compete with; or NO_TIER. */
int placement_contested_tier(const struct view *view);

/* Whether `file` belongs on the contested tier only for as long as it earns its room there. */
bool placement_is_contested(const struct view *view, const struct file_view *file);

/* Where such a file belongs otherwise. */
int placement_home_below(const struct view *view, const struct file_view *file);

/* The tier that `file` would start on now, room and health aside: its home, unless its level is closed. */
int placement_start(const struct view *view, const struct file_view *file);

/* Whether `file` may be opened by passthrough, which pins it to its tier and hides its reads. On the contested tier
 * that is allowed only while the volume is small, or where the user has set a budget for it. */
bool placement_may_hold(const struct view *view, const struct file_view *file);

/* The bytes at a watermark. Marks are shares of what files can have: others may have filled the file system, and the
 * WAL has its reserve. */
uint64_t placement_mark(const struct tier_view *tier, double share);

/* The mark up to which a tier takes files back. */
double placement_return_share(const struct config *config);

/* Whether files may be sent to `tier`. */
bool placement_is_open(const struct tier_view *tier);

/* Whether `tier` has no `holds`, and so fills in order. */
bool placement_takes_any(const struct tier_view *tier);

/* The tier to try at each `turn` below tier_count: `first`, the slower ones, and then the faster, nearest first. */
int placement_in_turn(const struct view *view, int first, unsigned turn);

/* Whether `file` lies below a tier that asks for it. Tiers that merely fill in order ask for nothing, and the
 * contested one only for what would earn its room. */
bool placement_is_spilled(const struct view *view, const struct file_view *file);

struct placement {
	int tier;      /* NO_TIER: no tier is available */
	bool fits;     /* false: none has room for the expected size, and this one has the most */
	bool spilled;  /* its own tier is full or unavailable */
	bool diverted; /* stall relief chose the tier: remember it for file_view.diverted */
};

/* The tier for a new file that is expected to reach `file->size`: its own, or else the next slower with room, or else
 * the nearest faster. With `file->home` set, it is the tier to continue on after that one filled. */
struct placement placement_choose(const struct view *view, const struct file_view *file);

/* What the tier that takes flushes could hold of them if it were empty; 0 if that is the last tier. */
uint64_t placement_burst_capacity(const struct view *view);

/* The bytes of deeper tables on that tier, which would move down to make way for L0. */
uint64_t placement_burst_yield(const struct view *view, const struct file_view *files, size_t count);

/* The bytes of flushes that the tier could take now, given that yield. Each table in L0 costs every lookup, so this
 * falls to nothing as reads come to outweigh writes. */
uint64_t placement_burst_room(const struct view *view, uint64_t yield);

/* What a file of `role` could take on `tier` if the whole cache there were evicted. */
uint64_t placement_room(const struct tier_view *tier, enum role role);

struct device_view {
	bool available;
	uint64_t free;
	unsigned writers; /* files being written, and moves */
	double busy;
	uint64_t used;
};

/* The least busy device with room for `size`, or else the one with the most room; -1 if none is available.
 * Among equally busy ones that are not getting full it is the one that has least, so that later reads are spread. */
int placement_device(const struct device_view *devices, unsigned count, uint64_t size);
