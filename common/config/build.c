/* Builds a configuration one section and one setting at a time, from a file or from flags, and checks the whole. */
#include "common/config/keys.h"
#include "common/config/syntax.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <strings.h>

struct section {
	enum section_kind kind;
	void *fields;
	const char *name; /* "" for [keigofs] */
	int line;
	bool given[MAX_KEYS];
	int lines[MAX_KEYS];
};

struct builder {
	struct config *config;
	struct section sections[1 + MAX_TIERS + MAX_RULES];
	unsigned section_count;
	unsigned device_count;
	int line; /* the line that an error message will name; 0: none */
};

static bool is_name(const char *name)
{
	size_t length = 0;

	while (isalnum((unsigned char)name[length]) || (length && name[length] && strchr("_-.", name[length])))
		length++;
	return length && !name[length] && length < TIER_NAME_SIZE;
}

static struct section *section_find(struct builder *builder, enum section_kind kind, const char *name)
{
	for (unsigned i = 0; i < builder->section_count; i++)
		if (builder->sections[i].kind == kind && strcasecmp(builder->sections[i].name, name) == 0)
			return &builder->sections[i];
	return NULL;
}

static int section_open(struct builder *builder, enum section_kind kind, const char *name, struct error *error)
{
	struct config *config = builder->config;
	struct section section = {.kind = kind, .fields = config, .name = "", .line = builder->line};
	const struct section *twin = section_find(builder, kind, name);

	if (kind != SECTION_MAIN && !is_name(name))
		return error_set(error, -EINVAL,
				 "a %s needs a name of up to %d letters, digits, \"-\", \"_\" and \".\", not \"%s\"",
				 section_word(kind), TIER_NAME_SIZE - 1, name);
	if (twin)
		return error_set(error, -EINVAL, "[%s%s%s] was already given on line %d", section_word(kind),
				 *name ? " " : "", name, twin->line);
	if (kind == SECTION_TIER) {
		if (config->tier_count == MAX_TIERS)
			return error_set(error, -EINVAL, "more than %d tiers", MAX_TIERS);
		struct tier_config *tier = section.fields = &config->tiers[config->tier_count++];
		section.name = memcpy(tier->name, name, strlen(name) + 1);
		tier->line = builder->line;
	} else if (kind == SECTION_RULE) {
		if (config->rule_count == MAX_RULES)
			return error_set(error, -EINVAL, "more than %d rules", MAX_RULES);
		struct rule_config *rule = section.fields = &config->rules[config->rule_count++];
		section.name = memcpy(rule->name, name, strlen(name) + 1);
	}
	keys_set_defaults(kind, section.fields);
	builder->sections[builder->section_count++] = section;
	return 0;
}

/* [keigofs], [tier NAME] or [tier "NAME"]. */
static int header_parse(struct builder *builder, const char *header, struct error *error)
{
	size_t word = strcspn(header, " \t");
	const char *rest = header + word + strspn(header + word, " \t");
	size_t length = strlen(rest);
	size_t quoted = length > 1 && strchr("\"'", *rest) && rest[length - 1] == *rest;
	char name[64];

	snprintf(name, sizeof(name), "%.*s", (int)(length - 2 * quoted), rest + quoted);
	for (enum section_kind kind = 0; kind < SECTION_KINDS; kind++)
		if (strlen(section_word(kind)) == word && strncasecmp(header, section_word(kind), word) == 0 &&
		    (kind != SECTION_MAIN || !*rest))
			return section_open(builder, kind, name, error);
	return error_set(error, -EINVAL, "unknown section [%s]; there are [keigofs], [tier NAME] and [rule NAME]",
			 header);
}

static int path_resolve(const struct config *config, const char *text, char **path, struct error *error)
{
	if (*text == '~' || *text == '$')
		return error_set(error, -EINVAL, "\"%s\" is not expanded here; write the full path", text);
	*path = config_absolute_path(config->file, text);
	if (!*path)
		return error_set(error, -errno, "cannot make \"%.200s\" absolute: %m", text);
	return 0;
}

