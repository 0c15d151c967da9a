#include "policy/key_trees.h"

#include "policy/placement.h"
#include "policy/ranking.h"

/* The tables and blob files of one directory. */
struct database {
	size_t count;
	uint64_t tables, blobs;
};

static struct database measure_database(const struct ranked *files, size_t count)
{
	struct database database = {0};

	for (; database.count < count && files[database.count].file->directory == files->file->directory;
	     database.count++) {
		const struct file_view *file = files[database.count].file;

		if (!file->checkpoint_only)
			*(file->role == ROLE_BLOB ? &database.blobs : &database.tables) += file->size;
	}
	return database;
}

/* The thresholds for becoming a key tree are stricter than those for staying one, so that the answer does not flap. */
static bool is_key_tree(struct database database, bool was, uint64_t room)
{
	if (was)
		return database.blobs > database.tables / 2 && database.tables <= room;
	return database.blobs > database.tables && database.tables <= room / 4 * 3;
}

void key_trees_find(const struct view *view, struct file_view *files, size_t count,
		    void (*changed)(void *context, uint64_t directory, bool is_key_tree), void *context)
{
	int tier = placement_contested_tier(view);
	uint64_t room = tier == NO_TIER ? 0 : placement_mark(&view->tiers[tier], placement_return_share(view->config));
	bool has_any = false;
	size_t found = 0;

	for (size_t i = 0; i < count; i++)
		has_any |= files[i].role == ROLE_BLOB || files[i].is_key_tree;
	AUTO_FREE struct ranked *ranked = has_any ? calloc(count, sizeof(*ranked)) : NULL;
	if (!ranked)
		return;
	for (size_t i = 0; i < count; i++)
		if (role_is_immutable(files[i].role))
			ranked[found++] = (struct ranked){&files[i], (double)files[i].directory};
	ranking_sort(ranked, found);
	for (size_t first = 0; first < found;) {
		struct database database = measure_database(ranked + first, found - first);
		bool was = ranked[first].file->is_key_tree, is = room && is_key_tree(database, was, room);

		if (is != was)
			changed(context, ranked[first].file->directory, is);
		room -= is ? database.tables : 0;
		while (database.count--)
			files[ranked[first++].file - files].is_key_tree = is;
	}
}
