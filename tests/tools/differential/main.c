/* differ: applies the same random operations to two directories, and compares results, errno values and trees. */
#include "tests/tools/differential/differ.h"
#include "tests/tools/tool.h"

#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

enum { SIDES = 2, HISTORY = 40, TREE_INTERVAL = 1000 };

static struct side sides[SIDES];
static char history[HISTORY][NOTE_SIZE];
static uint64_t done;

static void print_note(const char *label, const char *text)
{
	char escaped[4 * NOTE_SIZE];

	fprintf(stderr, "%s: %s\n", label, text_escape(escaped, sizeof(escaped), text));
}

static void enter(struct side *side, const char *what)
{
	if (chdir(side->root) < 0)
		err(1, "%s", side->root);
	snprintf(side->note, sizeof(side->note), "%s", what);
}

static void note_result(struct side *side, long result)
{
	if (result < 0)
		note(side, " -> %s", strerrorname_np(errno));
	else
		note(side, " -> %ld", result);
}

static void compare_notes(void)
{
	if (strcmp(sides[0].note, sides[1].note) == 0)
		return;
	for (uint64_t i = less_or_zero(done, HISTORY); i < done; i++)
		print_note("earlier", history[i % HISTORY]);
	for (int i = 0; i < SIDES; i++)
		print_note(sides[i].root, sides[i].note);
	errx(1, "the two differ after %" PRIu64 " operations", done);
}

/* Returns whether `path` is a directory. */
static bool describe(struct side *side, const char *path)
{
	char target[PATH_MAX] = "";
	struct stat status;

	enter(side, path);
	if (lstat(path, &status) < 0) {
		note_result(side, -1);
		return false;
	}
	note_status(side, &status);
	note_result(side, note_attributes(side, path));
	if (S_ISDIR(status.st_mode))
		note_result(side, note_listing(side, path));
	if (S_ISREG(status.st_mode))
		note_result(side, note_contents(side, path));
	if (S_ISLNK(status.st_mode))
		note_result(side, readlink(path, target, sizeof(target) - 1));
	note(side, " %s", target);
	return S_ISDIR(status.st_mode);
}

static void compare_trees(const char *path)
{
	struct dirent **entries;

	describe(&sides[0], path);
	bool is_directory = describe(&sides[1], path);
	compare_notes();
	if (!is_directory)
		return;
	int count = scandir(path, &entries, NULL, alphasort);
	if (count < 0)
		err(1, "%s", path);
	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;
		char child[PATH_MAX];

		snprintf(child, sizeof(child), "%s/%s", path, name);
		if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
			compare_trees(child);
		free(entries[i]);
	}
	free(entries);
}

static const struct operation *pick_operation(uint64_t *random)
{
	const struct operation *operation = operations;
	uint64_t total = 0;

	for (size_t i = 0; i < operation_count; i++)
		total += operations[i].weight;
	for (uint64_t left = random_below(random, total); left >= operation->weight; operation++)
		left -= operation->weight;
	return operation;
}

/* Returns whether the operation succeeded. */
static bool step(uint64_t *random)
{
	const struct operation *operation = pick_operation(random);
	uint64_t seed = random_next(random);
	long result = 0;

	for (int i = 0; i < SIDES; i++) {
		enter(&sides[i], operation->name);
		sides[i].random = seed;
		result = operation->run(&sides[i]);
		note_result(&sides[i], result);
	}
	compare_notes();
	memcpy(history[done++ % HISTORY], sides[0].note, NOTE_SIZE);
	if (getenv("DIFFER_TRACE"))
		print_note("trace", sides[0].note);
	return result >= 0;
}

int main(int argc, char **argv)
{
	static char roots[SIDES][PATH_MAX];

	if (argc != 6 || (strcmp(argv[1], "plain") != 0 && strcmp(argv[1], "engine") != 0))
		errx(2,
		     "usage: differ plain|engine SEED COUNT DIR REFERENCE-DIR (DIFFER_TRACE=1 prints each operation)");
	engine_names = strcmp(argv[1], "engine") == 0;
	uint64_t random = strtoull(argv[2], NULL, 10), count = strtoull(argv[3], NULL, 10), succeeded = 0;
	for (int i = 0; i < SIDES; i++) {
		sides[i].root = realpath(argv[4 + i], roots[i]);
		if (!sides[i].root)
			err(1, "%s", argv[4 + i]);
		memset(sides[i].slots, -1, sizeof(sides[i].slots));
	}

	while (done < count) {
		if (done % TREE_INTERVAL == 0)
			compare_trees(".");
		succeeded += step(&random);
	}
	compare_trees(".");
	if (succeeded < count / 4)
		errx(1, "only %" PRIu64 " of %" PRIu64 " operations succeeded, which proves little", succeeded, count);
	printf("%" PRIu64 " operations agree; %" PRIu64 " succeeded\n", count, succeeded);
	return 0;
}