static int path_resolve_in_place(const struct config *config, char **path, struct error *error)
{
	AUTO_FREE char *text = *path;

	*path = NULL;
	return text ? path_resolve(config, text, path, error) : 0;
}

static int path_check_apart(const struct config *config, const char *path, struct error *error)
{
	for (const struct tier_config *tier = config->tiers; tier < config->tiers + config->tier_count; tier++) {
		for (unsigned i = 0; i < tier->path_count; i++) {
			if (strcmp(path, tier->paths[i]) == 0)
				return error_set(error, -EINVAL, "%s is already a path of tier \"%s\"", path,
						 tier->name);
			if (path_below(path, tier->paths[i]) || path_below(tier->paths[i], path))
				return error_set(error, -EINVAL,
						 "%s overlaps %s of tier \"%s\"; give each its own directory", path,
						 tier->paths[i], tier->name);
		}
	}
	return 0;
}

static bool is_url(const char *text)
{
	size_t scheme = strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789");

	return scheme && strncmp(text + scheme, "://", 3) == 0;
}

/* A URL may have a password in it, so no message repeats it. */
static int url_parse(const char *text, char **url, struct error *error)
{
	const char *name = text + strlen("s3://");
	size_t length = strlen(text);

	if (strncmp(text, "s3://", strlen("s3://")) != 0)
		return error_set(error, -EINVAL,
				 "the only kind of URL is s3://BUCKET/PREFIX; name the server with the key endpoint");
	if (!*name || *name == '/' || strchr(text, '@') || strcspn(name, ":") < strcspn(name, "/"))
		return error_set(error, -EINVAL,
				 "write s3://BUCKET/PREFIX, with no server and no credentials; see keigofs.conf(5)");
	while (text[length - 1] == '/')
		length--;
	*url = strndup(text, length);
	return *url ? 0 : error_set(error, -ENOMEM, "out of memory");
}

static int path_add(struct builder *builder, struct tier_config *tier, const char *text, struct error *error)
{
	char *path = NULL;

	if (builder->device_count == MAX_DEVICES)
		return error_set(error, -EINVAL, "more than %d paths in all tiers together", MAX_DEVICES);
	if (tier->path_count && (tier->is_bucket || is_url(text)))
		return error_set(error, -EINVAL, "a tier in an object store has only one path");
	tier->is_bucket = is_url(text);
	int result =
		tier->is_bucket ? url_parse(text, &path, error) : path_resolve(builder->config, text, &path, error);
	if (result == 0)
		result = path_check_apart(builder->config, path, error);
	if (result < 0) {
		free(path);
		return result;
	}
	builder->device_count++;
	tier->path_lines[tier->path_count] = builder->line;
	tier->paths[tier->path_count++] = path;
	return 0;
}

static int section_set(struct builder *builder, struct section *section, const char *name, const char *value,
		       struct error *error)
{
	const struct key *key = key_find(section->kind, name, error);
	struct error cause;

	if (!key)
		return -EINVAL;
	if (!*value)
		return error_set(error, -EINVAL, "\"%s\" has no value", key->name);
	if (!key->type)
		return path_add(builder, section->fields, value, error);
	size_t index = key - keys_of(section->kind);
	if (section->given[index])
		return error_set(error, -EINVAL, "\"%s\" was already set on line %d", key->name, section->lines[index]);
	section->given[index] = true;
	section->lines[index] = builder->line;
	int result = key->type->parse(value, (char *)section->fields + key->offset, &cause);
	return result < 0 ? error_set(error, result, "%s: %s", key->name, cause.text) : 0;
}

/* Whether `name` was set in `section`, which may be NULL. If so, the next error message names its line. */
static bool point_at(struct builder *builder, const struct section *section, const char *name)
{
	if (!section)
		return false;
	size_t index = key_find(section->kind, name, NULL) - keys_of(section->kind);
	if (section->given[index])
		builder->line = section->lines[index];
	return section->given[index];
}

