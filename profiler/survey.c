#include "profiler/survey.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static char *config_text(const struct config *config)
{
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	if (!out)
		return NULL;
	fputc('\n', out);
	config_print(config, out);
	if (fclose(out) == 0)
		return text;
	free(text);
	return NULL;
}

static char *default_text(void)
{
	static const char least[] = "[tier any]\npath = /any\n";
	struct config *config;

	if (config_parse(NULL, least, strlen(least), &config, NULL) < 0)
		return NULL;

	char *text = config_text(config);

	config_destroy(config);
	return text;
}

/* The sections other than tiers, less the settings that have their default value. */
static char *other_sections(const struct config *config)
{
	AUTO_FREE char *text = config_text(config);
	AUTO_FREE char *defaults = default_text();
	char *kept = text && defaults ? calloc(1, strlen(text) + 1) : NULL, *end = kept;
	bool in_tier = false;

	for (const char *line = kept ? text + 1 : ""; *line;) {
		size_t length = strcspn(line, "\n") + 1;

		if (*line == '[')
			in_tier = strncmp(line, "[tier ", strlen("[tier ")) == 0;
		if (!in_tier && (strchr("[\n", *line) || !memmem(defaults, strlen(defaults), line - 1, length + 1)))
			end = mempcpy(end, line, length);
		line += length;
	}
	if (kept && !strchr(kept, '='))
		*kept = '\0';
	return kept;
}

/* A directory that the first mount has yet to create is measured in its parent. */
static const char *site_of(const char *path, char buffer[PATH_MAX])
{
	snprintf(buffer, PATH_MAX, "%s", path);
	return access(path, F_OK) < 0 && errno == ENOENT ? dirname(buffer) : buffer;
}

static int take_tier(struct tier_profile *tier, const struct config *config, unsigned index, struct error *error)
{
	const struct tier_config *settings = &config->tiers[index];
	uint64_t whole = 0;

	if (settings->is_bucket)
		return config_tier_error(config, index, 0, error, -EINVAL,
					 "an object store cannot be profiled; name the local tiers with --tier");
	for (unsigned i = 0; i < settings->path_count; i++) {
		char buffer[PATH_MAX];
		const char *site = site_of(settings->paths[i], buffer);
		struct statfs space;

		if (statfs(site, &space) < 0)
			return config_tier_error(config, index, i, error, -errno, "%s: %m", site);
		if (i == 0)
			snprintf(tier->site, sizeof(tier->site), "%s", site);
		whole += (uint64_t)space.f_blocks * (uint64_t)space.f_frsize;
		tier->is_volatile |= space.f_type == TMPFS_MAGIC || space.f_type == RAMFS_MAGIC;
		tier->paths[i] = strdup(settings->paths[i]);
		if (!tier->paths[i])
			return error_set(error, -ENOMEM, "out of memory");
		tier->path_count++;
	}
	memcpy(tier->name, settings->name, sizeof(tier->name));
	tier->driver = settings->driver;
	tier->accept_loss = settings->accept_loss;
	tier->is_cache = holds_none(&settings->holds);
	tier->size_given = settings->size.kind != AMOUNT_AUTO;
	tier->size = amount_resolve(settings->size, whole, whole);
	if (tier->size == 0)
		return config_tier_error(config, index, 0, error, -EINVAL, "its file system has no size; give one");
	return 0;
}

/* The disk that has the path: that of its partition, or else its file system's own number. 0 if there is none. */
static dev_t disk_of(const char *path)
{
	char name[64], number[32] = "", buffer[PATH_MAX], *rest;
	struct stat status;

	if (stat(site_of(path, buffer), &status) < 0)
		return 0;
	int length = snprintf(name, sizeof(name), "/sys/dev/block/%u:%u/", major(status.st_dev), minor(status.st_dev));
	snprintf(name + length, sizeof(name) - length, "partition");
	if (access(name, F_OK) < 0)
		return status.st_dev;
	snprintf(name + length, sizeof(name) - length, "../dev");
	AUTO_CLOSE int fd = open(name, O_RDONLY | O_CLOEXEC);
	if (fd < 0 || read(fd, number, sizeof(number) - 1) <= 0)
		return status.st_dev;
	unsigned long first = strtoul(number, &rest, 10);
	return *rest == ':' ? makedev(first, strtoul(rest + 1, NULL, 10)) : status.st_dev;
}

static bool share_a_disk(const struct tier_profile *a, const struct tier_profile *b)
{
	for (unsigned i = 0; i < a->path_count; i++)
		for (unsigned j = 0; j < b->path_count; j++)
			if (disk_of(a->paths[i]) && disk_of(a->paths[i]) == disk_of(b->paths[j]))
				return true;
	return false;
}

static bool can_keep_files(const struct profile *profile)
{
	for (unsigned i = 0; i < profile->tier_count; i++)
		if (!tier_only_caches(&profile->tiers[i]))
			return true;
	return false;
}

int survey_tiers(struct profile *profile, const struct config *config, struct error *error)
{
	for (unsigned i = 0; i < config->tier_count; i++) {
		int result = take_tier(&profile->tiers[profile->tier_count++], config, i, error);

		if (result < 0)
			return result;
		for (unsigned earlier = 0; earlier < i; earlier++)
			if (share_a_disk(&profile->tiers[earlier], &profile->tiers[i]))
				memcpy(profile->tiers[i].same_disk_as, config->tiers[earlier].name, TIER_NAME_SIZE);
	}
	/* If every tier has "holds = none", the daemon keeps files on the last one that can. Do the same here. */
	for (unsigned i = profile->tier_count; i-- > 0 && !can_keep_files(profile);)
		profile->tiers[i].is_cache &= profile->tiers[i].is_volatile && !profile->tiers[i].accept_loss;
	if (!can_keep_files(profile))
		return error_set(error, -EINVAL, "every tier loses its files at a reboot; add one that does not");
	profile->other_sections = other_sections(config);
	return profile->other_sections ? 0 : error_set(error, -ENOMEM, "out of memory");
}
