#include "ctl/config_edit.h"

#include "common/config/keys.h"
#include "common/config/syntax.h"
#include "ctl/terminal.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define LOCK_PATIENCE (60 * SECOND)

struct line {
	const char *text;
	size_t length; /* with its ending */
	bool is_setting, is_inherited, names_successor;
};

/* Lines count from 1, as the parser's do. */
struct editor {
	const struct tier_edit *edit;
	struct line *lines;
	int count;
	int insert_at; /* the line that the new tier goes in front of */
	int removed_from, removed_to;
	bool found_before;
};

static void split(struct editor *editor, const struct config_file *file)
{
	editor->lines = or_die(calloc(file->length + 2, sizeof(*editor->lines)));
	for (const char *at = file->text; at < file->text + file->length;) {
		size_t length = strcspn(at, "\r\n");

		length += !strncmp(at + length, "\r\n", 2) ? 2 : 1;
		length = MIN(length, (size_t)(file->text + file->length - at));
		editor->lines[++editor->count] = (struct line){at, length};
		at += length;
	}
}

/* The name in a section "tier NAME", or NULL. */
static const char *tier_of(const char *section)
{
	size_t word = strcspn(section, " \t");

	return word == strlen("tier") && !strncasecmp(section, "tier", word)
		       ? section + word + strspn(section + word, " \t")
		       : NULL;
}

/* As the parser has it: in any letter case, and perhaps in quotes. */
static bool is_named(const char *tier, const char *name)
{
	if (!tier || !name)
		return false;
	tier += *tier == '"' || *tier == '\'';
	return strcspn(tier, "\"'") == strlen(name) && !strncasecmp(tier, name, strlen(name));
}

static bool is_about_device(const char *key)
{
	static const char *const keys[] = {"path", "size", "driver", "accept_loss"};

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (!strcasecmp(key, keys[i]))
			return true;
	return false;
}

/* Another object store is probably on the same server. A directory has no use for these keys. */
static bool is_about_bucket(const char *key)
{
	const struct key *known = key_find(SECTION_TIER, key, NULL);

	return known && known->is_for_buckets;
}

static bool is_blank(const struct line *line)
{
	return strspn(line->text, " \t\r\n") >= line->length;
}

/* The comment above a section stays with it. */
static int start_of_section(const struct editor *editor, int header)
{
	int start = header;

	while (start > 1 && !editor->lines[start - 1].is_setting && !is_blank(&editor->lines[start - 1]))
		start--;
	return start > 1 ? start : header;
}

static int note_line(void *context, int number, const char *section, const char *key, const char *value,
		     UNUSED struct error *error)
{
	struct editor *editor = context;
	const struct tier_edit *edit = editor->edit;
	struct line *line = &editor->lines[number];
	const char *tier = tier_of(section);

	line->is_setting = true;
	if (is_named(tier, edit->remove)) {
		editor->removed_from = editor->removed_from ?: start_of_section(editor, number);
		editor->removed_to = number;
	}
	if (!key && is_named(tier, edit->before)) {
		editor->insert_at = start_of_section(editor, number);
		editor->found_before = true;
	} else if (tier && !edit->before) {
		editor->insert_at = number + 1;
	}
	if (key && edit->succeeds) {
		line->is_inherited = is_named(tier, edit->before) && !is_about_device(key) &&
				     (edit->is_bucket || !is_about_bucket(key));
		line->names_successor = !tier && !strcasecmp(key, "tier") && is_named(value, edit->before);
	}
	return 0;
}

static void put_line(FILE *out, const struct line *line)
{
	fwrite(line->text, 1, line->length, out);
	if (!strchr("\r\n", line->text[line->length - 1]))
		fputc('\n', out);
}

static void put_path(FILE *out, const char *path)
{
	if (!strpbrk(path, " #;\"'")) {
		fprintf(out, "path = %s\n", path);
		return;
	}
	fputs("path = \"", out);
	for (; *path; path++)
		fprintf(out, *path == '"' ? "%c\"" : "%c", *path);
	fputs("\"\n", out);
}

static void put_tier(FILE *out, const struct editor *editor)
{
	const struct tier_edit *edit = editor->edit;

	fprintf(out, "%s[tier %s]\n", edit->before ? "" : "\n", edit->name);
	put_path(out, edit->path);
	if (edit->size)
		fprintf(out, "size = %s\n", edit->size);
	if (edit->is_cache)
		fputs("holds = none\n", out);
	for (int i = 1; i <= editor->count; i++)
		if (editor->lines[i].is_inherited)
			put_line(out, &editor->lines[i]);
	if (edit->before)
		fputc('\n', out);
}

