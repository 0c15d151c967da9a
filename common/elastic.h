/* The arithmetic of the elastic buffer: how far RocksDB's five write limits are lifted, and how fast writers may go as
 * the buffer fills. The RocksDB adapter applies it, and `keigoctl advise` prints it.
 *
 * It is all inline, and both C and C++, because the adapter may be compiled into a program outside this tree. */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum { LIMIT_MEMTABLES, LIMIT_L0_SLOWDOWN, LIMIT_L0_STOP, LIMIT_SOFT_PENDING, LIMIT_HARD_PENDING, WRITE_LIMIT_COUNT };

static const char *const write_limit_names[WRITE_LIMIT_COUNT] = {
	"max_write_buffer_number",
	"level0_slowdown_writes_trigger",
	"level0_stop_writes_trigger",
	"soft_pending_compaction_bytes_limit",
	"hard_pending_compaction_bytes_limit",
};

/* One column family. A limit of 0 is off, and stays so. */
struct write_limits {
	uint64_t memtable_size;
	uint64_t values[WRITE_LIMIT_COUNT];
};

/* One database. */
struct elastic_budget {
	uint64_t memory;   /* for all of its memtables */
	uint64_t room;	   /* for its L0 tables */
	uint64_t wal_size; /* its max_total_wal_size, which elastic_lift() may set */
};

enum {
	ELASTIC_MEMORY_SHARE = 4,    /* all databases of a process together get under this fraction of its memory */
	ELASTIC_WAL_SHARE = 4,	     /* each waiting memtable keeps a WAL: those get this fraction of the tier */
	ELASTIC_MOST_MEMTABLES = 64, /* every lookup searches each memtable, */
	ELASTIC_MOST_TABLES = 200,   /* and each table in L0 */
	ELASTIC_LEVEL_MULTIPLIER =
		10, /* RocksDB counts a byte that waits once for each byte that it will be merged with */
	ELASTIC_DEFAULT_WAL_FACTOR = 4, /* RocksDB's default max_total_wal_size, over the size of all memtables */
};

static inline uint64_t elastic_least(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

/* The memory for one database's memtables. It is half of what the process's other databases, which have `taken` bytes,
 * leave, so that any number of them fit. `own_cap` is the program's limit on all memtables, or 0. */
static inline uint64_t elastic_memory(uint64_t memory_limit, uint64_t taken, uint64_t own_cap, uint64_t room)
{
	uint64_t pool = memory_limit / ELASTIC_MEMORY_SHARE;
	uint64_t memory = elastic_least((pool - elastic_least(pool, taken)) / 2, room / ELASTIC_WAL_SHARE);

	return own_cap ? elastic_least(memory, own_cap) : memory;
}

/* The most that the families' memtables can take. */
static inline uint64_t elastic_memtable_bytes(const struct write_limits *families, size_t count)
{
	uint64_t bytes = 0;

	for (size_t i = 0; i < count; i++)
		bytes += families[i].memtable_size * families[i].values[LIMIT_MEMTABLES];
	return bytes;
}

/* Writers are slowed when L0 fills `room`, and stopped only at twice that. */
static inline void elastic_lift_family(struct write_limits *family, uint64_t memory, uint64_t room)
{
	uint64_t size = family->memtable_size ? family->memtable_size : UINT64_MAX;
	uint64_t tables = elastic_least(room / size, ELASTIC_MOST_TABLES);
	uint64_t pending = tables * size * ELASTIC_LEVEL_MULTIPLIER;
	const uint64_t lifted[WRITE_LIMIT_COUNT] = {elastic_least(memory / size, ELASTIC_MOST_MEMTABLES), tables,
						    2 * tables, pending, 2 * pending};

	for (size_t i = 0; i < WRITE_LIMIT_COUNT; i++)
		if (family->values[i] && family->values[i] < lifted[i])
			family->values[i] = lifted[i];
}

/* Gives each family an equal part of the budget. No limit falls, and lifting again changes nothing.
 *
 * With several families, a WAL is kept until each has flushed, up to max_total_wal_size. The default for that grows
 * with the number of memtables and would fill the tier, so it is then fixed at what it was, or at the memory if that is
 * more. */
static inline void elastic_lift(struct write_limits *families, size_t count, struct elastic_budget *budget)
{
	uint64_t before = elastic_memtable_bytes(families, count), usual_wal_size = ELASTIC_DEFAULT_WAL_FACTOR * before;
	uint64_t spare = budget->memory - elastic_least(budget->memory, before);

	for (struct write_limits *family = families; family < families + count; family++) {
		uint64_t own = elastic_memtable_bytes(family, 1);

		/* One family may have more than its part already, which leaves less to spare for the others. */
		elastic_lift_family(family, elastic_least(budget->memory / count, own + spare), budget->room / count);
		spare -= elastic_memtable_bytes(family, 1) - own;
	}
	if (count > 1 && !budget->wal_size && elastic_memtable_bytes(families, count) > before)
		budget->wal_size = usual_wal_size > budget->memory ? usual_wal_size : budget->memory;
}

/* The bytes a second that writers may add to a part of the buffer: the memtables, or L0. `used` is how far it is past
 * the program's own limit, `left` how much further it can go, and `drain` the speed of the jobs that empty it.
 *
 * There is no limit until it is half full. From there the rate falls with the room, so it settles wherever it meets
 * what the jobs can sustain. It never reaches 0: behind it stand the lifted limits themselves. */
static inline double elastic_rate(double used, double left, double drain)
{
	const double at_half = 2, least = 1.0 / 16; /* times `drain` */

	return used <= 0 || used <= left ? INFINITY : drain * fmax(at_half * left / used, least);
}
