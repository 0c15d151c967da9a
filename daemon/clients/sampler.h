/* Feeds the sample of reads, from both routes, to the models of other sizes (policy/sizing.h) and of the page
 * cache (policy/page_cache.h). Every call is
 * thread-safe. Its lock comes after the client table's, and before volume->table. */
#pragma once

#include "common/sample.h"

struct file_view;
struct sampler;
struct volume;

enum { CURVE_POINTS = 9 };

/* The forecast hit ratio for first tiers of half to eight times today's size; negative until enough has been read. */
struct size_curve {
	uint64_t data, samples;
	double share; /* of the extents, that are in the sample */
	struct {
		double factor, hit_ratio;
		uint64_t size;
	} points[CURVE_POINTS];
};

struct sampler *sampler_create(struct volume *volume); /* NULL if memory is short */
void sampler_destroy(struct sampler *sampler);

/* For a lookup that the daemon has served. The flags are those of sample_offer(). It takes no lock. */
void sampler_offer(struct sampler *sampler, uint64_t file, uint64_t offset, uint64_t length, uint32_t flags);

/* Takes what a client has added to its ring since `taken`, and tells it the limit. The ring may hold anything. */
void sampler_drain(struct sampler *sampler, struct sample_ring *ring, uint64_t *taken);

/* Likewise for the served reads, once the clients' counts are in. Then it calls disk_reads_update(). */
void sampler_update(struct sampler *sampler);

/* The process has opened a table for buffered reads, so it is its page cache that is modelled. */
void sampler_set_reader(struct sampler *sampler, pid_t process);

/* Tells it what the volume holds. */
void sampler_set_files(struct sampler *sampler, const struct file_view *files, size_t count);

void sampler_forecast(struct sampler *sampler, struct size_curve *forecast);
