/* A store on two scratch directories, "fast" and "slow", for the tests of the map and the store. */
#pragma once

#include "tiers/copy.h"
#include "tiers/label.h"
#include "tiers/map/admin.h"
#include "tiers/store.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#define assert_ok(result) assert_int_equal(result, 0)
#define assert_says(words)                                                                                             \
	do {                                                                                                           \
		if (!strstr(error.text, words))                                                                        \
			fail_msg("\"%s\" does not say \"%s\"", error.text, words);                                     \
	} while (0)
#define TEST(name) cmocka_unit_test_setup_teardown(name, scratch_create, scratch_destroy)

enum { FAST, SLOW };

static char scratch[64];
static struct store *store;
static struct error error;

static inline int scratch_create(UNUSED void **state)
{
	strcpy(scratch, "/var/tmp/keigofs-unit.XXXXXX");
	log_set_level(LEVEL_ERROR);
	return mkdtemp(scratch) ? chdir(scratch) : -1;
}

static inline int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type,
			       UNUSED struct FTW *walk)
{
	return remove(path);
}

static inline int remove_tree(const char *path)
{
	return nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

/* Without a clean stop, as after a kill. */
static inline void close_store(void)
{
	store_close(store);
	store = NULL;
}

static inline int scratch_destroy(UNUSED void **state)
{
	close_store();
	return remove_tree(scratch);
}

/* `tiers` is "NAME=DIR ...", with directories below the scratch directory. */
static inline struct config *configure(const char *tiers)
{
	char list[256], text[2048] = "[keigofs]\naccept_loss = yes\n";
	struct config *config;

	snprintf(list, sizeof(list), "%s", tiers);
	for (char *rest = list; rest;) {
		char *directory = strsep(&rest, " ");
		const char *name = strsep(&directory, "=");

		snprintf(strchr(text, '\0'), 256, "[tier %s]\npath = %s/%s\n", name, scratch, directory);
	}
	if (config_parse(NULL, text, strlen(text), &config, &error) < 0)
		fail_msg("%s", error.text);
	return config;
}

static inline int try_open(const char *tiers, struct store_options options)
{
	struct config *config = configure(tiers);

	close_store();
	int result = store_open(config, &options, &store, &error);
	config_destroy(config);
	return result;
}

static inline void open_store(void)
{
	if (try_open("fast=fast slow=slow", (struct store_options){0}) < 0)
		fail_msg("%s", error.text);
}

static inline bool exists(const char *path)
{
	return access(path, F_OK) == 0;
}

static inline void put_file(const char *path, const char *text)
{
	AUTO_CLOSE int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);

	assert_int_equal(write(fd, text, strlen(text)), strlen(text));
}

static inline void put_object(unsigned device, struct object_name name, const void *bytes, size_t size)
{
	struct object *object;

	assert_ok(object_open(store->devices[device], &name, OBJECT_CREATE, &object));
	assert_ok(object_write(object, bytes, size, 0));
	object_unref(object);
}

static inline bool has_object(unsigned device, struct object_name name)
{
	struct stat status;

	return object_stat_name(store->devices[device], &name, &status) == 0;
}

static inline void save(const struct record *record)
{
	assert_ok(map_begin(store->map));
	assert_ok(map_end(store->map, map_node_update(store->map, record), NULL));
}

/* A file that was created and never written. */
static inline struct record add_file(const char *name)
{
	struct record record = {.mode = S_IFREG | 0644, .links = 1, .level = NO_LEVEL, .label_stale = true};

	object_stem(record.stem, name);
	assert_ok(map_begin(store->map));
	assert_ok(map_node_add(store->map, &record, NULL));
	assert_ok(map_end(store->map, map_name_add(store->map, ROOT_ID, name, record.id), NULL));
	return record;
}

/* A synced file with a checksum. */
static inline struct record add_table(const char *name, unsigned device, const char *text)
{
	struct record record = add_file(name);
	struct digest *digest = digest_create();

	digest_add(digest, text, strlen(text));
	record.checksum = digest_value(digest);
	digest_destroy(digest);
	record.has_checksum = true;
	record.size = strlen(text);
	record.device = store->devices[device]->id;
	record.durability = DURABLE_ALL;
	put_object(device, record_object(&record, OBJECT_HOME), text, record.size);
	save(&record);
	return record;
}
