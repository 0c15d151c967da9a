#include "daemon/names/guess.h"

#include "daemon/names/engine.h"
#include "daemon/names/level.h"

enum { MOST_UNFINISHED = 64 };

struct guess {
	enum guess_stage stage;
	uint64_t number, reserved;
	pid_t creator, alias;
	enum context_kind kind; /* of the creator's work */
	struct context tag;

	struct table_origin origin;
	uint32_t family;
	bool into_base; /* whichever level that is by now */
};

static bool is_known(struct context context)
{
	return context.kind != CONTEXT_NONE && context.level != NO_LEVEL;
}

static void set_family(struct guess *guess, const struct family *family)
{
	if (!family)
		return;
	guess->family = family->id;
	guess->into_base =
		guess->origin.from_l0 && family->options.dynamic_levels && family->options.style == STYLE_LEVELED;
}

/* A creator in another pid namespace has no readable name. But RocksDB calls fallocate on a compaction's output and not
 * on a flush's, so the first call on the table tells which it is. */
static void learn_habits(struct habits *habits, struct guess *guess)
{
	habits->names_threads |= guess->kind != CONTEXT_NONE;
	if (guess->creator || guess->stage == TABLE_OPENED)
		return;
	habits->reserves_outputs |= guess->stage == TABLE_RESERVED;
	if (habits->reserves_outputs)
		guess->kind = guess->stage == TABLE_RESERVED ? CONTEXT_COMPACTION : CONTEXT_FLUSH;
}

/* Guesses from the engine's LOG. Returns whether to ask the forecast too, which is pointless for a table that an
 * application's own thread creates. */
static bool ask_log(struct volume *volume, struct engine *engine, struct guess *guess)
{
	LOCKED(&engine->lock);
	learn_habits(&engine->habits, guess);
	if (guess->kind == CONTEXT_FLUSH)
		guess->origin.context = (struct context){CONTEXT_FLUSH, 0};
	if (engine->log) {
		if (!guess->creator && guess->stage != TABLE_OPENED && guess->kind != CONTEXT_FLUSH)
			infolog_assign(engine->log, guess->number, guess->reserved);
		guess->origin = infolog_origin(engine->log, guess->number, guess->alias, guess->kind);
		if (guess->creator && infolog_leveldb_is_compacting(engine->log))
			callers_note_background(volume->callers, guess->creator);
	}
	set_family(guess, engine->manifest ? manifest_family_named(engine->manifest, guess->origin.family) : NULL);
	if (is_known(guess->origin.context) || guess->tag.kind != CONTEXT_NONE)
		return false;
	return guess->creator ? guess->kind != CONTEXT_NONE || !engine->habits.names_threads
			      : guess->stage != TABLE_OPENED;
}

static size_t list_unfinished(struct volume *volume, const struct node *directory, uint64_t numbers[MOST_UNFINISHED])
{
	AUTO_NODES struct node_list writing = {0};
	size_t count = 0;

	if (node_list_writing(volume, &writing) < 0)
		return 0;
	for (size_t i = 0; i < writing.count && count < MOST_UNFINISHED; i++) {
		struct node *node = writing.nodes[i];
		AUTO_NODE struct node *own = engine_directory(volume, node);

		LOCKED(&node->lock);
		if (own == directory && node->names.kind == LSM_TABLE)
			numbers[count++] = node->names.number;
	}
	return count;
}

static void ask_forecast(struct volume *volume, struct node *directory, struct guess *guess)
{
	struct engine *engine = directory->names.engine;
	uint64_t unfinished[MOST_UNFINISHED];
	size_t count;

	engines_catch_up_briefly(volume);
	struct new_table table = {guess->number, guess->creator, guess->kind, unfinished,
				  list_unfinished(volume, directory, unfinished)};
	LOCKED(&engine->lock);
	if (!engine->manifest)
		return;
	struct forecast_job job = forecast_table(&engine->forecast, engine->manifest, &table, clock_now());
	bool compacts = job.context.kind == CONTEXT_COMPACTION;
	guess->origin.context = job.context;
	guess->origin.from_l0 = compacts && !job.from;

	const struct family *families = manifest_families(engine->manifest, &count);
	for (size_t i = 0; i < count; i++)
		if (families[i].id == job.family)
			set_family(guess, &families[i]);
}

int guess_level(struct volume *volume, struct node *node, enum guess_stage stage, uint64_t bytes)
{
	AUTO_NODE struct node *directory = engine_directory(volume, node);

	pthread_mutex_lock(&node->lock);
	enum role role = node->record.role;
	struct guess guess = {
		.stage = stage,
		.reserved = stage == TABLE_RESERVED ? bytes : 0,
		.number = node->names.number,
		.creator = node->names.creator,
		.alias = node->names.creator_alias,
		.kind = node->names.creator_kind,
		.tag = node->names.tag,
	};
	if (role == ROLE_BLOB)
		node->names.urgent = (guess.tag.kind == CONTEXT_NONE ? guess.kind : guess.tag.kind) == CONTEXT_FLUSH;
	pthread_mutex_unlock(&node->lock);
	if (role != ROLE_TABLE)
		return NO_RANK;
	if (guess.kind == CONTEXT_NONE && level_find(volume, node))
		return level_rank(volume, node);
	guess.origin =
		(struct table_origin){{guess.kind, guess.kind == CONTEXT_FLUSH ? 0 : NO_LEVEL}, .family = "default"};
	if (directory && ask_log(volume, directory->names.engine, &guess) && engine_is_open(volume, directory, NULL))
		ask_forecast(volume, directory, &guess);
	struct context context = guess.tag.kind == CONTEXT_NONE ? guess.origin.context : guess.tag;
	if (context.kind == CONTEXT_NONE)
		context.level = NO_LEVEL;

	pthread_mutex_lock(&node->lock);
	node->record.level = context.level;
	node->names.listed = false;
	node->names.guessed = true;
	node->names.family = guess.family;
	node->names.urgent = context.kind == CONTEXT_FLUSH || guess.origin.from_l0;
	pthread_mutex_unlock(&node->lock);
	return guess.into_base && context.level > 0 ? 1 : level_rank(volume, node);
}
