#include "daemon/cache/compaction_inputs.h"

#include "daemon/core/heat.h"

/* A table from before this worker has no known range until its index has been read. */
enum {
	MOST_STRANGERS = 256,	 /* such tables that one new table looks into */
	MOST_SLOW_STRANGERS = 4, /* of them, those whose tail the cache lacks */
};

/* A table's place in its tree. */
struct seat {
	node_id directory;
	uint32_t family;
	int level;
};

/* The tables of the new table's tree that have been read, or have inherited. */
struct kin {
	struct table_reader *warming;
	struct seat seat; /* the new table's, in the directory of its MANIFEST */
	node_id last_directory, last_tree;
	struct node_list tables;
	uint64_t populated; /* levels, by any table */
	unsigned strangers, slow_strangers;
};

/* A tree may be spread over auxiliary directories. Tables come in runs of one directory, so the last answer is kept. */
static node_id tree_of(struct kin *kin, node_id directory)
{
	if (directory != kin->last_directory) {
		AUTO_NODE struct node *node = node_get(kin->warming->volume, directory);

		kin->last_directory = directory;
		kin->last_tree = node && !node->names.engine && node->names.owner ? node->names.owner : directory;
	}
	return kin->last_tree;
}

static struct seat seat_of(struct node *node)
{
	LOCKED(&node->lock);
	bool is_seated = node->record.role == ROLE_TABLE && node->record.links && !node->io.writers;

	return (struct seat){node->names.parent, node->names.family, is_seated ? node->record.level : NO_LEVEL};
}

static bool may_be_warm(struct volume *volume, struct node *node, int64_t now)
{
	LOCKED(&node->lock);
	return node->cache.warming.is_warm || heat_of(volume, node, now) > 0;
}

static void find_kin(struct kin *kin)
{
	struct volume *volume = kin->warming->volume;
	AUTO_NODES struct node_list all = {0};
	int64_t now = clock_now();

	kin->seat = seat_of(kin->warming->node);
	kin->seat.directory = tree_of(kin, kin->seat.directory);
	int result = node_list_all(volume, &all);
	for (size_t i = 0; i < all.count && !result; i++) {
		struct node *node = all.nodes[i];
		struct seat seat = seat_of(node);

		if (node == kin->warming->node || seat.level == NO_LEVEL ||
		    tree_of(kin, seat.directory) != kin->seat.directory || seat.family != kin->seat.family)
			continue;
		kin->populated |= UINT64_C(1) << seat.level;
		if (may_be_warm(volume, node, now))
			result = node_list_add(&kin->tables, node);
	}
}

static void kin_release(struct kin *kin)
{
	node_list_clear(&kin->tables);
}

/* Opens the table reader, unless the table is known to lie outside `range`, which may be NULL. */
static bool open_relative(struct kin *kin, const struct key_range *range, struct table_reader *reader)
{
	struct node *node = reader->node;

	pthread_mutex_lock(&node->lock);
	const struct node_warming *known = &node->cache.warming;
	bool is_stranger = !table_reader_knows(node);
	bool meets = known->range && (!range || key_ranges_meet(known->range, range));
	reader->version = node->version;
	pthread_mutex_unlock(&node->lock);
	if (is_stranger ? kin->strangers++ >= MOST_STRANGERS : !meets)
		return false;

	reader->volume = kin->warming->volume;
	reader->object = table_reader_fast_object(reader->volume, node);
	reader->tail_at_any_cost = is_stranger && kin->slow_strangers < MOST_SLOW_STRANGERS;
	int result = table_reader_open(reader);
	if (reader->tail_was_slow) {
		kin->slow_strangers++;
		table_reader_keep_tail(reader);
	}
	return !result;
}

/* Remembers the mean heat of a block of this tree's last L0. Trees whose slots collide share one. */
static float *flush_memory(const struct kin *kin)
{
	struct volume_cache *cache = &kin->warming->volume->cache;

	return &cache->flush_heat[(kin->seat.directory * 31 + kin->seat.family) % ARRAY_SIZE(cache->flush_heat)];
}

/* The mean heat of a block of L0. */
static double heat_of_l0(struct kin *kin)
{
	double heat = 0, blocks = 0;

	for (size_t i = 0; i < kin->tables.count; i++) {
		AUTO_TABLE_READER struct table_reader table = {.node = kin->tables.nodes[i]};

		if (seat_of(table.node).level == 0 && open_relative(kin, NULL, &table)) {
			heat += table_heat(&table.source, NULL);
			blocks += (double)table.index.count;
		}
	}
	return blocks > 0 ? heat / blocks : 0;
}

double compaction_inputs_inherit(struct table_reader *warming, float *heat)
{
	__attribute__((cleanup(kin_release))) struct kin kin = {warming};
	AUTO_FREE struct key_range *range = key_range_of(&warming->source);
	double total = 0;

	if (range)
		find_kin(&kin);
	uint64_t levels = inherit_levels(kin.populated, kin.seat.level);
	for (size_t i = 0; i < kin.tables.count; i++) {
		AUTO_TABLE_READER struct table_reader table = {.node = kin.tables.nodes[i]};
		int level = seat_of(table.node).level;

		if (level != NO_LEVEL && levels >> level & 1 && open_relative(&kin, range, &table))
			total += inherit(&table.source, &warming->index, range, heat);
	}
	/* The tables of L0 are being compacted, so their heat is final. It predicts that of the next flush. */
	if (levels & kin.populated & 1)
		*flush_memory(&kin) = (float)heat_of_l0(&kin);
	if (total > 0) {
		LOCKED(&warming->node->lock);
		warming->node->cache.warming.is_warm = true;
	}
	return total;
}

bool compaction_inputs_is_flush(struct node *node)
{
	LOCKED(&node->lock);
	return node->record.level == 0 && node->names.creator_kind != CONTEXT_COMPACTION &&
	       node->names.tag.kind != CONTEXT_COMPACTION;
}

double compaction_inputs_flush_heat(struct table_reader *warming)
{
	__attribute__((cleanup(kin_release))) struct kin kin = {warming};

	find_kin(&kin);
	double living = heat_of_l0(&kin), dead = *flush_memory(&kin);
	return MAX(living, dead);
}
