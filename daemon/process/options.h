/* The command line, as a user types it or as mount(8) passes it. */
#pragma once

#include "common/config.h"

enum { EXIT_USAGE = 2 };

/* The strings belong to argv. */
struct options {
	enum { ACTION_MOUNT, ACTION_CHECK, ACTION_HELP, ACTION_VERSION, ACTION_WORKER } action;
	const char *file;
	const char *state;
	const char *mountpoint;
	char *tiers[MAX_DEVICES];
	unsigned tier_count;
	uint32_t caches; /* which of `tiers` are --cache */
	char *lost[MAX_TIERS];
	unsigned lost_count;
	bool ignore_mismatch;
	bool ignore_unmounted;
	bool by_mount; /* the arguments have the form that mount(8) passes */
	bool foreground;
	bool accept_loss;
	bool block_device;
	bool no_restart;
	char mount_options[1024]; /* those meant for the kernel, each behind a comma */
	unsigned handover_fd;	  /* ACTION_WORKER */
};

/* Fails only for wrong usage. */
MUST_CHECK int options_parse(int argc, char **argv, struct options *options, struct error *error);

void options_print_help(FILE *out);
