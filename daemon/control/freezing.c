#include "daemon/control/freezing.h"

#include "daemon/control/sync.h"
#include "daemon/core/volume.h"

#include <errno.h>
#include <string.h>

#define USUAL_DURATION (60 * SECOND)

static int sync_all(struct volume *volume, struct request *request, bool stamps)
{
	int result = request_sync(volume, request);

	if (result)
		return result;
	result = store_sync(volume->store, stamps, &volume->lock);
	return result ? error_set(&request->error, result, "cannot sync the tiers: %s", strerror(-result)) : 0;
}

int request_freeze(struct volume *volume, struct request *request)
{
	int64_t duration = request->duration ? request->duration : USUAL_DURATION;
	struct error *error = &request->error;
	/* Most of the waiting is done here, while programs can still write. */
	int result = freeze_time_left(&volume->freeze) ? 0 : sync_all(volume, request, false);

	if (result)
		return result;
	result = freeze_begin(&volume->freeze, MAX(duration, USUAL_DURATION));
	if (result == -EBUSY)
		return error_set(error, result, "the volume is frozen already");
	if (result)
		return error_set(error, result, "not frozen: a write or a move does not end; see \"keigoctl status\"");
	result = sync_all(volume, request, true);
	if (!result && (result = freeze_settle(&volume->freeze, duration)))
		error_set(error, result, "not frozen: the tiers took too long to sync");
	if (result)
		freeze_abandon(&volume->freeze);
	return result;
}

int request_thaw(struct volume *volume, struct request *request)
{
	bool was_frozen = freeze_thaw(&volume->freeze);

	store_outdate_snapshots(volume->store);
	if (was_frozen)
		return 0;
	return error_set(&request->error, -ESTALE,
			 "the volume is not frozen. If it was, the time ran out or the worker was replaced; discard "
			 "the snapshots");
}
