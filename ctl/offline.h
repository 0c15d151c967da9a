/* What the commands for an unmounted volume share: their options, and showing a job's findings and progress. */
#pragma once

#include "ctl/command.h"
#include "ctl/progress.h"
#include "ctl/terminal.h"
#include "tiers/offline/offline.h"

#include <limits.h>

/* clang-format off */
#define OFFLINE_OPTIONS \
	{"config", required_argument, NULL, 'c'}, \
	{"tier", required_argument, NULL, 'T'}, \
	{"cache", required_argument, NULL, 'C'}, \
	{"state", required_argument, NULL, 'S'}, \
	{"accept-loss", no_argument, NULL, 'A'}, \
	{"lose-tier", required_argument, NULL, 'L'}, \
	{"ignore-mismatch", no_argument, NULL, 'I'}
/* clang-format on */

#define OFFLINE_HELP                                                                                                   \
	"  -c, --config FILE   the volume's configuration\n"                                                           \
	"  --tier NAME=DIR     its tiers instead, with keigofs's --cache, --state and\n"                               \
	"                      --accept-loss\n"                                                                        \
	"  --lose-tier TIER    go on without a tier that is gone, and list its files\n"                                \
	"  --ignore-mismatch   go on with devices from different epochs\n"

struct offline {
	struct invocation *invocation;
	const char *file, *state;
	char *tiers[MAX_DEVICES], *lost[MAX_TIERS];
	unsigned tier_count;
	uint32_t caches; /* which of `tiers` are --cache */
	bool accept_loss;

	struct config *config;
	struct job job;
	struct progress bar;
	json_t *result; /* for --json; NULL without */
};

/* command_option(), less the options that all these commands have. */
int offline_option(struct offline *offline, const struct option *longs);

/* Reads the configuration and makes the job ready. Returns EXIT_DONE, or the status to exit with. */
int offline_begin(struct offline *offline);

/* Takes the job's result, and prints its failure, or its JSON, or the summary. Returns the status to exit with. */
PRINTF(4, 5) int offline_end(struct offline *offline, int result, bool healthy, const char *summary, ...);

/* "3 files in 1 directory, 1.50G". */
struct shown offline_totals(const struct job *job);
