#include "policy/route.h"

#include "policy/view.h"

/* Bounds on the measured round trip. The probe does less work than a real request, so a lower figure is too hopeful,
 * and a higher one only shows that the machine was busy. */
#define LEAST_ROUND_TRIP (20 * MICROSECOND)
#define MOST_ROUND_TRIP (40 * MICROSECOND)
#define HICCUP (40 * MILLISECOND)
#define AMPLE_TABLE (80 * MIB)

/* One pass over the rules. */
struct pass {
	const struct route_facts *facts;
	struct route_decision decision;
};

/* The first unanswered question is recorded, and voids the result of the pass. So a question is put to the caller only
 * if the rules reach it. */
static bool ask(struct pass *pass, enum route_question question)
{
	if (!(pass->facts->answered & question) && !pass->decision.question)
		pass->decision.question = question;
	return pass->facts->yes & question;
}

static bool reads_directly(struct pass *pass)
{
	return !pass->facts->is_mapped && ask(pass, ASK_CLIENT);
}

/* Passthrough holds a table in place for as long as it is open. On a quick last tier that costs nothing. On the first
 * tier it takes from a budget, which cannot count mapped tables. */
static bool reads_may_pass(struct pass *pass, int tier, bool is_last_quick)
{
	const struct route_facts *facts = pass->facts;

	if (is_last_quick && tier == facts->last_tier)
		return true;
	if (facts->is_mapped)
		return false;
	if (facts->passthrough == PASSTHROUGH_ALL && facts->is_o_direct && tier == facts->last_tier)
		return true;
	return tier == 0 && ask(pass, ASK_WITHIN_BUDGET) &&
	       ((is_last_quick && !ask(pass, ASK_FIFO)) || ask(pass, ASK_MAY_HOLD));
}

static enum route table_reader_route(struct pass *pass)
{
	const struct route_facts *facts = pass->facts;

	if (reads_directly(pass)) {
		ask(pass, ASK_LAST_QUICK); /* only to keep the measurement fresh, since the cache goes by it too */
		return ROUTE_SERVED;
	}
	if (facts->is_empty || facts->home_tier == NO_TIER || facts->has_writers || ask(pass, ASK_WHOLLY_CACHED) ||
	    !ask(pass, ASK_HOME_CAN_PASS))
		return ROUTE_SERVED;
	bool is_in_place = ask(pass, ASK_OWN_TIER) && facts->own_tier == facts->home_tier;
	bool is_last_quick = ask(pass, ASK_PLACED_FOR_GOOD) && ask(pass, ASK_LAST_QUICK);
	/* A table that is due to move is served, so that its readers follow it. But on a quick last tier, serving costs
	 * more than an optional move up would gain. */
	bool may_stay =
		is_in_place || (is_last_quick && facts->home_tier == facts->last_tier && ask(pass, ASK_CONTESTED));

	return may_stay && reads_may_pass(pass, facts->home_tier, is_last_quick) ? ROUTE_PASSTHROUGH : ROUTE_SERVED;
}

static bool is_read_on_tier(struct pass *pass, int tier, bool is_last_quick)
{
	return reads_directly(pass) || reads_may_pass(pass, tier, is_last_quick);
}

/* Only the output of a flush or a compaction has a bounded size, and passthrough needs its tier chosen at the open.
 * LevelDB's thread has no name, but its LOG gives the level. RocksDB may log a compaction after its first table. */
static bool is_foreseeable(struct pass *pass)
{
	if (pass->facts->is_mapped)
		return ask(pass, ASK_BESIDE_WAL);
	return ask(pass, ASK_BY_ENGINE_JOB) && ask(pass, ASK_LEVEL_SURE);
}

/* Passthrough cannot spill, so the room is secured first. Where the table's own tier lacks it, LevelDB still writes a
 * quick last tier by passthrough far faster than the first tier through the daemon. */
static bool secures_room(struct pass *pass, bool is_last_quick)
{
	if (ask(pass, ASK_FITS_OWN_TIER))
		return ask(pass, TRY_OWN_TIER);
	return pass->facts->is_mapped && is_last_quick && ask(pass, ASK_CONTESTED) && ask(pass, TRY_LAST_TIER);
}

