/* Reading a configuration's file, printing it, and pointing at its lines. */
#include "common/config/keys.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

uint64_t amount_resolve(struct amount amount, uint64_t whole, uint64_t fallback)
{
	if (amount.kind == AMOUNT_SHARE)
		return amount.share >= 1 ? whole : (uint64_t)(amount.share * (double)whole);
	return amount.kind == AMOUNT_BYTES ? amount.bytes : fallback;
}

/* Drops empty and "." components. ".." stays: past a symbolic link, only the file system knows where it leads. */
static void path_tidy(char *path)
{
	char *to = path;

	for (const char *from = path; *from; from++) {
		if (from[0] == '/' && from[1] == '.' && (from[2] == '/' || !from[2]))
			from++;
		else if (from[0] != '/' || (from[1] != '/' && from[1]))
			*to++ = *from;
	}
	if (to == path)
		*to++ = '/';
	*to = '\0';
}

char *config_absolute_path(const char *file, const char *path)
{
	AUTO_FREE char *base = *path == '/' ? strdup("")
			       : file	    ? strndup(file, strrchr(file, '/') - file)
					    : getcwd(NULL, 0);
	char *joined;

	if (!base || asprintf(&joined, "%s/%s", base, path) < 0)
		return NULL;
	path_tidy(joined);
	if (strlen(joined) < PATH_MAX)
		return joined;
	free(joined);
	errno = ENAMETOOLONG;
	return NULL;
}

int config_read(const char *file, char *text, size_t *length, struct error *error)
{
	AUTO_CLOSE int fd = open(file, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	ssize_t got = 1;
	char extra;

	if (fd < 0)
		return error_set(error, -errno, "%s: %m", file);
	for (*length = 0; got > 0 && *length < CONFIG_MAX_SIZE; *length += got) {
		got = TEMP_FAILURE_RETRY(read(fd, text + *length, CONFIG_MAX_SIZE - *length));
		if (got < 0)
			return error_set(error, -errno, "%s: %m", file);
	}
	if (got > 0 && read(fd, &extra, 1) != 0)
		return error_set(error, -EFBIG, "%s: larger than the limit of %d KiB", file, CONFIG_MAX_SIZE >> 10);
	return 0;
}

int config_load(const char *file, struct config **config, struct error *error)
{
	AUTO_FREE char *text = malloc(CONFIG_MAX_SIZE);
	size_t length = 0;
	int result = text ? config_read(file, text, &length, error) : error_set(error, -ENOMEM, "out of memory");

	*config = NULL;
	return result < 0 ? result : config_parse(file, text, length, config, error);
}

void config_destroy(struct config *config)
{
	if (!config)
		return;
	for (struct tier_config *tier = config->tiers; tier < config->tiers + config->tier_count; tier++) {
		for (unsigned path = 0; path < tier->path_count; path++)
			free(tier->paths[path]);
		free(tier->endpoint);
		free(tier->region);
		free(tier->storage_class);
	}
	for (unsigned i = 0; i < config->rule_count; i++) {
		free(config->rules[i].match);
		free(config->rules[i].tier_name);
	}
	free(config->mountpoint);
	free(config->state);
	free(config->file);
	free(config);
}

static void print_setting(FILE *out, const char *key, const char *value)
{
	bool is_typographic = strstr(value, "\u00a0") || strstr(value, "\u201c") || strstr(value, "\u2018");

	if (!is_typographic && !strpbrk(value, "#;\"'") && !strchr(" \t", value[strlen(value) - 1])) {
		fprintf(out, "%s = %s\n", key, value);
		return;
	}
	fprintf(out, "%s = \"", key);
	for (; *value; value++) {
		if (*value == '"')
			fputc('"', out);
		fputc(*value, out);
	}
	fputs("\"\n", out);
}

static void print_keys(FILE *out, enum section_kind kind, const void *section)
{
	for (const struct key *key = keys_of(kind); key->name; key++) {
		char text[HOLDS_TEXT_SIZE];
		const char *value =
			key->type ? key->type->format(text, sizeof(text), (const char *)section + key->offset) : NULL;

		if (value && *value && (!key->is_for_buckets || ((const struct tier_config *)section)->is_bucket))
			print_setting(out, key->name, value);
	}
}

void config_print(const struct config *config, FILE *out)
{
	fputs("[keigofs]\n", out);
	print_keys(out, SECTION_MAIN, config);
	for (const struct tier_config *tier = config->tiers; tier < config->tiers + config->tier_count; tier++) {
		fprintf(out, "\n[tier %s]\n", tier->name);
		for (unsigned i = 0; i < tier->path_count; i++)
			print_setting(out, "path", tier->paths[i]);
		print_keys(out, SECTION_TIER, tier);
	}
	for (const struct rule_config *rule = config->rules; rule < config->rules + config->rule_count; rule++) {
		fprintf(out, "\n[rule %s]\n", rule->name);
		print_keys(out, SECTION_RULE, rule);
	}
}

int config_tier_error(const struct config *config, unsigned tier, unsigned path, struct error *error, int code,
		      const char *format, ...)
{
	const struct tier_config *settings = &config->tiers[tier];
	struct error cause;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause.text, sizeof(cause.text), format, arguments);
	va_end(arguments);
	if (!config->file)
		return error_set(error, code, "tier \"%s\": %s", settings->name, cause.text);
	return error_set(error, code, "%s:%d: tier \"%s\": %s", config->file,
			 path < settings->path_count ? settings->path_lines[path] : settings->line, settings->name,
			 cause.text);
}
