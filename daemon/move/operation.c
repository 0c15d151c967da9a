#include "daemon/move/operation.h"

#include "daemon/names/engine.h"
#include "daemon/names/paths.h"
#include "daemon/place/view.h"
#include "tiers/bucket/bucket.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

struct search {
	struct operation *operation;
	const char *path;
};

static int add_file(void *context, struct node *file, const char *path)
{
	const struct search *search = context;

	search->operation->has_directory |= strcmp(path, search->path) != 0;
	return node_list_add(&search->operation->files, file);
}

static void drop_repeats(struct node_list *files)
{
	size_t count = 0;

	node_list_sort(files);
	for (size_t i = 0; i < files->count; i++) {
		if (count && files->nodes[count - 1] == files->nodes[i])
			node_unref(files->nodes[i]);
		else
			files->nodes[count++] = files->nodes[i];
	}
	files->count = count;
}

static int find_tier(struct operation *operation, const char *name)
{
	char names[MAX_TIERS * (TIER_NAME_SIZE + 2)] = "";
	size_t length = 0;

	operation->tier = name ? layout_find(operation->layout, name) : NO_TIER;
	if (!name || operation->tier != NO_TIER)
		return 0;
	for (unsigned i = 0; i < operation->layout->count; i++)
		length += snprintf(names + length, sizeof(names) - length, "%s%s", i ? ", " : "",
				   operation->layout->tiers[i]->name);
	return error_set(&operation->request->error, -ENOENT, "there is no tier \"%s\"; the tiers are %s", name, names);
}

int operation_begin(struct volume *volume, struct request *request, struct operation *operation)
{
	*operation = (struct operation){.volume = volume, .request = request, .layout = volume->layout};
	int result = find_tier(operation, request->tier);

	engines_catch_up(volume);
	for (size_t i = 0; i < request->path_count && !result; i++) {
		result =
			paths_walk(volume, request->paths[i], add_file, &(struct search){operation, request->paths[i]});
		if (result)
			error_set(&request->error, result, "%s%s: %s", volume->options.mountpoint, request->paths[i],
				  strerror(-result));
	}
	drop_repeats(&operation->files);
	view_of_volume(volume, operation->layout, &operation->view);
	return result;
}

void operation_end(struct operation *operation)
{
	node_list_clear(&operation->files);
	jobs_destroy(operation->jobs);
}

int operation_refuse(struct operation *operation, struct node *file, int code, const char *format, ...)
{
	char path[PATH_MAX], cause[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	return error_set(&operation->request->error, code, "%.200s%.500s: %s", operation->volume->options.mountpoint,
			 paths_of(operation->volume, file, path), cause);
}

void operation_pass_over(struct operation *operation, int result)
{
	if (!result || operation->passed_over++)
		return;
	operation->refusal_code = result;
	operation->refusal = operation->request->error;
}

int operation_conclude(struct operation *operation, int result)
{
	struct request *request = operation->request;

	if (result || !operation->passed_over)
		return result;
	if (operation->files.count == 1)
		return error_set(&request->error, operation->refusal_code, "%s", operation->refusal.text);
	return error_set(&request->error, operation->refusal_code, "%s; %zu of the %zu files had to be left out",
			 operation->refusal.text, operation->passed_over, operation->files.count);
}

void operation_note(struct operation *operation, const char *format, ...)
{
	char *note = operation->request->note;
	size_t used = strlen(note);
	va_list arguments;

	if (used && used + 1 < sizeof(operation->request->note))
		note[used++] = ' ';
	va_start(arguments, format);
	vsnprintf(note + used, sizeof(operation->request->note) - used, format, arguments);
	va_end(arguments);
}

int operation_check_tier(struct operation *operation, int index)
{
	const struct tier *tier = operation->layout->tiers[index];
	struct error *error = &operation->request->error;
	const char *trouble = "its device is missing";

	if (tier->draining)
		return error_set(error, -EBUSY, "tier \"%s\" is being drained", tier->name);
	for (uint32_t rest = tier->devices; rest; rest &= rest - 1) {
		struct drive *drive = volume_first_drive(operation->volume, rest);

		/* A user who asks may well have mended it, so a mere back-off does not stand in the way. */
		drive->retry_at = MIN(drive->retry_at, clock_now());
		if (drive_is_available(drive, clock_now()))
			return 0;
		trouble = drive_trouble(drive, clock_now());
	}
	return error_set(error, -EAGAIN, "tier \"%s\" can take nothing now: %s", tier->name,
			 trouble ? trouble : "it is failing");
}

int operation_add_job(struct operation *operation, struct node *file, enum job_kind kind, enum reason reason, int tier)
{
	int result = operation->incoming[tier] ? 0 : operation_check_tier(operation, tier);

	if (result)
		return result;
	const struct job *job = job_add(&operation->jobs, file, kind, reason, operation->layout->tiers[tier]);
	if (!job)
		return error_set(&operation->request->error, -ENOMEM, "out of memory");
	operation->incoming[tier] += job->size;
	return 0;
}

int operation_progress(struct request *request, uint64_t done, uint64_t total)
{
	int result = request->progress ? request->progress(request->context, MIN(done, total), total) : 0;

	return result < 0 ? error_set(&request->error, result, "interrupted") : 0;
}

/* A move fails with -EREMOTEIO on an object store at either end. */
static const char *store_failure(const struct operation *operation)
{
	for (unsigned i = 0; i < operation->layout->count; i++) {
		uint32_t devices = operation->layout->tiers[i]->devices;
		struct bucket *bucket = devices ? volume_first_drive(operation->volume, devices)->device->bucket : NULL;

		if (bucket && *bucket_last_failure(bucket))
			return bucket_last_failure(bucket);
	}
	return strerror(EREMOTEIO);
}

static const char *cause_of(const struct operation *operation, int error)
{
	switch (error) {
	case -EREMOTEIO:
		return store_failure(operation);
	case -ECANCELED:
		return "it changed while it was being copied";
	case -EBUSY:
		return "a program has it open for writing";
	case -EBADMSG:
		return "its bytes do not match its checksum; see \"keigoctl scrub\"";
	case -EAGAIN:
		return "a tier is failing; see \"keigoctl status\"";
	default:
		return strerror(-error);
	}
}

int operation_run(struct operation *operation)
{
	struct mover *mover = operation->volume->move.mover;
	struct request *request = operation->request;
	struct batch batch = {0};
	uint64_t total = 0, done;
	int result = 0;

	for (unsigned i = 0; i < MAX_TIERS; i++)
		total += operation->incoming[i];
	mover_submit(mover, operation->jobs, &batch);
	operation->jobs = NULL;
	while (!result && !mover_await(mover, &batch, clock_now() + 100 * MILLISECOND, &done))
		result = operation_progress(request, done, total);
	mover_abandon(mover, &batch);

	AUTO_NODE struct node *failed = batch.failed;
	request->files = batch.files;
	request->bytes = batch.bytes;
	request->skipped = operation->files.count - batch.files;
	return result || !failed
		       ? result
		       : operation_refuse(operation, failed, batch.error, "%s", cause_of(operation, batch.error));
}
