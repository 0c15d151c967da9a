#include "daemon/process/service.h"

#include "daemon/cache/extents.h"
#include "daemon/cache/warmer.h"
#include "daemon/control/control.h"
#include "daemon/direct/direct.h"
#include "daemon/fuse/loop.h"
#include "daemon/fuse/request.h"
#include "daemon/io/latency_probe.h"
#include "daemon/io/sync.h"
#include "daemon/move/mover.h"
#include "daemon/move/reload.h"
#include "daemon/move/tick.h"
#include "daemon/place/janitor.h"
#include "daemon/place/view.h"
#include "daemon/process/lifetime.h"
#include "daemon/watch/dead_cache.h"
#include "daemon/watch/health_monitor.h"
#include "daemon/watch/watch.h"
#include "tiers/health.h"

#include <errno.h>
#include <string.h>

int service_create(const struct service_options *options, struct service **created, struct error *error)
{
	struct service *service = calloc(1, sizeof(*service));

	if (!service) {
		config_destroy(options->config);
		return error_set(error, -ENOMEM, "out of memory");
	}
	int result = volume_create(options, &service->volume, error);
	if (result)
		free(service);
	else
		*created = service;
	return result;
}

static int start_threads(struct service *service)
{
	struct volume *volume = service->volume;
	struct view view;

	extents_find(volume);
	view_of_volume(volume, volume->layout, &view);
	extents_start(volume, &view);
	int result = health_monitor_start(volume, &service->monitor);
	if (!result)
		result = mover_start(volume);
	if (!result)
		result = janitors_start(volume);
	if (!result)
		result = warmer_start(volume);
	if (!result)
		result = watch_start(volume, &service->watch);
	return result ? result : tick_start(volume);
}

int service_start(struct service *service, const struct connection *connection, struct error *error)
{
	struct volume *volume = service->volume;

	volume->connection = *connection;
	volume->backing_open = wire_backing_open;
	volume->backing_close = wire_backing_close;
	volume->freeze.expect_delay = volume->expect_delay = loop_expect_delay;
	volume->store_pages = wire_store_pages;
	volume->drop_pages = wire_drop_pages;
	int result = start_threads(service);
	if (result)
		return error_set(error, result, "cannot start a thread: %s", strerror(-result));
	result = direct_start(volume, &service->direct, error);
	return result ? result : control_start(volume, !connection->restarts, &service->control, error);
}

const struct fuse_lowlevel_ops *service_operations(void)
{
	static struct fuse_lowlevel_ops operations;

	operations_add_names(&operations);
	operations_add_files(&operations);
	operations_add_attributes(&operations);
	return &operations;
}

int service_reload(struct service *service, struct error *error)
{
	return volume_reload(service->volume, error);
}

void service_look_for_arrivals(struct service *service)
{
	volume_look_for_arrivals(service->volume, &service->arrivals);
}

bool service_needs_new_worker(struct service *service)
{
	return !control_is_busy(service->control) &&
	       dead_cache_needs_new_worker(service->volume, &service->cache_dead_since);
}

void service_prepare_to_stop(struct service *service)
{
	freeze_retire(&service->volume->freeze);
}

int service_sync(struct service *service)
{
	return sync_devices(service->volume);
}

bool service_has_hung_cache(const struct service *service)
{
	const struct store *store = service->volume->store;

	for (unsigned i = 0; i < store->device_count; i++)
		if (store->devices[i]->cache_only && !health_is_fit(store->devices[i]->health))
			return true;
	return false;
}

int service_destroy(struct service *service, bool unmounted)
{
	struct volume *volume = service->volume;

	store_cancel_buckets(volume->store);
	control_stop(service->control);
	task_destroy(service->arrivals);
	tick_stop(volume);
	mover_destroy(volume->move.mover);
	watch_stop(service->watch);
	latency_probes_stop(volume);
	warmer_stop(volume);
	extents_stop(volume);
	janitors_stop(volume, false);
	direct_stop(service->direct);
	health_monitor_stop(service->monitor);
	free(service);
	return volume_destroy(volume, unmounted);
}