/* RocksDB makes few, large writes, so a table that will be cached is served, which fills the cache from them. LevelDB
 * writes each block by a call of its own, and gains from passthrough even if the daemon has to read the table back. */
static enum route new_table_route(struct pass *pass)
{
	const struct route_facts *facts = pass->facts;
	bool has_tier = ask(pass, ASK_OWN_TIER);
	int tier = facts->own_tier;
	bool is_last_quick = ask(pass, ASK_LAST_QUICK) && (!reads_directly(pass) || facts->last_tier == 0);
	bool gains = (is_last_quick && tier == facts->last_tier) ||
		     (tier == 0 && is_read_on_tier(pass, tier, is_last_quick)) ||
		     (facts->is_mapped && !facts->is_o_direct);
	bool was_placed = facts->home_tier != NO_TIER && !(facts->yes & (TRY_OWN_TIER | TRY_LAST_TIER));

	if (gains && has_tier && !was_placed && is_foreseeable(pass) && secures_room(pass, is_last_quick)) {
		pass->decision.reads_back = !is_read_on_tier(pass, facts->home_tier, is_last_quick);
		return ROUTE_PASSTHROUGH;
	}
	/* A table that will be read from the tier's page cache is kept out of the mount's. */
	return is_read_on_tier(pass, tier, is_last_quick) ? ROUTE_SERVED_UNCACHED : ROUTE_SERVED;
}

/* Only a write-only open may bypass the page cache, because any other can be mapped. */
static enum route table_route(struct pass *pass)
{
	const struct route_facts *facts = pass->facts;
	bool is_new = !facts->reads && facts->is_empty;

	if (facts->passthrough == PASSTHROUGH_OFF || facts->passthrough == PASSTHROUGH_WAL)
		return is_new && reads_directly(pass) ? ROUTE_SERVED_UNCACHED : ROUTE_SERVED;
	if (!facts->writes)
		return table_reader_route(pass);
	return is_new ? new_table_route(pass) : ROUTE_SERVED;
}

/* A client's WAL is served, because the direct route, which is faster still, is granted only from there. */
static enum route wal_writer_route(struct pass *pass)
{
	const struct route_facts *facts = pass->facts;
	bool may_go_direct = !facts->reads && ask(pass, ASK_CLIENT);

	if (!may_go_direct && facts->passthrough != PASSTHROUGH_OFF && ask(pass, TRY_WAL_ROOM))
		return ROUTE_PASSTHROUGH;
	return facts->reads ? ROUTE_SERVED : ROUTE_SERVED_UNCACHED;
}

/* The kernel answers a clash of routes on one inode with EIO, so the first open decides for those that overlap it. */
static enum route best_route(struct pass *pass)
{
	const struct route_facts *facts = pass->facts;

	if (facts->has_passed_opens)
		return facts->is_stranded || !ask(pass, ASK_HOME_CAN_PASS) ? ROUTE_SERVED_STRANDED : ROUTE_PASSTHROUGH;
	if (facts->has_uncached_writers)
		return ROUTE_SERVED_UNCACHED;
	if (facts->has_opens || facts->is_setid)
		return ROUTE_SERVED;
	if (facts->is_wal && facts->writes)
		return wal_writer_route(pass);
	return facts->is_table ? table_route(pass) : ROUTE_SERVED;
}

/* A new table that will be read exactly is written past the mount's page cache too, and so stays in its tier's. */
static bool is_exact(struct pass *pass)
{
	const struct route_facts *facts = pass->facts;
	bool is_new = !facts->reads && facts->is_empty && !facts->has_opens;

	return facts->is_table && !facts->is_setid && !facts->is_o_direct && (is_new || !facts->has_writers) &&
	       ask(pass, ASK_EXACT);
}

struct route_decision route_decide(const struct route_facts *facts)
{
	struct pass pass = {.facts = facts};
	enum route route = best_route(&pass);

	if (route == ROUTE_SERVED && is_exact(&pass))
		route = ROUTE_SERVED_UNCACHED;
	pass.decision.route = route;
	return pass.decision;
}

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
	return MAX(2 * MAX(outlook->usual, outlook->largest),
		   outlook->is_like_others ? 0 : MIN(route_safe_room(outlook), AMPLE_TABLE));
}
