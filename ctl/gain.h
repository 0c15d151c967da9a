/* The share of reads and syncs that the faster tiers have kept off the last one since the worker started. */
#pragma once

#include "ctl/remote.h"

/* A share is negative if there were no requests, or it is not known. */
struct gain {
	double reads, spared_reads; /* requests for tables that no page cache served */
	double spared_lately;	    /* of the recent ones: today's point on the curve of `advise` */
	double syncs, spared_syncs;
	bool is_mapped;	  /* without keigofs, each fault would read far around itself, and so evict more */
	bool last_passes; /* many tables of the last tier are read by passthrough */

	/* Only where a tier's disk cannot tell its reads. */
	bool is_understated; /* some tables on the faster tiers use passthrough */
	bool is_blind;	     /* `last_passes`, so the share of reads is unknown */
};

struct gain gain_of(const json_t *status);
json_t *gain_to_json(const json_t *status);

/* One line of a panel. */
void gain_print(FILE *out, const json_t *status);

const json_t *status_last_tier(const json_t *status);
