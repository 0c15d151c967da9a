/* keigofs: turns the command line into a handover, and then checks it, supervises a mount, or is a worker. */
#include "daemon/process/launcher.h"
#include "daemon/process/mountpoint.h"
#include "daemon/process/supervisor.h"
#include "daemon/process/worker.h"
#include "tiers/bucket/bucket.h"
#include "tiers/store/owner.h"

#include <errno.h>
#include <string.h>
#include <sys/auxv.h>

enum { ALREADY_MOUNTED = 1 };

/* Workers get the configuration as text, so that each starts from the same one, whatever happens to the file. */
static int text_from_flags(const struct options *options, struct config_text *text, struct error *error)
{
	struct config *config;
	int result = config_from_flags(options->tiers, options->tier_count, options->caches, &config, error);

	if (result < 0)
		return result;
	FILE *out = fmemopen(text->bytes, sizeof(text->bytes), "w");
	if (!out || (options->state && !(config->state = config_absolute_path(NULL, options->state)))) {
		result = error_set(error, -errno, "cannot take the settings: %m");
	} else {
		config_print(config, out);
		text->length = ftell(out);
	}
	if (out)
		fclose(out);
	config_destroy(config);
	return result;
}

static int text_from_file(const char *file, struct config_text *text, struct error *error)
{
	size_t length = 0;
	int result = config_read(file, text->bytes, &length, error);

	text->length = length;
	return result;
}

static int describe(const struct options *options, const struct config_text *text, struct handover *handover,
		    struct error *error)
{
	AUTO_FREE char *file = options->file ? config_absolute_path(NULL, options->file) : strdup("");

	if (!file)
		return error_set(error, -errno, "%s: %m", options->file ? options->file : "--tier");
	snprintf(handover->file, sizeof(handover->file), "%s", file);
	handover->texts[0].length = text->length;
	memcpy(handover->texts[0].bytes, text->bytes, text->length);
	handover->accept_loss = options->accept_loss;
	handover->ignore_mismatch = options->ignore_mismatch;
	handover->ignore_unmounted = options->ignore_unmounted;
	handover->background = !options->foreground;
	for (unsigned i = 0; i < options->lost_count; i++) {
		if (strlen(options->lost[i]) >= TIER_NAME_SIZE)
			return error_set(error, -EINVAL, "--lose-tier: \"%s\" is too long for a tier's name",
					 options->lost[i]);
		snprintf(handover->lost[handover->lost_count++], TIER_NAME_SIZE, "%s", options->lost[i]);
	}
	return 0;
}

static struct handover *prepare(const struct options *options, int *fd, struct error *error)
{
	static struct config_text text;

	/* The file comes first: it may be an inherited descriptor, such as /dev/fd/63. */
	if ((options->file ? text_from_file(options->file, &text, error) : text_from_flags(options, &text, error)) <
		    0 ||
	    launcher_tidy_descriptors(error) < 0)
		return NULL;
	struct handover *handover = handover_create(fd, error);
	return handover && describe(options, &text, handover, error) == 0 ? handover : NULL;
}

/* "mount -a" knows a mounted entry by its source, which for a fuseblk is the loop device and not the file in fstab. So
 * it asks again for a volume that is mounted, and that must succeed. */
static int check_mountpoint(const struct options *options, const char *path, const struct config *config,
			    char point[PATH_MAX], struct error *error)
{
	int result = mountpoint_resolve(path, point, error);

	if (result == -EBUSY && options->by_mount && owner_is_mounted_at(config, point))
		return ALREADY_MOUNTED;
	return result < 0 ? result : mountpoint_check_apart(point, config, error);
}

/* Sends no request. */
static int print_checked(const struct config *config, struct error *error)
{
	for (unsigned i = 0; i < config->tier_count; i++) {
		struct bucket *bucket = NULL;
		struct error cause;
		int result = config->tiers[i].is_bucket ? bucket_create(&config->tiers[i], &bucket, &cause) : 0;

		bucket_destroy(bucket);
		if (result < 0)
			return config_tier_error(config, i, 0, error, result, "%s", cause.text);
	}
	config_print(config, stdout);
	return 0;
}

static int check(struct options *options, struct handover *handover, struct error *error)
{
	struct config *config;
	int result = handover_config(handover, 0, &config, error);

	if (result < 0)
		return result;
	log_set_level(config->log_level);
	options->block_device |= config->block_device;
	const char *point = options->mountpoint ? options->mountpoint : config->mountpoint;
	if (options->action == ACTION_CHECK)
		result = print_checked(config, error);
	else if (!point)
		result = error_set(error, -EINVAL,
				   "the mount point is missing; name it last on the command line, or set "
				   "\"mountpoint\" under [keigofs] in %s",
				   config->file);
	else
		result = check_mountpoint(options, point, config, handover->mountpoint, error);
	config_destroy(config);
	return result;
}

static int finish_output(void)
{
	if (fflush(stdout) == 0)
		return EXIT_SUCCESS;
	log_error("cannot write the output: %m");
	return EXIT_FAILURE;
}

static int run(struct options *options)
{
	/* The path as it was executed, links and all: switching a link is one way to install a release. */
	AUTO_FREE char *program = config_absolute_path(NULL, (const char *)getauxval(AT_EXECFN));
	struct error error;
	int fd;
	struct handover *handover = prepare(options, &fd, &error);
	int result = handover ? check(options, handover, &error) : -EINVAL;

	if (result == ALREADY_MOUNTED)
		return EXIT_SUCCESS;
	if (result == 0) {
		if (options->action == ACTION_CHECK)
			return finish_output();
		if (launcher_leave(handover->background, &error) == 0)
			return supervisor_run(options, handover, fd, program ? program : "/proc/self/exe");
	}
	log_error("%s", error.text);
	return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
	struct options options;
	struct error error;

	if (options_parse(argc, argv, &options, &error) < 0) {
		log_error("%s; see keigofs --help", error.text);
		return EXIT_USAGE;
	}
	switch (options.action) {
	case ACTION_HELP:
		options_print_help(stdout);
		return finish_output();
	case ACTION_VERSION:
		puts("keigofs " KEIGOFS_VERSION);
		return finish_output();
	case ACTION_WORKER:
		return worker_run((int)options.handover_fd);
	default:
		return run(&options);
	}
}