static void compose(FILE *out, struct editor *editor)
{
	if (editor->removed_to && editor->removed_to < editor->count &&
	    is_blank(&editor->lines[editor->removed_to + 1]))
		editor->removed_to++;
	for (int i = 1; i <= editor->count + 1; i++) {
		if (i == editor->insert_at && editor->edit->name)
			put_tier(out, editor);
		if (i > editor->count || (i >= editor->removed_from && i <= editor->removed_to))
			continue;
		if (editor->lines[i].names_successor)
			fprintf(out, "tier = %s\n", editor->edit->name);
		else
			put_line(out, &editor->lines[i]);
	}
}

int config_file_read(const char *path, struct config_file *file, struct error *error)
{
	*file = (struct config_file){path, or_die(calloc(1, CONFIG_MAX_SIZE + 1))};
	return config_read(path, file->text, &file->length, error);
}

static int validate(const struct config_file *file, struct error *error)
{
	struct config *config;
	int result = config_parse(file->path, file->text, file->length, &config, error);

	if (result == 0)
		config_destroy(config);
	return result;
}

int config_file_edit(const struct config_file *file, const struct tier_edit *edit, struct config_file *edited,
		     struct error *error)
{
	struct editor editor = {.edit = edit};
	struct error cause;
	int line;

	*edited = (struct config_file){file->path};
	split(&editor, file);
	AUTO_FREE struct line *lines = editor.lines;
	int result = validate(file, error) ?: syntax_parse(file->text, file->length, note_line, &editor, &line, error);
	if (result < 0)
		return result;
	if ((edit->before && !editor.found_before) || (edit->remove && !editor.removed_to))
		return error_set(error, -ENOENT, "%s has no tier \"%s\"", file->path, edit->remove ?: edit->before);
	FILE *out = or_die(open_memstream(&edited->text, &edited->length));
	compose(out, &editor);
	if (fclose(out) != 0)
		or_die(NULL);
	result = validate(edited, &cause);
	return result < 0 ? error_set(error, result, "the configuration would be wrong: %s", cause.text) : 0;
}

/* Locks the file's directory, since the file itself gets replaced. Any user who can read the directory can hold that
 * lock, so after LOCK_PATIENCE this goes on without it. */
int config_file_lock(const char *path)
{
	char real[PATH_MAX];
	int directory = realpath(path, real) ? directory_open(AT_FDCWD, dirname(real)) : -errno;
	int64_t deadline = clock_now() + LOCK_PATIENCE;

	while (directory >= 0 && flock(directory, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK &&
	       clock_now() < deadline)
		clock_sleep(10 * MILLISECOND);
	return directory;
}

int config_file_check_writable(const char *path, struct error *error)
{
	char real[PATH_MAX];

	if (realpath(path, real) && access(real, W_OK) == 0 && access(dirname(real), W_OK) == 0)
		return 0;
	return error_set(error, -errno, "cannot change %s: %m; this takes the right to write it and its directory",
			 path);
}

static int write_draft(int fd, const struct config_file *file, const char *real)
{
	struct stat status;

	if (stat(real, &status) < 0 || fchown(fd, status.st_uid, status.st_gid) < 0 ||
	    fchmod(fd, status.st_mode & ALLPERMS) < 0)
		return -errno;
	return sys_write(fd, file->text, file->length, 0) ?: sys_sync(fd);
}

int config_file_write(const struct config_file *file, struct error *error)
{
	char real[PATH_MAX], draft[PATH_MAX + 8];

	if (!realpath(file->path, real))
		return error_set(error, -errno, "cannot change %s: %m", file->path);
	snprintf(draft, sizeof(draft), "%s.XXXXXX", real);
	AUTO_CLOSE int fd = mkostemp(draft, O_CLOEXEC);
	int result = fd < 0 ? -errno : write_draft(fd, file, real);
	if (result == 0)
		result = sys_rename(AT_FDCWD, draft, AT_FDCWD, real, 0);
	if (result < 0 && fd >= 0)
		unlink(draft);
	if (result == 0) {
		AUTO_CLOSE int directory = directory_open(AT_FDCWD, dirname(real));

		result = directory < 0 ? directory : sys_sync_dir(directory);
	}
	return result < 0 ? error_set(error, result, "cannot change %s: %s", file->path, strerror(-result)) : 0;
}
