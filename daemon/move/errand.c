#include "daemon/move/errand.h"

#include "daemon/names/engine.h"
#include "daemon/names/paths.h"
#include "daemon/place/view.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

struct search {
	struct errand *errand;
	const char *path;
};

static int add_file(void *context, struct node *file, const char *path)
{
	const struct search *search = context;

	search->errand->has_directory |= strcmp(path, search->path) != 0;
	return node_list_add(&search->errand->files, file);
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

static int find_tier(struct errand *errand, const char *name)
{
	char names[MAX_TIERS * (TIER_NAME_SIZE + 2)] = "";
	size_t length = 0;

	errand->tier = name ? layout_find(errand->layout, name) : NO_TIER;
	if (!name || errand->tier != NO_TIER)
		return 0;
	for (unsigned i = 0; i < errand->layout->count; i++)
		length += snprintf(names + length, sizeof(names) - length, "%s%s", i ? ", " : "",
				   errand->layout->tiers[i]->name);
	return error_set(&errand->request->error, -ENOENT, "there is no tier \"%s\"; the tiers are %s", name, names);
}

int errand_begin(struct volume *volume, struct request *request, struct errand *errand)
{
	*errand = (struct errand){.volume = volume, .request = request, .layout = volume->layout};
	int result = find_tier(errand, request->tier);

	engines_catch_up(volume);
	for (size_t i = 0; i < request->path_count && !result; i++) {
		result = paths_walk(volume, request->paths[i], add_file, &(struct search){errand, request->paths[i]});
		if (result)
			error_set(&request->error, result, "%s%s: %s", volume->options.mountpoint, request->paths[i],
				  strerror(-result));
	}
	drop_repeats(&errand->files);
	view_of_volume(volume, errand->layout, &errand->view);
	return result;
}

void errand_end(struct errand *errand)
{
	node_list_clear(&errand->files);
	jobs_destroy(errand->jobs);
}

int errand_refuse(struct errand *errand, struct node *file, int code, const char *format, ...)
{
	char path[PATH_MAX], cause[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	return error_set(&errand->request->error, code, "%.200s%.500s: %s", errand->volume->options.mountpoint,
			 paths_of(errand->volume, file, path), cause);
}

void errand_pass_over(struct errand *errand, int result)
{
	if (!result || errand->passed_over++)
		return;
	errand->refusal_code = result;
	errand->refusal = errand->request->error;
}

int errand_conclude(struct errand *errand, int result)
{
	struct request *request = errand->request;

	if (result || !errand->passed_over)
		return result;
	if (errand->files.count == 1)
		return error_set(&request->error, errand->refusal_code, "%s", errand->refusal.text);
	return error_set(&request->error, errand->refusal_code, "%s; %zu of the %zu files had to be left out",
			 errand->refusal.text, errand->passed_over, errand->files.count);
}

void errand_note(struct errand *errand, const char *format, ...)
{
	char *note = errand->request->note;
	size_t used = strlen(note);
	va_list arguments;

	if (used && used + 1 < sizeof(errand->request->note))
		note[used++] = ' ';
	va_start(arguments, format);
	vsnprintf(note + used, sizeof(errand->request->note) - used, format, arguments);
	va_end(arguments);
}

int errand_check_tier(struct errand *errand, int index)
{
	const struct tier *tier = errand->layout->tiers[index];
	struct error *error = &errand->request->error;
	const char *trouble = "its device is missing";

	if (tier->draining)
		return error_set(error, -EBUSY, "tier \"%s\" is being drained", tier->name);
	for (uint32_t rest = tier->devices; rest; rest &= rest - 1) {
		struct drive *drive = volume_first_drive(errand->volume, rest);

		/* A user who asks may well have mended it, so a mere back-off does not stand in the way. */
		drive->retry_at = MIN(drive->retry_at, clock_now());
		if (drive_is_available(drive, clock_now()))
			return 0;
		trouble = drive_trouble(drive, clock_now());
	}
	return error_set(error, -EAGAIN, "tier \"%s\" can take nothing now: %s", tier->name,
			 trouble ? trouble : "it is failing");
}

int errand_add_job(struct errand *errand, struct node *file, enum job_kind kind, enum reason reason, int tier)
{
	int result = errand->incoming[tier] ? 0 : errand_check_tier(errand, tier);

	if (result)
		return result;
	const struct job *job = job_add(&errand->jobs, file, kind, reason, errand->layout->tiers[tier]);
	if (!job)
		return error_set(&errand->request->error, -ENOMEM, "out of memory");
	errand->incoming[tier] += job->size;
	return 0;
}

int errand_progress(struct request *request, uint64_t done, uint64_t total)
{
	int result = request->progress ? request->progress(request->context, MIN(done, total), total) : 0;

	return result < 0 ? error_set(&request->error, result, "interrupted") : 0;
}

static const char *cause_of(int error)
{
	switch (error) {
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

int errand_run(struct errand *errand)
{
	struct mover *mover = errand->volume->move.mover;
	struct request *request = errand->request;
	struct batch batch = {0};
	uint64_t total = 0, done;
	int result = 0;

	for (unsigned i = 0; i < MAX_TIERS; i++)
		total += errand->incoming[i];
	mover_submit(mover, errand->jobs, &batch);
	errand->jobs = NULL;
	while (!result && !mover_await(mover, &batch, clock_now() + 100 * MILLISECOND, &done))
		result = errand_progress(request, done, total);
	mover_abandon(mover, &batch);

	AUTO_NODE struct node *failed = batch.failed;
	request->files = batch.files;
	request->bytes = batch.bytes;
	request->skipped = errand->files.count - batch.files;
	return result || !failed ? result : errand_refuse(errand, failed, batch.error, "%s", cause_of(batch.error));
}
