#include "policy/route.h"

/* Two threads that wake each other do less than a request does; and a slower trial tells of load, not of the machine.
 */
#define LEAST_ROUND_TRIP (20 * MICROSECOND)
#define MOST_ROUND_TRIP (40 * MICROSECOND)
#define HICCUP (40 * MILLISECOND)
#define AMPLE_TABLE (80 * MIB)

/* Every served read pays a round trip and only a hit saves the device's time, so with half of them hits the two break
 * even at twice the round trip. But a round trip takes a processor, and waits for a device overlap. */
enum { ROUND_TRIPS_PER_READ = 4 };

bool route_cache_repays(unsigned reads, int64_t elapsed, int64_t round_trip)
{
	int64_t cost = MAX(round_trip, LEAST_ROUND_TRIP);

	return elapsed > HICCUP + (int64_t)reads * ROUND_TRIPS_PER_READ * MIN(cost, MOST_ROUND_TRIP);
}

/* The tiers' page caches take the place of the mount's, and they count against the daemon's memory. A sidecar with a
 * small limit would therefore take most of the database's page cache away. */
bool route_reads_exactly(const struct read_outlook *outlook)
{
	return outlook->tables > outlook->memory && 2 * outlook->tables > outlook->fast_tier + outlook->memory &&
	       outlook->fast_tier >= outlook->memory && outlook->own_memory >= outlook->memory / 2;
}

uint64_t route_likely_size(const struct table_outlook *outlook)
{
	return 2 * outlook->usual;
}

/* RocksDB may merge a whole database into one table, and may flush what no WAL has shown. */
uint64_t route_safe_room(const struct table_outlook *outlook)
{
	if (outlook->has_small_jobs)
		return 8 * MAX(outlook->usual, outlook->largest);
	if (!outlook->memtables || outlook->memtables > UINT64_MAX / 2)
		return UINT64_MAX;
	return MAX(8 * outlook->usual, outlook->memtables + outlook->volume + outlook->below);
}

/* LevelDB's flush is no larger than its WAL, and a compaction's output no larger than earlier outputs. Only the first
 * compaction can exceed both, by merging several flushes, and small tables get enough for that. */
uint64_t route_allocation(const struct table_outlook *outlook)
{
	if (!outlook->has_small_jobs)
		return UINT64_MAX;
	return MAX(2 * MAX(outlook->usual, outlook->largest), MIN(route_safe_room(outlook), AMPLE_TABLE));
}
