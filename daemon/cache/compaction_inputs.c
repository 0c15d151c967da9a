#include "daemon/cache/compaction_inputs.h"

#include "daemon/core/heat.h"

/* A table from before this worker has no known range until its index has been read. */
enum {
	MOST_UNKNOWN = 256,  /* such tables that one new table looks into */
	MOST_SLOW_OPENS = 4, /* of them, those whose tail the cache lacks */
};

/* A table's place in its tree. */
struct tree_position {
	node_id directory;
	uint32_t family;
	int level;
};

/* The tables of the new table's tree that have been read, or have inherited. */
struct input_search {
	struct table_reader *warming;
	struct tree_position position; /* the new table's, in the directory of its MANIFEST */
	node_id last_directory, last_tree;
	struct node_list tables;
	uint64_t populated; /* levels, by any table */
	unsigned unknown_opens, slow_opens;
};

/* A tree may be spread over auxiliary directories. Tables come in runs of one directory, so the last answer is kept. */
static node_id tree_of(struct input_search *search, node_id directory)
{
	if (directory != search->last_directory) {
		AUTO_NODE struct node *node = node_get(search->warming->volume, directory);

		search->last_directory = directory;
		search->last_tree = node && !node->names.engine && node->names.owner ? node->names.owner : directory;
	}
	return search->last_tree;
}

static struct tree_position tree_position_of(struct node *node)
{
	LOCKED(&node->lock);
	bool is_in_tree = node->record.role == ROLE_TABLE && node->record.links && !node->open.writers;

	return (struct tree_position){node->parent, node->names.family, is_in_tree ? node->record.level : NO_LEVEL};
}

static bool may_be_warm(struct volume *volume, struct node *node, int64_t now)
{
	LOCKED(&node->lock);
	return node->cache.warming.is_warm || heat_of(volume, node, now) > 0;
}

static void find_candidates(struct input_search *search)
{
	struct volume *volume = search->warming->volume;
	AUTO_NODES struct node_list all = {0};
	int64_t now = clock_now();

	search->position = tree_position_of(search->warming->node);
	search->position.directory = tree_of(search, search->position.directory);
	int result = node_list_all(volume, &all);
	for (size_t i = 0; i < all.count && !result; i++) {
		struct node *node = all.nodes[i];
		struct tree_position position = tree_position_of(node);

		if (node == search->warming->node || position.level == NO_LEVEL ||
		    tree_of(search, position.directory) != search->position.directory ||
		    position.family != search->position.family)
			continue;
		search->populated |= UINT64_C(1) << position.level;
		if (may_be_warm(volume, node, now))
			result = node_list_add(&search->tables, node);
	}
}

static void search_release(struct input_search *search)
{
	node_list_clear(&search->tables);
}

/* Opens the table reader, unless the table is known to lie outside `range`, which may be NULL. */
static bool open_candidate(struct input_search *search, const struct key_range *range, struct table_reader *reader)
{
	struct node *node = reader->node;

	pthread_mutex_lock(&node->lock);
	const struct node_warming *known = &node->cache.warming;
	bool is_unknown = !table_reader_knows(node);
	bool meets = known->range && (!range || key_ranges_meet(known->range, range));
	reader->version = node->version;
	pthread_mutex_unlock(&node->lock);
	if (is_unknown ? search->unknown_opens++ >= MOST_UNKNOWN : !meets)
		return false;

	reader->volume = search->warming->volume;
	reader->object = table_reader_fast_object(reader->volume, node);
	reader->tail_at_any_cost = is_unknown && search->slow_opens < MOST_SLOW_OPENS;
	int result = table_reader_open(reader);
	if (reader->tail_was_slow) {
		search->slow_opens++;
		table_reader_keep_tail(reader);
	}
	return !result;
}

/* Remembers the mean heat of a block of this tree's last L0. Trees whose slots collide share one. */
static float *last_flush_heat(const struct input_search *search)
{
	struct volume_cache *cache = &search->warming->volume->cache;

	return &cache->flush_heat[(search->position.directory * 31 + search->position.family) %
				  ARRAY_SIZE(cache->flush_heat)];
}

/* The mean heat of a block of L0. */
static double heat_of_l0(struct input_search *search)
{
	double heat = 0, blocks = 0;

	for (size_t i = 0; i < search->tables.count; i++) {
		AUTO_TABLE_READER struct table_reader table = {.node = search->tables.nodes[i]};

		if (tree_position_of(table.node).level == 0 && open_candidate(search, NULL, &table)) {
			heat += table_heat(&table.source, NULL);
			blocks += (double)table.index.count;
		}
	}
	return blocks > 0 ? heat / blocks : 0;
}

double compaction_inputs_inherit(struct table_reader *warming, float *heat)
{
	__attribute__((cleanup(search_release))) struct input_search search = {warming};
	AUTO_FREE struct key_range *range = key_range_of(&warming->source);
	double total = 0;

	if (range)
		find_candidates(&search);
	uint64_t levels = inherit_levels(search.populated, search.position.level);
	for (size_t i = 0; i < search.tables.count; i++) {
		AUTO_TABLE_READER struct table_reader table = {.node = search.tables.nodes[i]};
		int level = tree_position_of(table.node).level;

		if (level != NO_LEVEL && levels >> level & 1 && open_candidate(&search, range, &table))
			total += inherit(&table.source, &warming->index, range, heat);
	}
	/* The tables of L0 are being compacted, so their heat is final. It predicts that of the next flush. */
	if (levels & search.populated & 1)
		*last_flush_heat(&search) = (float)heat_of_l0(&search);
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
	__attribute__((cleanup(search_release))) struct input_search search = {warming};

	find_candidates(&search);
	double living = heat_of_l0(&search), dead = *last_flush_heat(&search);
	return MAX(living, dead);
}
