#include "tests/tools/vast/vast.h"

#include "tiers/copy.h"
#include "tiers/extents/extent_log.h"
#include "tiers/store.h"
#include "tiers/sys.h"

#include <err.h>
#include <string.h>
#include <unistd.h>

#define SEGMENT_SIZE (32 * MIB)

enum { ROWS_PER_COMMIT = 100 };

static const char zeros[MIB];

static int must(int result, const char *what)
{
	if (result < 0)
		errx(1, "cannot %s: %s", what, strerror(-result));
	return result;
}

static struct record model_table(const struct device *home)
{
	struct digest *digest = digest_create();
	struct timespec now = {time(NULL)};

	if (!digest)
		errx(1, "out of memory");
	for (uint64_t done = 0; done < TABLE_SIZE; done += sizeof(zeros))
		digest_add(digest, zeros, sizeof(zeros));
	struct record record = {
		.mode = S_IFREG | 0644,
		.uid = getuid(),
		.links = 1,
		.size = TABLE_SIZE,
		.atime = now,
		.mtime = now,
		.ctime = now,
		.device = home->id,
		.durability = DURABLE_ALL,
		.has_checksum = true,
		.checksum = digest_value(digest),
		.role = ROLE_TABLE,
		.level = 6,
	};
	digest_destroy(digest);
	return record;
}

static void add_table(struct map *map, struct device *home, node_id directory, uint64_t index, struct record *record)
{
	char name[TABLE_NAME_SIZE];
	struct object *object;

	object_stem(record->stem, table_name(name, index));
	must(map_node_add(map, record, NULL), "add a row");
	must(map_name_add(map, directory, name, record->id), "add a name");
	struct object_name object_name = record_object(record, OBJECT_HOME);
	must(object_open(home, &object_name, OBJECT_CREATE, &object), "create an object");
	must(object_truncate(object, TABLE_SIZE), "size an object");
	object_unref(object);
}

/* Returns the last one's record. Their ids are consecutive. */
static struct record add_tables(struct store *store, uint64_t tables)
{
	struct device *home = store->devices[store->device_count - 1];
	struct record record = model_table(home);
	node_id directory;

	must(map_name_find(store->map, ROOT_ID, "db", &directory), "find the directory \"db\"");
	for (uint64_t first = 0; first < tables; first += ROWS_PER_COMMIT) {
		must(map_begin(store->map), "begin a transaction");
		for (uint64_t i = first; i < MIN(first + ROWS_PER_COMMIT, tables); i++)
			add_table(store->map, home, directory, i, &record);
		must(map_end(store->map, 0, NULL), "commit");
	}
	return record;
}

struct filling {
	struct log log;
	struct extent_key first; /* of the first table */
	uint64_t tables, extents;
};

/* The first extent of a table is one block. The rest are as long as can be, which keeps the summaries small. */
static struct extent next_extent(const struct filling *filling)
{
	uint64_t round = filling->extents / filling->tables;

	return (struct extent){
		.key = {filling->first.id + filling->extents % filling->tables, filling->first.stamp},
		.offset = round * EXTENT_LARGEST,
		.length = round ? EXTENT_LARGEST : LOG_BLOCK,
	};
}

static void fill_segment(struct filling *filling, uint64_t segment)
{
	AUTO_SUMMARY struct summary summary = {0};
	AUTO_FREE struct extent_record *record = malloc(extent_record_size(LOG_BLOCK));

	for (;; filling->extents++) {
		struct summary_line line = {next_extent(filling), summary_end(&summary), 1};

		/* The summary gets blocks of its own. */
		if (!record || !summary_has_room(&summary, SEGMENT_SIZE - LOG_BLOCK, line.extent.length))
			break;
		must(summary_add(&summary, line), "add to a summary");
		if (line.extent.offset)
			continue;
		extent_record_make(record, &line.extent, zeros);
		must(sys_write(filling->log.fd, record, extent_record_size(LOG_BLOCK),
			       segment * SEGMENT_SIZE + line.at),
		     "write a record");
	}
	must(log_seal(&filling->log, segment, &summary, zeros), "seal a segment");
}

static void fill_cache(struct device *device, const struct record *last, uint64_t tables, uint64_t size)
{
	struct log_geometry geometry = {.segment_size = SEGMENT_SIZE};
	AUTO_CLOSE int folder = must(log_folder_create(device, &geometry), "create the cache");
	uint64_t contents[] = {last->checksum, last->size};
	struct filling filling = {
		.first = {last->id + 1 - tables, extent_hash(contents, sizeof(contents), geometry.salt)},
		.tables = tables,
	};

	if (!log_is_in_memory(device) || size > tables * TABLE_SIZE / 2)
		errx(2, "the cache must be on a tmpfs, and no larger than half of the tables");
	must(log_open(device, folder, SEGMENT_SIZE, &filling.log), "open the log");
	for (uint64_t segment = 0; segment < size / SEGMENT_SIZE; segment++)
		fill_segment(&filling, segment);
	log_close(&filling.log);
}

void vast_make(const char *config_file, uint64_t tables, uint64_t cache_size)
{
	struct config *config;
	struct store *store;
	struct error error;

	if (config_load(config_file, &config, &error) < 0 ||
	    store_open(config, &(struct store_options){.must_exist = true}, &store, &error) < 0 ||
	    store_recover(store, &(struct recovery){0}, &error) < 0)
		errx(1, "%s", error.text);
	struct record last = add_tables(store, tables);
	fill_cache(store->devices[0], &last, tables, cache_size);
	must(store_mark_clean(store), "close the volume");
	store_close(store);
	config_destroy(config);
}
