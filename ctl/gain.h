/* The share of reads and syncs that the faster tiers have kept off the last one since the worker started. */
#pragma once

#include "ctl/remote.h"

/* A share is negative if there were no requests, or it is not known. */
struct gain {
	double reads, spared_reads; /* lookups in tables, that no page cache served */
	double syncs, spared_syncs;
	/* Reads by passthrough are not seen. */
	bool is_understated; /* some tables on the faster tiers use passthrough */
	bool is_blind;	     /* so do many on the last tier, so the share of reads is unknown */
};

struct gain gain_of(const json_t *status);
json_t *gain_to_json(const json_t *status);

/* One line of a panel. */
void gain_print(FILE *out, const json_t *status);

const json_t *status_last_tier(const json_t *status);
