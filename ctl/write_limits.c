#include "ctl/write_limits.h"

#include "common/elastic.h"
#include "common/ioctl.h"
#include "common/memory.h"
#include "ctl/panels.h"

#include <dirent.h>
#include <fcntl.h>
#include <fts.h>
#include <inttypes.h>
#include <poll.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { DEEPEST_SEARCH = 3, MOST_DATABASES = 8, PATIENCE_MILLISECONDS = 5000 };

/* What an OPTIONS file says. */
struct database {
	uint64_t memory_cap, wal_size;
	json_t *names;
	struct write_limits *families;
	size_t count;
};

static void read_value(const char *line, const char *key, uint64_t *value)
{
	size_t length = strlen(key);

	line += strspn(line, " \t");
	if (strncmp(line, key, length) == 0 && line[length] == '=')
		*value = strtoull(line + length + 1, NULL, 10);
}

static void read_line(char *line, struct database *database)
{
	static const char start[] = "[CFOptions \"";

	if (strncmp(line, start, strlen(start)) == 0) {
		char *name = line + strlen(start), *end = strrchr(name, '"');

		*(end ? end : name) = '\0';
		json_array_append_new(database->names, protocol_text(name));
		database->families =
			or_die(reallocarray(database->families, database->count + 1, sizeof(*database->families)));
		database->families[database->count++] = (struct write_limits){0};
	} else if (database->count) {
		struct write_limits *family = &database->families[database->count - 1];

		read_value(line, "write_buffer_size", &family->memtable_size);
		for (size_t i = 0; i < WRITE_LIMIT_COUNT; i++)
			read_value(line, write_limit_names[i], &family->values[i]);
	} else {
		read_value(line, "db_write_buffer_size", &database->memory_cap);
		read_value(line, "max_total_wal_size", &database->wal_size);
	}
}

static int is_options_file(const struct dirent *entry)
{
	return strncmp(entry->d_name, "OPTIONS-", strlen("OPTIONS-")) == 0 && !strchr(entry->d_name, '.');
}

