#include "policy/wal.h"

/* The default write_buffer_size of LevelDB, and of RocksDB. */
#define LEVELDB_MEMTABLE (4 * MIB)
#define USUAL_MEMTABLE (64 * MIB)
#define ROOM_FOR_UNKNOWN (16 * USUAL_MEMTABLE)
/* A WAL that ended below this was cut short by a flush, and says nothing of the next. */
#define SMALLEST_TELLING MIB
/* The most that an engine is expected to write between two observations of its WAL. */
#define MOST_AHEAD (256 * MIB)

enum { OPTIONS_GROWTH = 4 }; /* by which a run may exceed the memtables of the last */

uint64_t wal_likely_size(const struct wal_outlook *outlook)
{
	return outlook->follows ? MAX(outlook->previous, outlook->announced) : 0;
}

bool wal_is_known(const struct wal_outlook *outlook)
{
	return outlook->follows && (outlook->memtables || wal_likely_size(outlook) >= SMALLEST_TELLING);
}

/* The quarter is for the framing of records, and for the batch that fills the memtable. */
uint64_t wal_room_for_memtables(uint64_t bytes)
{
	return bytes > UINT64_MAX / 2 ? UINT64_MAX : bytes + bytes / 4;
}

uint64_t wal_safe_room(const struct wal_outlook *outlook)
{
	uint64_t most = MAX(wal_likely_size(outlook), outlook->memtables);

	if (!wal_is_known(outlook))
		return MAX(ROOM_FOR_UNKNOWN, MIN(outlook->memtables, UINT64_MAX / OPTIONS_GROWTH) * OPTIONS_GROWTH);
	return outlook->memtables ? wal_room_for_memtables(most) : 2 * most;
}

uint64_t wal_first_allocation(const struct wal_outlook *outlook)
{
	if (outlook->writes_options && !wal_is_known(outlook))
		return wal_room_for_memtables(outlook->memtables ?: USUAL_MEMTABLE);
	if (outlook->memtables)
		return wal_safe_room(outlook);
	/* A manual compaction may have cut the last WAL short. */
	return MAX(wal_safe_room(outlook), wal_room_for_memtables(MAX(outlook->usual, LEVELDB_MEMTABLE)));
}

uint64_t wal_room_ahead(uint64_t size)
{
	return size + MIN(size / 4, MOST_AHEAD);
}

bool wal_may_displace(const struct file_view *file)
{
	return file->movable && file->size && !file->held && !file->damaged && file->pin == NO_TIER &&
	       file->rule == NO_TIER && file->role != ROLE_META;
}

/* Closed WALs, archived or not, are read at most once more. Tables follow, from the deepest level up. */
static int turn_of(const struct file_view *file)
{
	if (!role_is_immutable(file->role))
		return 0;
	return file->rank == NO_RANK ? 1 : 1 + MAX_LEVELS - file->rank;
}

int wal_compare_displaced(const void *left, const void *right)
{
	const struct file_view *a = left, *b = right;

	return turn_of(a) != turn_of(b) ? turn_of(a) - turn_of(b) : (a->id > b->id) - (a->id < b->id);
}
