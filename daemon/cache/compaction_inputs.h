/* Finds the tables that a new one was made from, and the heat that they leave it. No engine says which they are in
 * time, so they are taken to be those of its own level and of the one above whose keys overlap its own. Only the thread
 * of warmer.c makes the calls that take a table reader. */
#pragma once

#include "daemon/cache/table_reader.h"

/* Adds what an open table reader's table inherits to `heat`, which has an element for each block. Returns the total. */
double compaction_inputs_inherit(struct table_reader *warming, float *heat);

/* Whether the table was written from memory, and so has no ancestor. */
bool compaction_inputs_is_flush(struct node *node);

/* For such a table: how often each block may expect to be read, going by the flushes before it. */
double compaction_inputs_flush_heat(struct table_reader *warming);