/* Leaves the database without families if it has no OPTIONS file of RocksDB's that can be read. */
static void read_options(int directory, struct database *database)
{
	AUTO_FREE struct dirent **entries = NULL;
	AUTO_FREE char *line = NULL;
	int count = scandirat(directory, ".", &entries, is_options_file, versionsort);
	int fd = count > 0 ? openat(directory, entries[count - 1]->d_name, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
	size_t size = 0;

	while (count > 0)
		free(entries[--count]);
	if (fd < 0)
		return;
	FILE *file = or_die(fdopen(fd, "r"));
	while (getline(&line, &size, file) > 0)
		read_line(line, database);
	fclose(file);
}

/* The process that has the database open, or 0. */
static pid_t find_engine(int directory)
{
	AUTO_CLOSE int fd = openat(directory, "LOCK", O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct flock lock = {.l_type = F_WRLCK};

	return fd >= 0 && fcntl(fd, F_GETLK, &lock) == 0 && lock.l_type != F_UNLCK ? lock.l_pid : 0;
}

static json_t *options_string(const struct write_limits *family)
{
	char text[WRITE_LIMIT_COUNT * 64];
	int length = 0;

	for (size_t i = 0; i < WRITE_LIMIT_COUNT; i++)
		length += snprintf(text + length, sizeof(text) - length, "%s%s=%" PRIu64, i ? ";" : "",
				   write_limit_names[i], family->values[i]);
	return json_string(text);
}

/* Returns NULL if no limit would rise. `taken` is the memory of the databases so far, which may share a process. */
static json_t *advise_on(const char *path, uint64_t *taken)
{
	AUTO_CLOSE int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	AUTO_JSON json_t *names = or_die(json_array());
	struct database database = {.names = names};
	char capacity[32] = "";

	if (directory < 0 || fgetxattr(directory, KEIGO_XATTR_BUFFER, capacity, sizeof(capacity) - 1) < 0)
		return NULL;
	read_options(directory, &database);
	if (!database.count)
		return NULL;

	size_t size = database.count * sizeof(*database.families);
	AUTO_FREE struct write_limits *own = database.families;
	AUTO_FREE struct write_limits *lifted = memcpy(or_die(malloc(size)), own, size);
	uint64_t room = strtoull(capacity, NULL, 10);
	struct elastic_budget budget = {
		elastic_memory(memory_limit(find_engine(directory)), *taken, database.memory_cap, room), room,
		database.wal_size};

	elastic_lift(lifted, database.count, &budget);
	uint64_t memory = elastic_memtable_bytes(lifted, database.count);
	*taken += memory;
	if (memcmp(own, lifted, size) == 0)
		return NULL;

	json_t *families = or_die(json_object());
	for (size_t i = 0; i < database.count; i++)
		json_object_set_new(families, json_string_value(json_array_get(names, i)), options_string(&lifted[i]));
	return or_die(json_pack("{so sI so so*}", "path", protocol_text(path), "memory", (json_int_t)memory,
				"column_families", families, "db_options",
				budget.wal_size == database.wal_size
					? NULL
					: json_sprintf("max_total_wal_size=%" PRIu64, budget.wal_size)));
}

/* A database is known by its LOCK file, which a checkpoint lacks. */
static bool has_lock_file(const char *directory)
{
	char path[PATH_MAX];

	return snprintf(path, sizeof(path), "%s/LOCK", directory) < (int)sizeof(path) && access(path, F_OK) == 0;
}

static json_t *advise_below(const char *directory)
{
	AUTO_FREE char *start = or_die(strdup(directory));
	FTS *walk = fts_open((char *[]){start, NULL},
			     FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR | FTS_NOSTAT | FTS_XDEV, NULL);
	json_t *databases = or_die(json_array());
	uint64_t taken = 0;

	for (FTSENT *entry; walk && json_array_size(databases) < MOST_DATABASES && (entry = fts_read(walk));) {
		bool is_database = entry->fts_info == FTS_D && has_lock_file(entry->fts_path);
		json_t *advice = is_database ? advise_on(entry->fts_path, &taken) : NULL;

		if (advice)
			json_array_append_new(databases, advice);
		if (is_database || entry->fts_level == DEEPEST_SEARCH)
			fts_set(walk, entry, FTS_SKIP);
	}
	if (walk)
		fts_close(walk);
	return databases;
}

/* The files may be on a tier that hangs, and the rest of the advice must not wait for it. A process cannot end while
 * one of its threads waits for the mount, so a child reads them. */
json_t *write_limits_advise(const char *directory)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) < 0)
		return or_die(json_array());
	AUTO_CLOSE int answer = ends[0];
	if (fork() == 0) {
		dup2(ends[1], STDOUT_FILENO);
		close(STDIN_FILENO);
		closefrom(STDERR_FILENO);
		_exit(json_dumpfd(advise_below(directory), STDOUT_FILENO, 0) < 0);
	}
	close(ends[1]);
	bool is_ready = poll(&(struct pollfd){answer, POLLIN}, 1, PATIENCE_MILLISECONDS) > 0;
	json_t *databases = is_ready ? json_loadfd(answer, 0, NULL) : NULL;
	return databases ?: or_die(json_array());
}

/* The strings are not folded, so that they can be pasted. */
void write_limits_print(FILE *out, const json_t *databases)
{
	const json_t *database, *options;
	const char *name;

	for (size_t index = 0; (database = json_array_get(databases, index)); index++) {
		panel_line(out, STYLE_BOLD, index ? "" : "Bursts",
			   "If bursts of writes stall %s, the fast tier has room for these RocksDB options. Its "
			   "memtables may then take %s.",
			   member_text(database, "path"), show_bytes(member_number(database, "memory")).text);
		if (*member_text(database, "db_options"))
			fprintf(out, "  the database: %s\n", member_text(database, "db_options"));
		json_object_foreach (json_object_get(database, "column_families"), name, options)
			fprintf(out, "  column family \"%s\": %s\n", show_text(name).text, json_string_value(options));
	}
}
