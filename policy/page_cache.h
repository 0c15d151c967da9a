/* A model of the page cache that an engine would have without keigofs, fed with a sample of its lookups
 * (common/sample.h). It tells how many of the reads that faster tiers served would really have reached the last.
 *
 * That is fewer than reach the faster tiers' disks: a block may be in memory both from its home and from the cache, the
 * daemon takes memory too, and a tier in memory has no disk that could count. */
#pragma once

#include "common/sample.h"

enum { PAGE_CACHE_EXTENTS = 4096 };

struct page_cache {
	uint32_t limit, offered_limit; /* of the hashes in the model, and in the sample that it is fed */

	/* The most recently read first. Linux keeps two lists, but its misses come out close to those of one. */
	struct page_cache_extent {
		uint32_t file, hash, bytes;
	} extents[PAGE_CACHE_EXTENTS];
	unsigned count;
	uint64_t bytes;

	/* Of recent lookups; these fade together. */
	double samples, buffered_samples;
	double misses;	     /* of the model */
	double faster, last; /* served by those tiers */
};

struct page_cache_scene {
	uint64_t room;	/* for the page cache */
	uint64_t taken; /* of that, by the daemon */
	uint64_t data;
	uint32_t limit; /* of the hashes in the sample */
};

/* One lookup of the sample, which stands for `weight` of them. Start with a zeroed model. */
void page_cache_add(struct page_cache *cache, const struct page_cache_scene *scene, const struct sample *sample,
		    double weight);

/* Lookups in or out of the sample, that the faster tiers and the last have served. */
void page_cache_count(struct page_cache *cache, uint64_t faster, uint64_t last);

/* Of the faster tiers' recent lookups, the share that the last tier would have had to serve; 1 while nothing is known.
 */
double page_cache_spared_share(const struct page_cache *cache);
