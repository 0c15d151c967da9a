/* A trace of the engine's reads, taken by standing in for pread(). Files are told apart by descriptor, so it suits
 * read-only phases of an engine that keeps its tables open. */
#pragma once

#include "common/util.h"

void trace_start(void);

/* Ends the trace, once no thread reads any more. Returns the highest share of its reads that any fixed choice of
 * 4 KiB blocks within `space` bytes could have served, or 0 if there was no read.
 *
 * A read that spans k blocks credits each with 1/k, and the blocks with most credit are chosen. That counts partly
 * covered reads in part, so the figure is an upper bound: no cache looks better against it than it is. */
double trace_best_hit_ratio(uint64_t space);