static int finish_main(struct builder *builder, struct error *error)
{
	const struct section *section = section_find(builder, SECTION_MAIN, "");
	struct config *config = builder->config;

	point_at(builder, section, "high_watermark");
	point_at(builder, section, "low_watermark");
	if (config->low_watermark >= config->high_watermark)
		return error_set(error, -EINVAL, "low_watermark (%g%%) must be below high_watermark (%g%%)",
				 100 * config->low_watermark, 100 * config->high_watermark);
	if (point_at(builder, section, "heat_half_life") && config->heat_half_life < MILLISECOND)
		return error_set(error, -EINVAL, "heat_half_life must be at least 1ms");
	if (point_at(builder, section, "busy_poll") && config->busy_poll > MILLISECOND)
		return error_set(error, -EINVAL, "busy_poll must be at most 1ms");
	point_at(builder, section, "mountpoint");
	int result = path_resolve_in_place(config, &config->mountpoint, error);
	if (result < 0)
		return result;
	point_at(builder, section, "state");
	return path_resolve_in_place(config, &config->state, error);
}

static int check_bucket(struct builder *builder, const struct section *section, struct error *error)
{
	const struct tier_config *tier = section->fields;
	bool has_local = false;

	for (const struct tier_config *above = builder->config->tiers; above < tier; above++)
		has_local |= !above->is_bucket && !holds_none(&above->holds);
	if (!has_local)
		return error_set(error, -EINVAL,
				 "tier \"%s\" is in an object store, which takes only finished files; put a local tier "
				 "before it that keeps files, not only a cache",
				 tier->name);
	if (point_at(builder, section, "endpoint") && strchr(tier->endpoint, '@'))
		return error_set(error, -EINVAL, "endpoint: credentials do not belong here; see keigofs.conf(5)");
	if (point_at(builder, section, "holds") &&
	    (holds_none(&tier->holds) || tier->holds.best || tier->holds.roles & (1U << ROLE_WAL | 1U << ROLE_META)))
		return error_set(error, -EINVAL, "holds: an object store cannot hold wal, meta or best, or be a cache");
	if (point_at(builder, section, "size") && tier->size.kind == AMOUNT_SHARE)
		return error_set(error, -EINVAL, "size: an object store has no size to take a share of; give bytes");
	return 0;
}

static int check_local(struct builder *builder, const struct section *section, struct error *error)
{
	for (const struct key *key = keys_of(SECTION_TIER); key->name; key++)
		if (key->is_for_buckets && point_at(builder, section, key->name))
			return error_set(error, -EINVAL, "\"%s\" is only for a tier whose path is s3://BUCKET/PREFIX",
					 key->name);
	return 0;
}

static int finish_tier(struct builder *builder, const struct section *section, struct error *error)
{
	struct tier_config *tier = section->fields;

	if (!tier->path_count)
		return error_set(error, -EINVAL, "tier \"%s\" has no path", tier->name);
	if (point_at(builder, section, "size") && amount_resolve(tier->size, GIB, 1) == 0)
		return error_set(error, -EINVAL, "size: 0 is ambiguous; write auto for all that the file system has");
	if (!point_at(builder, section, "accept_loss"))
		tier->accept_loss = builder->config->accept_loss;
	builder->line = section->line;
	int result = (tier->is_bucket ? check_bucket : check_local)(builder, section, error);
	if (result < 0 || tier != builder->config->tiers || tier->holds.given)
		return result;
	result = holds_parse("wal meta best", &tier->holds, error);

	tier->holds.by_default = true;
	return result;
}

