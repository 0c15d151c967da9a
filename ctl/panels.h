/* The parts of a screen that `status` and `top` share. Each draws from a status reply. */
#pragma once

#include "ctl/remote.h"
#include "ctl/text_table.h"

/* The mount's health, its problems, and a line on the daemon. */
void panel_heading(FILE *out, const json_t *status, bool in_detail);

/* One row a tier: space, hit ratio, writers, moves. */
void panel_tiers(FILE *out, const json_t *status, bool in_detail);

/* One row for each role and level that has files, one column a tier. */
void panel_contents(FILE *out, const json_t *status, bool in_detail);

/* The number of pending moves, and a row for each running one. */
void panel_moves(FILE *out, const json_t *status);

/* Prints a label in the margin, and the text, escaped and folded, beside it. */
PRINTF(4, 5) void panel_line(FILE *out, enum style style, const char *label, const char *format, ...);

/* The member `key`; -1 if it is null. */
double member_share(const json_t *object, const char *key);
