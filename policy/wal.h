/* The room that a WAL needs, and who gives way to it.
 *
 * A WAL on passthrough cannot continue on another tier, so it may take that route only where the most that it can
 * grow to has room. Engines begin the next WAL while the last is still open, and that one tells what to expect. The
 * first WAL of a run comes before the engine has written down its options, and only those of the last run are known. */
#pragma once

#include "policy/view.h"

/* What is known of a WAL as it is opened. */
struct wal_outlook {
	bool follows;	     /* its engine has another WAL open for writing */
	uint64_t previous;   /* the size of that one */
	uint64_t announced;  /* its room, with what the engine reserved */
	uint64_t memtables;  /* the most that one WAL covers, by the engine's OPTIONS file; 0: not known */
	bool writes_options; /* its engine is RocksDB, which writes that file before it takes a write */
	uint64_t usual;	     /* the size of the volume's larger recent WALs */
};

/* The size that it will probably reach; 0 if nothing is known. */
uint64_t wal_likely_size(const struct wal_outlook *outlook);

/* Whether anything tells how large it can get. */
bool wal_is_known(const struct wal_outlook *outlook);

/* The room with which it is safe on passthrough. */
uint64_t wal_safe_room(const struct wal_outlook *outlook);

/* What to allocate for it before it takes passthrough. This is at least the safe room, except for RocksDB's first WAL
 * of a run: that gets more a moment later if the new OPTIONS file calls for it. */
uint64_t wal_first_allocation(const struct wal_outlook *outlook);

/* The most that a WAL takes while it fills memtables of `bytes`. */
uint64_t wal_room_for_memtables(uint64_t bytes);

/* How much room is held for a WAL of `size` that is written by passthrough. */
uint64_t wal_room_ahead(uint64_t size);

/* Whether `file` may be moved off its tier to make room for a file that can go nowhere else. */
bool wal_may_displace(const struct file_view *file);

/* Orders such files for qsort(), the first to go first. */
int wal_compare_displaced(const void *left, const void *right);