static int finish_rule(struct builder *builder, const struct section *section, struct error *error)
{
	struct rule_config *rule = section->fields;

	if (!rule->match || !rule->tier_name)
		return error_set(error, -EINVAL, "rule \"%s\" has no %s", rule->name, rule->match ? "tier" : "match");
	point_at(builder, section, "match");
	if (!strchr("/*?[", rule->match[0]))
		return error_set(error, -EINVAL,
				 "\"%s\" can never match, as paths start with \"/\"; write \"/%s\" or \"*/%s\"",
				 rule->match, rule->match, rule->match);
	point_at(builder, section, "tier");
	const struct section *tier = section_find(builder, SECTION_TIER, rule->tier_name);
	if (!tier)
		return error_set(error, -EINVAL, "rule \"%s\": there is no tier \"%s\"", rule->name, rule->tier_name);
	rule->tier = (struct tier_config *)tier->fields - builder->config->tiers;
	return 0;
}

/* Lazy moves and stall relief may put a table on another tier than `holds` names. So they default to on only if every
 * tier's `holds` is unset or includes "best". */
static void choose_leeway(struct builder *builder)
{
	const struct section *section = section_find(builder, SECTION_MAIN, "");
	struct config *config = builder->config;
	bool has_leeway = true;

	for (const struct tier_config *tier = config->tiers; tier < config->tiers + config->tier_count; tier++)
		has_leeway &= !tier->holds.given || tier->holds.best;
	if (!point_at(builder, section, "lazy_moves"))
		config->lazy_moves = has_leeway;
	if (!point_at(builder, section, "stall_relief"))
		config->stall_relief = has_leeway;
}

static int finish(struct builder *builder, struct error *error)
{
	builder->line = 0;
	if (!builder->config->tier_count)
		return error_set(error, -EINVAL, "no tiers; add a [tier NAME] section with a path");
	int result = finish_main(builder, error);
	for (unsigned i = 0; result == 0 && i < builder->section_count; i++) {
		const struct section *section = &builder->sections[i];

		builder->line = section->line;
		if (section->kind != SECTION_MAIN)
			result = (section->kind == SECTION_TIER ? finish_tier : finish_rule)(builder, section, error);
	}
	if (result == 0)
		choose_leeway(builder);
	return result;
}

static bool is_utf8(const char *text)
{
	while (*text && utf8_length(text))
		text += utf8_length(text);
	return !*text;
}

static int visit(void *context, int line, const char *header, const char *key, const char *value, struct error *error)
{
	struct builder *builder = context;

	builder->line = line;
	if (!key)
		return header_parse(builder, header, error);
	if (!builder->section_count)
		return error_set(error, -EINVAL,
				 "\"%s\" comes before any section; put [keigofs] or [tier NAME] above it", key);
	/* For a mount made from flags, the text is generated and lists every key of the release that mounted it. The
	 * user cannot edit it, so a removed key there must not block an upgrade. */
	if (!builder->config->file && key_is_removed(key))
		return 0;
	if (builder->config->file && !is_utf8(value))
		return error_set(error, -EINVAL, "the value of \"%s\" is not UTF-8; save the file as UTF-8", key);
	return section_set(builder, &builder->sections[builder->section_count - 1], key, value, error);
}

static int builder_start(struct builder *builder, const char *file, struct error *error)
{
	builder->config = calloc(1, sizeof(*builder->config));
	if (!builder->config)
		return error_set(error, -ENOMEM, "out of memory");
	keys_set_defaults(SECTION_MAIN, builder->config);
	if (file && !(builder->config->file = config_absolute_path(NULL, file)))
		return error_set(error, -errno, "%m");
	return 0;
}

