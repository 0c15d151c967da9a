#include "daemon/move/reload.h"

#include "daemon/core/layout.h"
#include "daemon/core/space.h"
#include "daemon/names/classify.h"
#include "daemon/place/janitor.h"

#include <errno.h>
#include <string.h>

static int check_leavers(struct volume *volume, const struct config *config, struct error *error)
{
	const struct layout *layout = volume->layout;

	for (unsigned i = 0; i < layout->count; i++) {
		struct tier_space space = space_of_tier(volume, layout, i);
		const struct tier *tier = layout->tiers[i];
		bool stays = false;

		for (unsigned j = 0; j < config->tier_count; j++)
			stays |= strcmp(config->tiers[j].name, tier->name) == 0;
		if (!stays && tier->draining && space.used)
			return error_set(error, -EBUSY,
					 "tier \"%s\" still has files, or old copies that are open by passthrough; "
					 "\"keigoctl tier drain %s\" names them",
					 tier->name, tier->name);
		if (!stays && tier->devices && !tier->draining)
			return error_set(error, -EBUSY,
					 "tier \"%s\" is still in use; empty it with \"keigoctl tier drain %s\" first",
					 tier->name, tier->name);
		if (!stays && tier->devices & volume->store->map_devices)
			return error_set(error, -EBUSY,
					 "the disk of tier \"%s\" still has the map, in %s: no other tier survives a "
					 "reboot, or the daemon's log has the cause",
					 tier->name, volume->store->state_path);
		if (!stays && tier->devices & store_catalog_devices(volume->store))
			return error_set(
				error, -EBUSY,
				"tier \"%s\" still has the catalog of an object store: no other tier survives a "
				"reboot, or the daemon's log has the cause",
				tier->name);
	}
	return 0;
}

static int apply_config(struct volume *volume, struct config *config, struct error *error)
{
	LOCKED(&volume->lock);
	int result = check_leavers(volume, config, error);
	if (!result)
		result = store_extend(volume->store, config, error);
	if (result)
		return result;
	result = layout_install(volume, config);
	if (result)
		return error_set(error, result, "cannot set up the tiers: %s", strerror(-result));
	if (classify_all(volume) < 0)
		log_warning("out of memory: the new rules apply to new files only");
	volume_request_plan(volume);
	return 0;
}

int volume_reload(struct volume *volume, struct error *error)
{
	struct config *config;

	/* After a SIGHUP this is the thread that stops the worker, which must not wait for a thaw. */
	if (freeze_time_left(&volume->freeze))
		return error_set(error, -EBUSY, "the volume is frozen; try again after \"keigoctl thaw\"");
	CHANGING(&volume->freeze);
	LOCKED(&volume->reloading);
	int result = volume->options.reread(volume->options.reread_context, &config, error);
	if (result)
		return result;
	result = store_reach_buckets(volume->store, config, error) ?: apply_config(volume, config, error);
	if (result) {
		config_destroy(config);
		return result;
	}
	volume->options.accepted(volume->options.reread_context);
	store_settle_buckets(volume->store);
	log_info("reloaded the configuration");
	result = janitors_start(volume);
	return result ? error_set(error, result, "cannot start a thread: %s", strerror(-result)) : 0;
}

/* A new layout is made only if a device was really added, since layouts last as long as the volume. */
static int add_arrivals(struct volume *volume, struct error *error)
{
	struct store *store = volume->store;
	unsigned known = store->device_count;

	LOCKED(&volume->lock);
	int result = store_extend(store, volume->layout->config, error);
	if (result || store->device_count == known)
		return result;
	result = layout_install(volume, volume->layout->config);
	if (result)
		return error_set(error, result, "%s", strerror(-result));
	for (unsigned i = known; i < store->device_count; i++)
		log_info("tier \"%s\": %s has arrived, and is in use", store->devices[i]->tier_name,
			 store->devices[i]->path);
	volume_request_plan(volume);
	return 0;
}

int volume_resettle(struct volume *volume, struct error *error)
{
	CHANGING(&volume->freeze);
	LOCKED(&volume->reloading);
	int result = add_arrivals(volume, error);

	store_settle_buckets(volume->store);
	if (!result && (result = janitors_start(volume)))
		error_set(error, result, "cannot start a thread: %s", strerror(-result));
	return result;
}

static void look_for_arrivals(void *argument)
{
	struct volume *volume = argument;
	struct error error;

	CHANGING(&volume->freeze);
	LOCKED(&volume->reloading);
	if (!store_look_for_arrivals(volume->store, volume_config(volume), &volume->lock))
		return;
	if (add_arrivals(volume, &error) < 0)
		log_warning("cannot take a late device into use: %s", error.text);
	else if (janitors_start(volume) < 0)
		log_warning("cannot start a thread for a late device");
}

void volume_look_for_arrivals(struct volume *volume, struct task **task)
{
	if (store_expects_arrivals(volume->store) && task_await(*task, 0) &&
	    task_start(task, look_for_arrivals, volume) < 0)
		log_warning("cannot start a thread to look for absent devices");
}
