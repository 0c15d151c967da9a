#include "daemon/names/level.h"

#include "daemon/names/engine.h"
#include "policy/migration.h"

static void note_departure(struct volume *volume, const struct node *node, bool is_carried)
{
	int level = node->record.level;

	if (level == NO_LEVEL || node->open.writers || (!node->names.listed && node->names.guessed))
		return;
	volume->names.level_life[level] =
		migration_level_life(volume->names.level_life[level], clock_now() - node->names.level_since);
	volume->names.level_carried[level] = migration_level_carried(volume->names.level_carried[level], is_carried);
}

void level_note_departure(struct volume *volume, const struct node *node)
{
	note_departure(volume, node, false);
}

void level_set(struct volume *volume, struct node *node, int level)
{
	if (level == node->record.level || node->record.role != ROLE_TABLE)
		return;
	if (level > node->record.level)
		note_departure(volume, node, true);
	node->record.level = level;
	node->names.level_since = clock_now();
	node->row_stale = true;
	volume_request_plan(volume);
}

void level_note_written(struct node *node)
{
	node->names.level_since = clock_now();
}

void level_set_listed(struct volume *volume, struct node *table, struct table_place place)
{
	LOCKED(&table->lock);
	table->names.family = place.family;
	level_set(volume, table, place.level);
	table->names.listed = true;
	volume_request_plan(volume); /* ranks may have shifted, even if its level has not */
}

bool level_find(struct volume *volume, struct node *node)
{
	AUTO_NODE struct node *directory = engine_directory(volume, node);
	struct table_place place;

	pthread_mutex_lock(&node->lock);
	uint64_t number = node->names.kind == LSM_TABLE ? node->names.number : 0;
	pthread_mutex_unlock(&node->lock);
	if (!directory || !number)
		return false;
	struct engine *engine = directory->names.engine;
	pthread_mutex_lock(&engine->lock);
	bool found = engine->manifest && manifest_find(engine->manifest, number, &place);
	pthread_mutex_unlock(&engine->lock);
	if (found)
		level_set_listed(volume, node, place);
	return found;
}

int level_rank(struct volume *volume, struct node *node)
{
	AUTO_NODE struct node *directory = engine_directory(volume, node);

	pthread_mutex_lock(&node->lock);
	int level = node->record.level;
	uint32_t family = node->names.family;
	pthread_mutex_unlock(&node->lock);
	if (!directory)
		return level;
	LOCKED(&directory->names.engine->lock);
	return directory->names.engine->manifest ? manifest_rank(directory->names.engine->manifest, family, level)
						 : level;
}

void level_note_wal(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	uint64_t number = node->names.kind == LSM_WAL ? node->names.number : 0;
	pthread_mutex_unlock(&node->lock);
	AUTO_NODE struct node *directory = number ? engine_directory(volume, node) : NULL;
	if (!directory)
		return;
	LOCKED(&directory->names.engine->lock);
	forecast_note_wal(&directory->names.engine->forecast, number);
}

void level_note_reopened(struct volume *volume, struct node *node, pid_t thread)
{
	struct table_place place;

	pthread_mutex_lock(&node->lock);
	uint64_t number = node->names.kind == LSM_TABLE ? node->names.number : 0;
	pthread_mutex_unlock(&node->lock);
	AUTO_NODE struct node *directory = number ? engine_directory(volume, node) : NULL;
	if (!directory)
		return;
	struct engine *engine = directory->names.engine;
	LOCKED(&engine->lock);
	if (engine->manifest && manifest_state(engine->manifest).is_pebble &&
	    manifest_find(engine->manifest, number, &place))
		forecast_note_reopened(&engine->forecast, number, place, thread, clock_now());
}