int config_parse(const char *file, const char *text, size_t length, struct config **config, struct error *error)
{
	struct builder builder = {0};
	struct error cause;
	int result = builder_start(&builder, file, &cause);

	if (result == 0 && length > CONFIG_MAX_SIZE)
		result = error_set(&cause, -EFBIG, "larger than the limit of %d KiB", CONFIG_MAX_SIZE >> 10);
	if (result == 0)
		result = syntax_parse(text, length, visit, &builder, &builder.line, &cause);
	if (result == 0)
		result = finish(&builder, &cause);
	*config = result == 0 ? builder.config : NULL;
	if (result == 0)
		return 0;
	config_destroy(builder.config);
	file = file ? file : "configuration";
	if (!builder.line)
		return error_set(error, result, "%s: %s", file, cause.text);
	return error_set(error, result, "%s:%d: %s", file, builder.line, cause.text);
}

/* A colon starts the size only where a number follows it and no slash does: directories have colons too. */
static char *cut_size(char *directory)
{
	char *colon = strrchr(directory, ':');

	if (!colon || strchr(colon, '/') || !(isdigit((unsigned char)colon[1]) || strcasecmp(colon + 1, "auto") == 0))
		return NULL;
	*colon = '\0';
	return colon + 1;
}

/* Naming a tier again adds a device to it. */
static int flag_add(struct builder *builder, const char *spec, bool is_cache, struct error *error)
{
	AUTO_FREE char *name = strdup(spec);
	char *directory = name ? strchr(name, '=') : NULL;

	if (!directory)
		return error_set(error, -EINVAL, "expected NAME=DIR[:SIZE]");
	*directory++ = '\0';
	for (const char *at = directory; *at; at++)
		if ((unsigned char)*at < ' ' || *at == 0x7f)
			return error_set(error, -EINVAL, "the path has a control character");
	const char *size = cut_size(directory);
	bool is_new = !section_find(builder, SECTION_TIER, name);
	int result = !is_new ? 0 : section_open(builder, SECTION_TIER, name, error);
	if (result < 0)
		return result;
	struct section *section = section_find(builder, SECTION_TIER, name);
	if (size && point_at(builder, section, "size"))
		return error_set(error, -EINVAL, "tier \"%s\" has a size already, which covers all its paths", name);
	if (!is_new && is_cache != point_at(builder, section, "holds"))
		return error_set(error, -EINVAL,
				 "\"%s\" is named by both --tier and --cache; give each a name of its own", name);
	result = section_set(builder, section, "path", directory, error);
	if (result == 0 && is_new && is_cache)
		result = section_set(builder, section, "holds", "none", error);
	return result == 0 && size ? section_set(builder, section, "size", size, error) : result;
}

/* How much of a spec a message may repeat: a URL may have a password in it. */
static int shown_length(const char *spec)
{
	return (int)strcspn(spec, strstr(spec, "://") && strchr(spec, '@') ? "=:" : "");
}

int config_of_flag(const char *spec, struct config **config, struct error *error)
{
	struct builder builder = {0};
	struct error cause;
	int result = builder_start(&builder, NULL, &cause) ?: flag_add(&builder, spec, false, &cause);

	if (result < 0)
		config_destroy(builder.config);
	*config = result == 0 ? builder.config : NULL;
	return result < 0 ? error_set(error, result, "%.*s: %s", shown_length(spec), spec, cause.text) : 0;
}

int config_from_flags(char *const *specs, unsigned count, uint32_t caches, struct config **config, struct error *error)
{
	struct builder builder = {0};
	int result = builder_start(&builder, NULL, error);

	for (unsigned i = 0; result == 0 && i < count; i++) {
		struct error cause;

		result = flag_add(&builder, specs[i], caches >> i & 1, &cause);
		if (result < 0)
			error_set(error, result, "--%s %.*s: %s", caches >> i & 1 ? "cache" : "tier",
				  shown_length(specs[i]), specs[i], cause.text);
	}
	if (result == 0 && count && (unsigned)__builtin_popcount(caches) == count)
		result = error_set(error, -EINVAL, "a cache needs a --tier to keep the files");
	if (result == 0)
		result = finish(&builder, error);
	if (result < 0)
		config_destroy(builder.config);
	*config = result == 0 ? builder.config : NULL;
	return result;
}
