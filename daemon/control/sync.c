#include "daemon/control/sync.h"

#include "daemon/io/sync.h"
#include "daemon/move/operation.h"
#include "daemon/names/paths.h"

#include <string.h>

struct waiting {
	struct request *request;
	struct sync_outcome outcome;
	int64_t told_at;
};

static int64_t tell(void *context, uint64_t done)
{
	struct waiting *waiting = context;

	if (clock_now() - waiting->told_at < 100 * MILLISECOND)
		return 0;
	waiting->told_at = clock_now();
	return operation_progress(waiting->request, done, waiting->outcome.total);
}

int request_sync(struct volume *volume, struct request *request)
{
	struct waiting waiting = {.request = request, .told_at = clock_now()};
	int result = sync_volume(volume, (struct pace){tell, &waiting}, &waiting.outcome);
	AUTO_NODE struct node *failed = waiting.outcome.failed;
	char path[PATH_MAX];

	request->files = waiting.outcome.files;
	if (failed)
		return error_set(&request->error, result, "cannot sync %.200s%.500s: %s (%llu such in all)",
				 volume->options.mountpoint, paths_of(volume, failed, path), strerror(-result),
				 (unsigned long long)waiting.outcome.failures);
	return result ? error_set(&request->error, result, "cannot sync the volume: %s", strerror(-result)) : 0;
}
