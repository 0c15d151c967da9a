#include "daemon/names/engine.h"

#include "daemon/core/tuning.h"
#include "daemon/names/paths.h"

#include <errno.h>

#define BRIEF_CATCH_UP (50 * MILLISECOND)

struct engines {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct node_list directories;
	uint64_t asked, answered;
	bool followed;
	struct strays strays;
};

static struct engine *engine_create(void)
{
	struct engine *engine = calloc(1, sizeof(*engine));

	if (engine)
		pthread_mutex_init(&engine->lock, NULL);
	return engine;
}

static void engine_destroy(struct engine *engine)
{
	if (!engine)
		return;
	if (engine->manifest)
		manifest_destroy(engine->manifest);
	if (engine->log)
		infolog_destroy(engine->log);
	pthread_mutex_destroy(&engine->lock);
	free(engine->changed);
	free(engine);
}

int engines_create(struct volume *volume)
{
	struct engines *engines = calloc(1, sizeof(*engines));

	if (!engines)
		return -ENOMEM;
	pthread_mutex_init(&engines->lock, NULL);
	pthread_cond_init(&engines->changed, NULL);
	volume->names.engines = engines;
	return 0;
}

void engines_destroy(struct engines *engines)
{
	if (!engines)
		return;
	for (size_t i = 0; i < engines->directories.count; i++)
		engine_destroy(engines->directories.nodes[i]->names.engine);
	node_list_clear(&engines->directories);
	pthread_mutex_destroy(&engines->lock);
	pthread_cond_destroy(&engines->changed);
	free(engines->strays.all);
	free(engines);
}

struct strays *engines_strays(struct volume *volume)
{
	return &volume->names.engines->strays;
}

static void release(struct volume *volume, struct engine *engine)
{
	struct quotas *quotas = callers_quotas(volume->callers);

	quota_return(quotas, engine->user, QUOTA_DATABASES, 1);
	quota_return(quotas, engine->user, QUOTA_READER_BYTES, engine->charged);
	engine_destroy(engine);
}

/* Also frees the engines of deleted directories. Any holder of a directory may use its engine, so that is freed only
 * when this list has the last reference. */
void engines_list(struct volume *volume, struct node_list *list)
{
	struct node_list *all = &volume->names.engines->directories;

	LOCKED(&volume->names.engines->lock);
	for (size_t i = all->count; i-- > 0;) {
		struct node *directory = all->nodes[i];

		if (directory->refs == 1) {
			release(volume, directory->names.engine);
			node_unref(directory);
			all->nodes[i] = all->nodes[--all->count];
		} else if (node_record(directory).links && node_list_add(list, directory) < 0) {
			return;
		}
	}
}

static void wake(struct engines *engines, atomic_bool *flag)
{
	*flag = true;
	LOCKED(&engines->lock);
	engines->asked++;
	pthread_cond_broadcast(&engines->changed);
}

static void catch_up(struct engines *engines, int64_t patience)
{
	int64_t deadline = clock_now() + patience;

	LOCKED(&engines->lock);
	uint64_t asked = engines->asked;
	while (engines->followed && engines->answered < asked &&
	       cond_wait_until(&engines->changed, &engines->lock, deadline))
		continue;
}

void engines_catch_up(struct volume *volume)
{
	catch_up(volume->names.engines, NEEDED_WORK_WAIT);
}

void engines_catch_up_briefly(struct volume *volume)
{
	catch_up(volume->names.engines, BRIEF_CATCH_UP);
}

static bool adopt(struct volume *volume, struct node *directory)
{
	struct quotas *quotas = callers_quotas(volume->callers);
	struct engines *engines = volume->names.engines;
	uid_t user = node_record(directory).uid;

	if (!quota_check(quotas, user, QUOTA_DATABASES))
		return false;
	struct engine *engine = engine_create();
	LOCKED(&engines->lock);
	if (!engine || node_list_add(&engines->directories, directory) < 0) {
		engine_destroy(engine);
		return false;
	}
	engine->user = user;
	quota_add(quotas, user, QUOTA_DATABASES, 1);
	directory->names.engine = engine;
	return true;
}

static node_id find_lock_file(struct volume *volume, const struct node *directory)
{
	AUTO_NODE struct node *file = NULL;

	return paths_child(volume, directory->id, "LOCK", &file) == 0 ? file->id : 0;
}

bool engine_note_name(struct volume *volume, struct node *directory, struct lsm_name name)
{
	bool is_new = !directory->names.engine && lsm_name_proves_engine(name) && adopt(volume, directory);
	struct engine *engine = directory->names.engine;

	if (!engine)
		return false;
	if (name.kind == LSM_OPTIONS)
		engine->has_options = true;
	if (name.kind == LSM_PEBBLE_MARKER)
		engine->has_pebble_marker = true;
	if (is_new || name.kind == LSM_CURRENT || lsm_name_proves_engine(name))
		wake(volume->names.engines, &engine->renamed);
	if (is_new || name.kind == LSM_LOCK)
		engine->lock_id = find_lock_file(volume, directory);
	if (is_new)
		engine->has_lock_file = engine->lock_id;
	return is_new || (name.kind == LSM_LOCK && !atomic_exchange(&engine->has_lock_file, true));
}

