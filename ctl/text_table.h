/* Tables whose columns line up. Cells are escaped, so a file name may be passed as it is. */
#pragma once

#include "ctl/terminal.h"

struct table;

/* `headings` are separated by "|". One that starts with ">" is aligned to the right. One that starts with "?"
 * (before any ">") is left out if the terminal is too narrow, the last such first. */
struct table *table_create(const char *headings);

/* Each fills the next cell; a row ends with its last column. */
PRINTF(2, 3) void table_add(struct table *table, const char *format, ...);
PRINTF(3, 4) void table_add_styled(struct table *table, enum style style, const char *format, ...);
void table_add_bar(struct table *table, unsigned width, double share, double second_share);

/* Prints the rows added since the last call; the first call also prints the headings. Columns only ever widen,
 * so a long listing can be printed as it arrives. */
void table_flush(struct table *table, FILE *out);

/* Flushes the table and frees it. */
void table_finish(struct table *table, FILE *out);

/* Frees the table, which may be NULL, and prints nothing. */
void table_destroy(struct table *table);
