#include "common/counters.h"

const struct counter_info tier_counters[TIER_COUNTER_COUNT] = {
	[TIER_READS] = {"reads", "Reads on the served and direct routes"},
	[TIER_READ_BYTES] = {"read_bytes", "Bytes read on the served and direct routes"},
	[TIER_WRITTEN_BYTES] = {"written_bytes", "Bytes that programs wrote, on any route"},
	[TIER_SYNCS] = {"syncs", "File syncs that came through the mount"},
	[TIER_DIRECT_SYNCS] = {"direct_syncs", "WAL syncs on the direct route"},
	[TIER_LOOKUPS] = {"lookups", "Foreground table reads that this tier or its page cache served"},
	[TIER_LOOKUPS_BELOW] = {"lookups_below", "Those that a slower tier or its page cache served"},
	[TIER_HITS] = {"hits", "Foreground table reads that this tier served"},
	[TIER_MISSES] = {"misses", "Foreground table reads that fell to a slower tier"},
	[TIER_DISK_READS] = {"disk_reads",
			     "Reads of its disks, less those that memory would have served without keigofs"},
	[TIER_BLOCK_HITS] = {"block_hits", "Reads that cached extents served"},
	[TIER_MOVES_IN] = {"moves_in", "Files moved here"},
	[TIER_MOVED_IN_BYTES] = {"moved_in_bytes", "Bytes of files moved here"},
	[TIER_MOVED_OUT_BYTES] = {"moved_out_bytes", "Bytes of files moved away"},
	[TIER_COPIES] = {"copies_made", "Tables that were cached here whole"},
	[TIER_COPIED_BYTES] = {"copied_bytes", "Bytes written to the cache here"},
	[TIER_EVICTIONS] = {"evictions", "Segments of the cache that were freed"},
	[TIER_BLOCKS_ADMITTED] = {"blocks_admitted", "Extents cached here"},
	[TIER_BLOCKS_EVICTED] = {"blocks_evicted", "Cached extents dropped to make room"},
	[TIER_SPILLS] = {"spills", "Files that belonged here and went elsewhere for lack of room"},
	[TIER_ERRORS] = {"errors", "Calls on its devices that failed"},
};

const struct counter_info volume_counters[VOLUME_COUNTER_COUNT] = {
	[COUNT_TABLE_BYTES] = {"table_bytes", "Bytes of new tables that a MANIFEST has since listed"},
	[COUNT_WELL_PLACED_BYTES] = {"well_placed_bytes", "Those first written on the tier that their level calls for"},
	[COUNT_TAGGED_TABLES] = {"tagged_tables", "Tables that had a context tag before their first byte"},
	[COUNT_UNTAGGED_TABLES] = {"untagged_tables", "Tables that had none"},
	[COUNT_DIRECT_READS] = {"direct_reads", "Table reads on the direct route"},
	[COUNT_DIRECT_WALS] = {"direct_wals", "WALs written on the direct route"},
	[COUNT_MOVES_FAILED] = {"moves_failed", "Moves and copies that ended in an error"},
	[COUNT_MOVES_ABORTED] = {"moves_aborted", "Moves and copies given up because the file changed or went"},
	[COUNT_MOVES_HELD_BACK] = {"moves_held_back", "Moves and copies that waited for a tier's writer limit"},
	[COUNT_BAD_COPIES] = {"bad_copies", "Cached extents dropped as damaged"},
	[COUNT_WAL_JOURNALS] = {"wal_journals", "WALs whose syncs were written in place, into a journal"},
	[COUNT_BORROWED_BYTES] = {"borrowed_bytes", "Bytes of cache given up to new files"},
	[COUNT_MOVES_AVOIDED_BYTES] = {"moves_avoided_bytes", "Bytes of tables deleted while their move was put off"},
	[COUNT_STALLS] = {"stalls", "Write stalls seen coming or under way"},
	[COUNT_WRITER_WAITS] = {"writer_waits",
				"Calls on a WAL that waited for keigofs, and not just for their device"},
	[COUNT_DIVERTED_FILES] = {"diverted_files", "Tables sent to another tier to relieve a stall"},
	[COUNT_ROLLBACKS] = {"rollbacks", "Diverted tables moved back"},
	[COUNT_PREFILLED_BYTES] = {"prefilled_bytes", "Bytes offered to the cache as their table was written or moved"},
};

void histogram_add(struct histogram *histogram, int64_t duration)
{
	uint64_t microseconds = (duration + MICROSECOND - 1) / MICROSECOND;
	unsigned bucket = microseconds <= 1 ? 0 : 64 - __builtin_clzll(microseconds - 1);

	counter_add(&histogram->buckets[MIN(bucket, LATENCY_BUCKETS - 1U)], 1);
	counter_add(&histogram->nanoseconds, duration);
}
