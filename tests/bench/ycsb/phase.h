/* One stretch of one workload. */
#pragma once

#include "tests/bench/ycsb/records.h"

#include <jansson.h>

enum operation { READ, UPDATE, INSERT, SCAN, READ_MODIFY_WRITE, LOAD, OPERATION_COUNT };

struct workload {
	const char *name;
	unsigned percent[OPERATION_COUNT]; /* all 0: no client runs */
	bool latest;			   /* the newest records are the popular ones */
	bool settles;			   /* ends when no compaction is due */
};

struct phase {
	const struct workload *workload;
	const char *label;   /* NULL: none */
	const char *command; /* for the shell, in place of a workload; NULL: none */
	unsigned threads;
	unsigned in_flight;  /* requests, through the asynchronous queue; 0: each thread makes one call at a time */
	unsigned max_groups; /* of that queue; 0: its default */
	double seconds;	     /* the phase ends after these, */
	uint64_t operations; /* or, unless 0, after these instead */
	double rate;	     /* at which operations fall due; 0: each when the last has ended */
	double skew;
	double from, to; /* the share of the records that it uses */
	double shift;	 /* the share of them by which the popularity ranks are rotated */
	double tick;	 /* seconds between the points of its timeline; 0: none */
};

/* Reads "WORKLOAD[,SETTING=VALUE]..." or "run[,label=TEXT]:COMMAND", and cuts up `whole` doing so. Ends the program if
 * it is wrong. */
struct phase phase_parse(char *whole);

/* Reads a number from `low` to `high`, or ends the program. */
double number_parse(const char *name, const char *text, double low, double high);

/* Runs the phase and returns its figures. Each thread's choices follow from `seed`. */
json_t *phase_run(const struct phase *phase, struct records *records, uint64_t seed);
