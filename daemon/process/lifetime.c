#include "daemon/process/lifetime.h"

#include "daemon/cache/extents.h"
#include "daemon/clients/client_table.h"
#include "daemon/core/handle.h"
#include "daemon/core/home.h"
#include "daemon/core/layout.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/labels.h"
#include "daemon/io/open.h"
#include "daemon/move/checksummer.h"
#include "daemon/names/classify.h"
#include "daemon/names/engine.h"
#include "daemon/names/names.h"
#include "daemon/place/janitor.h"

#include <errno.h>
#include <string.h>

/* An ordinary file this large is asked what it really takes, in case it is sparse. */
#define MAY_BE_SPARSE (4 * MIB)

struct loading {
	struct volume *volume;
	node_id *open; /* sorted */
	size_t open_count;
};

static int by_id(const void *a, const void *b)
{
	node_id left = *(const node_id *)a, right = *(const node_id *)b;

	return (left > right) - (left < right);
}

static int list_open(struct loading *loading)
{
	struct handles *handles = loading->volume->handles;
	size_t count = 0;

	for (struct handle *handle = handles_next(handles, NULL); handle; handle = handles_next(handles, handle))
		count++;
	loading->open = calloc(count + 1, sizeof(node_id));
	if (!loading->open)
		return -ENOMEM;
	for (struct handle *handle = handles_next(handles, NULL); handle; handle = handles_next(handles, handle))
		loading->open[loading->open_count++] = handle->node_id;
	qsort(loading->open, loading->open_count, sizeof(node_id), by_id);
	return 0;
}

static bool is_open(void *context, node_id id)
{
	const struct loading *loading = context;

	return bsearch(&id, loading->open, loading->open_count, sizeof(id), by_id);
}

static uint64_t space_taken(const struct drive *home, const struct found *found)
{
	const struct record *record = &found->record;
	struct object_name name = record_object(record, OBJECT_HOME);
	struct stat status;

	if (found->missing)
		return 0;
	if (found->allocated)
		return found->allocated;
	if (record->role == ROLE_OTHER && record->size >= MAY_BE_SPARSE && !home->device->is_remote &&
	    object_stat_name(home->device, &name, &status) == 0)
		return MIN((uint64_t)status.st_blocks * 512, space_for(record->size));
	return space_for(record->size);
}

static int load_node(void *context, const struct found *found)
{
	struct volume *volume = ((struct loading *)context)->volume;
	const struct record *record = &found->record;
	const struct device *device = record->device ? store_device(volume->store, record->device) : NULL;
	AUTO_NODE struct node *node = node_create(record, found->parent, found->name);

	if (!node)
		return -ENOMEM;
	home_switch(node, device ? volume->drives[device->index] : NULL, NULL);
	node->missing = found->missing || (record->device && !node->home);
	durability_load(volume, node, found->sync_failed);
	open_load(node, found->has_journal);
	if (node->home) {
		space_set_occupied(node, space_taken(node->home, found));
		space_charge(node, node->space.occupied, 0);
	}
	if (S_ISREG(node->type))
		space_note_found(volume, record);
	node_insert(volume, node);
	if (record->label_stale)
		label_soon(volume, node);
	return 0;
}

static void resume_handles(struct volume *volume)
{
	struct handles *handles = volume->handles;

	for (struct handle *handle = handles_next(handles, NULL); handle; handle = handles_next(handles, handle)) {
		int result = open_resume(volume, handle);

		if (result)
			log_error("cannot take over an open descriptor of inode %llu: %s",
				  (unsigned long long)handle->node_id, strerror(-result));
	}
}

static int load(struct volume *volume, struct error *error)
{
	struct loading loading = {.volume = volume};
	struct recovery recovery = {is_open, load_node, &loading};

	int result = list_open(&loading);
	if (result)
		return error_set(error, result, "out of memory");
	result = store_recover(volume->store, &recovery, error);
	free(loading.open);
	if (result)
		return result;
	pthread_mutex_lock(&volume->lock);
	result = classify_all(volume);
	pthread_mutex_unlock(&volume->lock);
	if (result)
		return error_set(error, result, "out of memory");
	durability_resume(volume);
	resume_handles(volume);
	for (unsigned i = 0; i < volume->store->device_count; i++)
		space_measure(volume->drives[i]);
	return 0;
}

