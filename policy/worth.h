/* Files and cached extents compete for a tier by their *worth*: the requests a second that the slower tiers are spared
 * for each MiB held. Bytes that are read or written in bulk count as requests too. */
#pragma once

#include "policy/view.h"

/* In bulk, this many bytes cost a device as much as one lookup: 7 KiB on SATA flash, 42 KiB on a cloud volume. */
enum { BYTES_PER_REQUEST = 32 << 10 };

/* By this factor a rival must be worth more, so that equals do not change places. */
static const double WORTH_MARGIN = 1.25;

/* Confidence bounds, of about two standard deviations, on the true rate behind a count of random reads. */
double reads_at_least(double reads);
double reads_at_most(double reads);

/* The worth of `size` bytes that have gathered `heat`, if each of those reads is a request saved. */
double worth_of_heat(const struct view *view, double heat, uint64_t size);

/* How much longer `file` can be expected to last: as long as tables of its level do, or as it has already. */
int64_t worth_life(const struct view *view, const struct file_view *file);

/* Whether engines have written anything in the last moments. */
bool worth_is_writing(const struct view *view);

/* Whether compaction is running, and can be expected to delete `file` in the usual time of its level. */
bool worth_is_passing(const struct view *view, const struct file_view *file);

/* Whether that is so, and `file` will most likely be gone before it is a heat half-life old. */
bool worth_is_fleeting(const struct view *view, const struct file_view *file);

/* What having all of `file` on the contested tier saves in reads, where the extent cache would otherwise keep its hot
 * blocks. Those count at the price of their room, since that is all that they would cost there. */
double worth_of_reads(const struct view *view, const struct file_view *file);

/* What a level saves by being written to the tier and compacted from it, if its tables last for `life`. */
double worth_of_turnover(int64_t life);

/* What `file` saves by staying on the contested tier, the move that would take it away included. */
double worth_of_staying(const struct view *view, const struct file_view *file);

/* What it would save by being cached whole or moved there, less the cost of fetching it. May be negative. */
double worth_of_fetching(const struct view *view, const struct file_view *file, double reads);

/* The bytes a second that moves and copies which can wait may read from or write to `tier`; 0: no limit.
 * While engines keep it busy, that is a small share of their work there and of what faster tiers spare it. */
uint64_t worth_spare_rate(const struct view *view, unsigned tier);
