/* Follows the info LOG of RocksDB, Speedb, LevelDB or goleveldb, to tell a new table's level before the MANIFEST
 * does. Calls on one reader must not overlap. Its memory is fixed. */
#pragma once

#include "common/role.h"
#include "policy/lsm/options_file.h"

enum { INFOLOG_LINE_LIMIT = 1024 }; /* the rest of a longer line is ignored */

struct infolog;

struct table_origin {
	struct context context;	       /* CONTEXT_NONE if nothing is known; a compaction's level may be NO_LEVEL */
	bool from_l0;		       /* a compaction that has inputs in L0 */
	char family[FAMILY_NAME_SIZE]; /* "default" unless the LOG names another */
};

/* Returns NULL when out of memory. */
struct infolog *infolog_create(void);
void infolog_destroy(struct infolog *log);

/* Takes the file's next bytes, cut anywhere. It may start in mid-file, and carry on into the next LOG. */
void infolog_feed(struct infolog *log, const void *bytes, size_t length);

/* The job behind table `number`. Ask at the table's first write or fallocate, with the LOG fed up to then.
 * `thread` created the table (0 if unknown), and `thread_kind` is lsm_thread_kind() of its name. */
struct table_origin infolog_origin(const struct infolog *log, uint64_t number, uint64_t thread,
				   enum context_kind thread_kind);

/* For a table whose creator is unknown: gives it to a compaction that has begun, or finished a table, and has no next
 * one yet. infolog_origin() then answers with that. `reserved` is the length of the table's first fallocate, or 0. */
void infolog_assign(struct infolog *log, uint64_t number, uint64_t reserved);

/* Whether it is the LOG of LevelDB itself, and not of a port such as goleveldb. */
bool infolog_is_leveldb(const struct infolog *log);

/* Whether LevelDB, whose one background thread has no name, is in a compaction. */
bool infolog_leveldb_is_compacting(const struct infolog *log);

/* How many lines have said that writes are slowed or stopped. No line says that they no longer are. */
uint64_t infolog_stalls(const struct infolog *log);