struct node *engine_directory(struct volume *volume, struct node *node)
{
	struct node *directory = paths_parent(volume, node);

	if (directory && directory->names.engine)
		return directory;
	AUTO_NODE struct node *owner =
		directory && directory->names.owner ? node_get(volume, directory->names.owner) : NULL;
	node_unref(directory);
	return owner && node_record(owner).links ? node_ref(owner) : NULL;
}

/* An engine holds its LOCK open, and writes a MANIFEST of its own when it starts. */
bool engine_is_open(struct volume *volume, const struct node *directory, uid_t *user)
{
	const struct engine *engine = directory->names.engine;
	AUTO_NODE struct node *lock = engine->lock_id ? node_get(volume, engine->lock_id) : NULL;

	if (!lock)
		return false;
	if (user) {
		AUTO_NODE struct node *manifest = engine->manifest_id ? node_get(volume, engine->manifest_id) : NULL;

		*user = node_record(manifest ?: lock).uid;
	}
	LOCKED(&lock->lock);
	return lock->open.count;
}

bool engine_is_rocksdb(struct engine *engine)
{
	LOCKED(&engine->lock);
	return engine->has_options && !engine->has_pebble_marker &&
	       !(engine->manifest && manifest_state(engine->manifest).is_pebble);
}

bool engine_is_checkpoint(struct volume *volume, struct node *node)
{
	AUTO_NODE struct node *directory = engine_directory(volume, node);

	if (!directory || directory->names.engine->has_lock_file)
		return false;
	LOCKED(&directory->names.engine->lock);
	return directory->names.engine->manifest;
}

struct engine_traits engine_traits(struct volume *volume, struct node *node)
{
	AUTO_NODE struct node *directory = engine_directory(volume, node);
	size_t count = 0;

	if (!directory)
		return (struct engine_traits){0};
	pthread_mutex_lock(&node->lock);
	uint32_t family = node->names.family;
	pthread_mutex_unlock(&node->lock);

	struct engine *engine = directory->names.engine;
	LOCKED(&engine->lock);
	struct engine_traits traits = {.is_unreadable = engine->has_unreadable_current ||
							(engine->manifest && manifest_trouble(engine->manifest))};
	const struct family *families = engine->manifest ? manifest_families(engine->manifest, &count) : NULL;
	for (size_t i = 0; i < count; i++)
		traits.is_fifo |= families[i].id == family && families[i].options.style == STYLE_FIFO;
	return traits;
}

void engine_note_write(struct volume *volume, struct node *node, const void *bytes, size_t size)
{
	pthread_mutex_lock(&node->lock);
	enum lsm_kind kind = node->names.kind;
	pthread_mutex_unlock(&node->lock);
	if (kind != LSM_MANIFEST && kind != LSM_CURRENT && kind != LSM_OPTIONS && kind != LSM_INFO_LOG)
		return;
	AUTO_NODE struct node *directory = engine_directory(volume, node);
	if (!directory)
		return;
	struct engine *engine = directory->names.engine;
	if (kind != LSM_INFO_LOG) {
		wake(volume->names.engines, kind == LSM_MANIFEST ? &engine->grown : &engine->renamed);
		return;
	}
	/* The LOG is parsed in the writer's request and not by the watcher, because a line announces a table that is
	 * about to be placed. */
	LOCKED(&engine->lock);
	if (!engine->log)
		engine->log = infolog_create();
	if (engine->log)
		infolog_feed(engine->log, bytes, size);
}

void engines_set_followed(struct volume *volume, bool followed)
{
	struct engines *engines = volume->names.engines;

	LOCKED(&engines->lock);
	engines->followed = followed;
	pthread_cond_broadcast(&engines->changed);
}

uint64_t engines_await_news(struct volume *volume, int64_t deadline)
{
	struct engines *engines = volume->names.engines;

	LOCKED(&engines->lock);
	while (engines->followed && engines->asked == engines->answered &&
	       cond_wait_until(&engines->changed, &engines->lock, deadline ? deadline : INT64_MAX))
		continue;
	return engines->followed ? engines->asked : 0;
}

void engines_answer(struct volume *volume, uint64_t seqno, bool has_more)
{
	struct engines *engines = volume->names.engines;

	LOCKED(&engines->lock);
	engines->asked += has_more;
	engines->answered = seqno;
	pthread_cond_broadcast(&engines->changed);
}
