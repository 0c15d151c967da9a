#include "policy/lsm/options_file.h"

#include "common/role.h"
#include "common/util.h"
#include "policy/lsm/scan.h"

#include <limits.h>

enum { LINE_LIMIT = 512 }; /* the lines that matter are short, and the rest of a longer one is ignored */

const struct family_options rocksdb_defaults = {
	.style = STYLE_LEVELED,
	.dynamic_levels = true,
	.l0_compaction = 4,
	.l0_slowdown = 20,
	.l0_stop = 36,
	.levels = 7,
	.multiplier = 10,
	.base_bytes = 256 * MIB,
};

struct section {
	bool is_family, compacts_by_hand;
	char family[FAMILY_NAME_SIZE];
	struct family_options options;
};

static uint64_t read_size(const char *value)
{
	uint64_t number;

	return scan_number(&value, &number) ? number : 0;
}

/* A negative trigger means never. */
static unsigned read_trigger(const char *value)
{
	return MIN(read_size(value), UINT_MAX);
}

static enum compaction_style read_style(const char *value)
{
	if (scan_word(&value, "kCompactionStyleUniversal"))
		return STYLE_UNIVERSAL;
	if (scan_word(&value, "kCompactionStyleFIFO"))
		return STYLE_FIFO;
	return scan_word(&value, "kCompactionStyleNone") ? STYLE_NONE : STYLE_LEVELED;
}

static void read_setting(const char *line, struct section *section)
{
	struct family_options *options = &section->options;

	if (scan_word(&line, "disable_auto_compactions="))
		section->compacts_by_hand = scan_word(&line, "true");
	else if (scan_word(&line, "compaction_style="))
		options->style = read_style(line);
	else if (scan_word(&line, "level_compaction_dynamic_level_bytes="))
		options->dynamic_levels = scan_word(&line, "true");
	else if (scan_word(&line, "level0_file_num_compaction_trigger="))
		options->l0_compaction = read_trigger(line);
	else if (scan_word(&line, "level0_slowdown_writes_trigger="))
		options->l0_slowdown = read_trigger(line);
	else if (scan_word(&line, "level0_stop_writes_trigger="))
		options->l0_stop = read_trigger(line);
	else if (scan_word(&line, "num_levels="))
		options->levels = MIN(read_size(line), MAX_LEVELS);
	else if (scan_word(&line, "max_bytes_for_level_multiplier="))
		options->multiplier = read_trigger(line);
	else if (scan_word(&line, "max_bytes_for_level_base="))
		options->base_bytes = read_size(line);
}

/* `[CFOptions "name"]`, where a backslash escapes the next character and stands in "\n" and "\r". */
static void start_section(const char *line, struct section *section)
{
	const char *end = strrchr(line, '"');
	size_t length = 0;

	*section = (struct section){.options = rocksdb_defaults};
	if (!scan_word(&line, "[CFOptions \"") || !end || end < line)
		return;
	section->is_family = true;
	for (; line < end && length < FAMILY_NAME_SIZE - 1; line++) {
		bool escaped = *line == '\\' && line + 1 < end;
		char letter = escaped ? *++line : *line;

		if (escaped && (letter == 'n' || letter == 'r'))
			letter = letter == 'n' ? '\n' : '\r';
		section->family[length++] = letter;
	}
}

static void end_section(struct section *section, options_visitor *visit, void *context)
{
	if (section->compacts_by_hand) /* L0 may then grow without slowing anyone */
		section->options.l0_compaction = section->options.l0_slowdown = section->options.l0_stop = 0;
	if (section->is_family)
		visit(context, section->family, &section->options);
}

/* Copies the line at `*at` into `buffer`, and steps past it. Returns it without its indent. */
static const char *take_line(const char *text, size_t length, size_t *at, char buffer[LINE_LIMIT])
{
	const char *newline = memchr(text + *at, '\n', length - *at);
	size_t size = newline ? (size_t)(newline - text) - *at : length - *at;
	size_t kept = MIN(size, (size_t)LINE_LIMIT - 1);

	memcpy(buffer, text + *at, kept);
	buffer[kept] = '\0';
	*at += size + 1;
	return buffer + strspn(buffer, " \t");
}

void family_options_parse(const char *text, size_t length, options_visitor *visit, void *context)
{
	struct section section = {0};

	for (size_t at = 0; at < length;) {
		char buffer[LINE_LIMIT];
		const char *line = take_line(text, length, &at, buffer);

		if (*line == '[') {
			end_section(&section, visit, context);
			start_section(line, &section);
		} else {
			read_setting(line, &section);
		}
	}
	end_section(&section, visit, context);
}

uint64_t options_wal_span(const char *text, size_t length)
{
	uint64_t span = 0, all_memtables = 0, all_wals = 0;
	unsigned families = 0;
	bool in_place = false; /* updates then add to the WAL, but not to the memtable */

	for (size_t at = 0; at < length;) {
		char buffer[LINE_LIMIT];
		const char *line = take_line(text, length, &at, buffer);

		if (scan_word(&line, "write_buffer_size=")) {
			span += MIN(read_size(line), UINT64_MAX - span);
			families++;
		} else if (scan_word(&line, "db_write_buffer_size=")) {
			all_memtables = read_size(line);
		} else if (scan_word(&line, "max_total_wal_size=")) {
			all_wals = read_size(line);
		} else if (scan_word(&line, "inplace_update_support=true")) {
			in_place = true;
		}
	}
	span = in_place ? UINT64_MAX : MIN(span, all_memtables ?: UINT64_MAX);
	return families > 1 && all_wals ? MIN(span, all_wals) : span; /* RocksDB ignores it for a single family */
}

bool options_map_tables(const char *text, size_t length)
{
	for (size_t at = 0; at < length;) {
		char buffer[LINE_LIMIT];
		const char *line = take_line(text, length, &at, buffer);

		if (scan_word(&line, "allow_mmap_reads=true"))
			return true;
	}
	return false;
}