static int open_store(struct volume *volume, struct config *config, struct error *error)
{
	const struct service_options *options = &volume->options;
	struct store_options store_options = {
		.mountpoint = options->mountpoint,
		.resuming = options->resuming,
		.must_exist = options->resuming,
		.lost = options->lost,
		.lost_count = options->lost_count,
		.ignore_mismatch = options->ignore_mismatch,
		.failures = options->failures,
	};

	volume->callers = callers_create();
	volume->client_table = client_table_create(volume);
	if (!volume->callers || !volume->client_table || engines_create(volume) < 0 || node_table_create(volume) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	int result = handles_create(options->memory_fd, &volume->handles, error);
	if (!result)
		result = store_open(config, &store_options, &volume->store, error);
	if (result)
		return result;
	result = layout_install(volume, config);
	return result ? error_set(error, result, "cannot set up the tiers: %s", strerror(-result)) : 0;
}

static void volume_free(struct volume *volume)
{
	extents_unload(volume);
	client_table_destroy(volume->client_table);
	janitors_forget(volume);
	engines_destroy(volume->names.engines);
	node_table_destroy(volume);
	layout_destroy(volume);
	if (volume->store)
		store_close(volume->store);
	handles_destroy(volume->handles);
	callers_destroy(volume->callers);
	pthread_mutex_destroy(&volume->lock);
	pthread_mutex_destroy(&volume->table);
	pthread_mutex_destroy(&volume->reloading);
	free(volume);
}

int volume_create(const struct service_options *options, struct volume **created, struct error *error)
{
	struct volume *volume = calloc(1, sizeof(*volume));

	if (!volume) {
		config_destroy(options->config);
		return error_set(error, -ENOMEM, "out of memory");
	}
	*volume = (struct volume){.options = *options, .started = clock_now()};
	volume->options.config = NULL;
	freeze_init(&volume->freeze);
	pthread_mutex_init(&volume->lock, NULL);
	pthread_mutex_init(&volume->table, NULL);
	pthread_mutex_init(&volume->reloading, NULL);

	int result = open_store(volume, options->config, error);
	if (result)
		config_destroy(options->config);
	else
		result = load(volume, error);
	if (!result && (result = checksummer_start(volume)))
		error_set(error, result, "cannot start a thread: %s", strerror(-result));
	if (result)
		volume_free(volume);
	else
		*created = volume;
	return result;
}

/* A passthrough or direct writer may outlive the mount. Its file is left for recovery, which can tell. */
static bool close_files(struct volume *volume)
{
	struct handles *handles = volume->handles;
	bool all = true;

	for (struct handle *handle = handles_next(handles, NULL); handle; handle = handles_next(handles, handle)) {
		if (!handle->node || (handle_writes(handle) && node_has_unseen_writer(handle->node)))
			all = false;
		else
			open_release(volume, handle);
	}
	return all;
}

static int shut_down(struct volume *volume)
{
	AUTO_NODES struct node_list all = {0};
	bool closed = close_files(volume);

	int result = node_list_all(volume, &all);
	for (size_t i = 0; i < all.count; i++)
		names_forget(volume, all.nodes[i], UINT64_MAX);
	checksummer_at_unmount(volume, &all);
	janitors_stop(volume, true);
	if (!result)
		result = node_save_stale_rows(volume);
	if (!result && volume->sync_failed)
		result = -EIO;
	if (result)
		return result;
	return closed ? store_mark_clean(volume->store) : map_sync(volume->store->map, map_latest(volume->store->map));
}

int volume_destroy(struct volume *volume, bool unmounted)
{
	struct handles *handles = volume->handles;
	int result;

	checksummer_stop(volume);
	if (unmounted) {
		result = shut_down(volume);
	} else {
		janitors_stop(volume, false);
		result = node_save_stale_rows(volume);
	}
	for (struct handle *handle = handles_next(handles, NULL); handle; handle = handles_next(handles, handle))
		node_unref(handle->node);
	volume_free(volume);
	return result;
}
