/* inih cannot read these files: a session token is longer than its lines, and settings nest by indentation. */
#include "tiers/s3/profile.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define LARGEST_FILE (4 * MIB)

static const struct {
	const char *name;
	enum profile_key key;
} settings[] = {
	{"aws_access_key_id", PROFILE_KEY_ID},	 {"aws_secret_access_key", PROFILE_SECRET},
	{"aws_session_token", PROFILE_TOKEN},	 {"aws_security_token", PROFILE_TOKEN},
	{"credential_process", PROFILE_PROCESS}, {"region", PROFILE_REGION},
	{"endpoint_url", PROFILE_ENDPOINT},	 {"ca_bundle", PROFILE_CA_BUNDLE},
	{"services", PROFILE_SERVICES},		 {"role_arn", PROFILE_LOGIN},
	{"sso_session", PROFILE_LOGIN},		 {"sso_start_url", PROFILE_LOGIN},
};

struct parser {
	struct profile *profile;
	bool is_config;
	enum { OTHER_SECTION, OUR_PROFILE, OUR_SERVICES } section;
	const char *parent; /* the last setting with no value, under which deeper lines nest */
	size_t parent_indent;
};

const char *profile_variable(const char *name)
{
	const char *value = getenv(name);

	return value && *value ? value : NULL;
}

static char *trim(char *text)
{
	size_t length;

	while (isspace((unsigned char)*text))
		text++;
	for (length = strlen(text); length && isspace((unsigned char)text[length - 1]); length--)
		text[length - 1] = '\0';
	return text;
}

/* Drops a trailing comment, and quotes around the rest. */
static char *bare(char *text)
{
	size_t length;

	for (char *at = text; *at; at++)
		if (isblank((unsigned char)at[0]) && (at[1] == '#' || at[1] == ';'))
			at[1] = '\0';
	text = trim(text);
	length = strlen(text);
	if (length < 2 || !strchr("\"'", text[0]) || text[length - 1] != text[0])
		return text;
	text[length - 1] = '\0';
	return text + 1;
}

/* What follows `kind` in a title such as "profile work", or NULL. */
static char *title_of_kind(char *title, const char *kind)
{
	size_t length = strlen(kind);

	return strncmp(title, kind, length) == 0 && isblank((unsigned char)title[length]) ? bare(title + length) : NULL;
}

static void enter_section(struct parser *parser, char *title)
{
	const char *services = parser->profile->values[PROFILE_SERVICES], *name;

	title[strcspn(title, "]")] = '\0';
	title = trim(title);
	parser->parent = NULL;
	if (parser->is_config && (name = title_of_kind(title, "services"))) {
		parser->section = services && strcmp(name, services) == 0 ? OUR_SERVICES : OTHER_SECTION;
		return;
	}
	name = title_of_kind(title, "profile");
	parser->section = strcmp(name ? name : title, parser->profile->name) == 0 ? OUR_PROFILE : OTHER_SECTION;
}

static int set(struct profile *profile, enum profile_key key, const char *value)
{
	char *copy = *value ? strdup(value) : NULL;

	if (*value && !copy)
		return -ENOMEM;
	free(profile->values[key]);
	profile->values[key] = copy;
	return 0;
}

static int parse_line(struct parser *parser, char *line)
{
	size_t indent = strspn(line, " \t");
	char *value = trim(line), *name;

	if (*value == '[')
		enter_section(parser, value + 1);
	if (parser->section == OTHER_SECTION || strchr("[#;", *value))
		return 0;
	name = trim(strsep(&value, "=:"));
	if (!value)
		return 0;
	if (parser->parent && indent > parser->parent_indent) {
		bool is_endpoint = strcasecmp(parser->parent, "s3") == 0 && strcasecmp(name, "endpoint_url") == 0;

		return is_endpoint ? set(parser->profile, PROFILE_S3_ENDPOINT, bare(value)) : 0;
	}
	parser->parent = *value ? NULL : name;
	parser->parent_indent = indent;
	for (size_t i = 0; parser->section == OUR_PROFILE && i < ARRAY_SIZE(settings); i++)
		if (strcasecmp(name, settings[i].name) == 0)
			return set(parser->profile, settings[i].key,
				   settings[i].key == PROFILE_PROCESS ? trim(value) : bare(value));
	return 0;
}

int profile_parse(struct profile *profile, const char *text, bool is_config)
{
	static const char byte_order_mark[] = "\xef\xbb\xbf";
	int result = 0;

	if (strncmp(text, byte_order_mark, strlen(byte_order_mark)) == 0)
		text += strlen(byte_order_mark);
	/* Twice, because a section of services may come before the profile that names it. */
	for (int pass = 0; pass < 2 && result == 0; pass++) {
		struct parser parser = {.profile = profile, .is_config = is_config};
		AUTO_FREE char *copy = strdup(text);
		char *rest = copy;

		if (!copy)
			return -ENOMEM;
		while (rest && result == 0)
			result = parse_line(&parser, strsep(&rest, "\n"));
	}
	return result;
}

/* systemd sets no HOME for a service of root's. */
static void find_file(char *path, size_t size, const char *variable, const char *usual)
{
	const char *given = profile_variable(variable), *home = profile_variable("HOME");
	struct passwd entry, *found;
	char buffer[4096];

	if (!given)
		given = usual;
	if (strncmp(given, "~/", 2) != 0) {
		snprintf(path, size, "%s", given);
		return;
	}
	if (!home && getpwuid_r(geteuid(), &entry, buffer, sizeof(buffer), &found) == 0 && found)
		home = entry.pw_dir;
	snprintf(path, size, "%s%s", home ? home : "", given + 1);
}

static int load_file(struct profile *profile, const char *path, bool is_config, struct error *error)
{
	AUTO_FREE char *text = malloc(LARGEST_FILE + 1);
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	ssize_t size;

	if (fd < 0 && (errno == ENOENT || errno == ENOTDIR))
		return 0;
	size = fd < 0 || !text ? -1 : read(fd, text, LARGEST_FILE);
	if (size < 0)
		return error_set(error, -EACCES, "cannot read %s: %m", path);
	text[size] = '\0';
	return profile_parse(profile, text, is_config) < 0 ? error_set(error, -ENOMEM, "out of memory") : 0;
}

int profile_load(struct profile *profile, struct error *error)
{
	const char *name = profile_variable("AWS_PROFILE") ?: profile_variable("AWS_DEFAULT_PROFILE") ?: "default";
	char config_path[sizeof(profile->credentials_path)];
	int config, credentials;

	*profile = (struct profile){0};
	snprintf(profile->name, sizeof(profile->name), "%s", name);
	find_file(config_path, sizeof(config_path), "AWS_CONFIG_FILE", "~/.aws/config");
	find_file(profile->credentials_path, sizeof(config_path), "AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials");
	config = load_file(profile, config_path, true, error);
	credentials = load_file(profile, profile->credentials_path, false, error);
	return credentials ?: config;
}

void profile_erase(struct profile *profile)
{
	for (size_t i = 0; i < PROFILE_KEY_COUNT; i++) {
		free(profile->values[i]);
		profile->values[i] = NULL;
	}
}
