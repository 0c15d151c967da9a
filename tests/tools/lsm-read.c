/* Runs the readers of policy/lsm over a closed database, for comparison with what its engine says.
 *
 *   lsm-read tables MANIFEST [OPTIONS]   NUMBER LEVEL RANK FAMILY of each live table
 *   lsm-read origins MANIFEST LOG        NUMBER LEVEL FAMILY GUESSED-LEVEL GUESSED-FAMILY of each compaction output:
 *                                        where it entered the tree, and what the LOG said before it was finished
 *   lsm-read tail TABLE                  the offset at which its data blocks end */
#include "common/util.h"
#include "policy/lsm/infolog.h"
#include "policy/lsm/manifest.h"
#include "policy/lsm/scan.h"
#include "policy/lsm/table_layout.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>

enum { MOST_FILES = 1 << 16, ODD_CUT = 61 };

static struct table_place first_places[MOST_FILES];
static bool seen[MOST_FILES];

static void listen(UNUSED void *context, uint64_t number, struct table_place place)
{
	if (number >= MOST_FILES)
		errx(1, "the database is too large");
	if (!seen[number])
		first_places[number] = place;
	seen[number] = true;
}

static FILE *open_or_exit(const char *path)
{
	FILE *file = fopen(path, "re");

	if (!file)
		err(1, "%s", path);
	return file;
}

static void read_manifest(struct manifest *manifest, const char *path)
{
	FILE *file = open_or_exit(path);
	char piece[ODD_CUT];

	while (!feof(file) && !ferror(file))
		if (manifest_feed(manifest, piece, fread(piece, 1, sizeof(piece), file)) < 0)
			errx(1, "%s: %s", path, manifest_trouble(manifest));
	fclose(file);
}

static void read_options(struct manifest *manifest, const char *path)
{
	FILE *file = open_or_exit(path);
	AUTO_FREE char *text = NULL;
	size_t size;
	ssize_t length = getdelim(&text, &size, '\0', file);

	if (length < 0 || manifest_set_options(manifest, text, length) < 0)
		errx(1, "%s: cannot read it", path);
	fclose(file);
}

static const char *family_name(const struct manifest *manifest, uint32_t id)
{
	size_t count;
	const struct family *families = manifest_families(manifest, &count);

	for (size_t i = 0; i < count; i++)
		if (families[i].id == id)
			return families[i].name;
	return "?";
}

static void print_tables(const struct manifest *manifest)
{
	struct table_place place;

	for (uint64_t number = 0; number < MOST_FILES; number++)
		if (manifest_find(manifest, number, &place))
			printf("%" PRIu64 " %d %d %s\n", number, place.level,
			       manifest_rank(manifest, place.family, place.level), family_name(manifest, place.family));
}

static void print_origin(const struct manifest *manifest, const struct infolog *log, const char *line)
{
	uint64_t thread, number;

	if (!scan_past(&line, " ") || !scan_number(&line, &thread) || !scan_past(&line, "Generated table #") ||
	    !scan_number(&line, &number) || number >= MOST_FILES || !seen[number])
		return;

	struct table_origin origin = infolog_origin(log, number, thread, CONTEXT_COMPACTION);

	printf("%" PRIu64 " %d %s %d %s\n", number, first_places[number].level,
	       family_name(manifest, first_places[number].family), origin.context.level, origin.family);
}

static void print_origins(const struct manifest *manifest, const char *path)
{
	struct infolog *log = infolog_create();
	FILE *file = open_or_exit(path);
	AUTO_FREE char *line = NULL;
	size_t size;

	if (!log)
		errx(1, "out of memory");
	for (ssize_t length; (length = getline(&line, &size, file)) > 0; infolog_feed(log, line, length))
		print_origin(manifest, log, line);
	infolog_destroy(log);
	fclose(file);
}

static void print_tail(const char *path)
{
	static uint8_t bytes[16 * MIB];
	FILE *file = open_or_exit(path);
	size_t size = fread(bytes, 1, sizeof(bytes), file);
	struct table_layout layout;

	fclose(file);
	if (table_layout_read(&(struct table_end){{bytes, size}, size}, &layout) < 0)
		errx(1, "%s: cannot find its tail", path);
	printf("%" PRIu64 "\n", layout.tail_start);
}

int main(int argc, char **argv)
{
	if (argc == 3 && strcmp(argv[1], "tail") == 0) {
		print_tail(argv[2]);
		return 0;
	}
	bool origins = argc == 4 && strcmp(argv[1], "origins") == 0;

	if (!origins && (argc < 3 || argc > 4 || strcmp(argv[1], "tables") != 0))
		errx(2, "usage: lsm-read tables MANIFEST [OPTIONS] | origins MANIFEST LOG | tail TABLE");

	struct manifest *manifest = manifest_create(false, listen, NULL);

	if (!manifest)
		errx(1, "out of memory");
	read_manifest(manifest, argv[2]);
	if (origins) {
		print_origins(manifest, argv[3]);
	} else {
		if (argc == 4)
			read_options(manifest, argv[3]);
		print_tables(manifest);
	}
	manifest_destroy(manifest);
	return 0;
}
