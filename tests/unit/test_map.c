#include "tests/unit/scratch_store.h"

#include <sqlite3.h>
#include <sys/xattr.h>

static void a_row_reads_back_after_a_kill(UNUSED void **state)
{
	struct record back;

	open_store();
	struct record record = add_table("t.sst", SLOW, "bytes");
	record.uid = UINT32_MAX - 1;
	record.checksum = UINT64_MAX;
	record.mtime = (struct timespec){-5, 999999999};
	record.atime = (struct timespec){INT64_C(1) << 40, 1};
	record.level = 63;
	strcpy(record.pin, "slow");
	save(&record);
	open_store();
	assert_ok(map_node_get(store->map, record.id, &back));
	assert_true(back.uid == record.uid && back.has_checksum && back.checksum == UINT64_MAX && back.level == 63);
	assert_memory_equal(&back.mtime, &record.mtime, sizeof(back.mtime));
	assert_memory_equal(&back.atime, &record.atime, sizeof(back.atime));
	assert_string_equal(back.pin, "slow");

	record.durability = DURABLE_ENTRY;
	save(&record);
	assert_ok(map_node_get(store->map, record.id, &back));
	assert_false(back.has_checksum);
}

static void a_failed_change_leaves_nothing(UNUSED void **state)
{
	node_id id;

	open_store();
	struct record file = add_file("a");
	map_seqno before = map_latest(store->map);
	assert_ok(map_begin(store->map));
	assert_ok(map_name_add(store->map, ROOT_ID, "b", file.id));
	assert_int_equal(map_end(store->map, map_name_add(store->map, ROOT_ID, "a", file.id), NULL), -EEXIST);
	assert_int_equal(map_name_find(store->map, ROOT_ID, "b", &id), -ENOENT);
	assert_int_equal(map_latest(store->map), before);
	assert_ok(map_sync(store->map, before));
}

static int take_one(void *context, const struct map_name *name)
{
	*(struct map_name *)context = *name;
	return 1;
}

static void names_are_bytes_in_order_of_creation(UNUSED void **state)
{
	static const char *const names[] = {"z", "Z", "'; DROP TABLE names; --", "\xff\n", "1", "01"};
	struct map_name seen = {.cookie = 2};
	node_id ids[ARRAY_SIZE(names)], id;

	open_store();
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		ids[i] = add_file(names[i]).id;
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		assert_ok(map_name_find(store->map, ROOT_ID, names[i], &id));
		assert_ok(map_names_in(store->map, ROOT_ID, seen.cookie, take_one, &seen));
		assert_true(id == ids[i] && seen.node == id);
	}
}

static void xattrs_behave_as_the_system_calls(UNUSED void **state)
{
	char buffer[32];

	open_store();
	struct map *map = store->map;
	assert_ok(map_begin(map));
	assert_int_equal(map_xattr_set(map, ROOT_ID, "user.a", "x", 1, XATTR_REPLACE), -ENODATA);
	assert_ok(map_xattr_set(map, ROOT_ID, "user.a", "x\0y", 3, XATTR_CREATE));
	assert_int_equal(map_xattr_set(map, ROOT_ID, "user.a", "x", 1, XATTR_CREATE), -EEXIST);
	assert_ok(map_xattr_set(map, ROOT_ID, "user.empty", NULL, 0, 0));
	assert_int_equal(map_xattr_remove(map, ROOT_ID, "user.b"), -ENODATA);
	assert_ok(map_end(map, 0, NULL));
	assert_int_equal(map_xattr_get(map, ROOT_ID, "user.a", NULL, 0), 3);
	assert_int_equal(map_xattr_get(map, ROOT_ID, "user.a", buffer, 2), -ERANGE);
	assert_int_equal(map_xattr_get(map, ROOT_ID, "user.empty", buffer, sizeof(buffer)), 0);
	assert_int_equal(map_xattr_list(map, ROOT_ID, buffer, sizeof(buffer)), 18);
	assert_memory_equal(buffer, "user.a\0user.empty", 18);
}

static void ids_are_not_reused_when_commits_are_lost(UNUSED void **state)
{
	open_store();
	assert_ok(store_recover(store, &(struct recovery){0}, &error));
	assert_ok(map_checkpoint(store->map));
	node_id lost = add_file("a").id;
	close_store();
	assert_ok(truncate("fast/state/map.db-wal", 0));

	open_store();
	assert_int_equal(map_node_get(store->map, lost, &(struct record){0}), -ENOENT);
	assert_true(add_file("a").id > lost);
}

static void room_stays_set_aside_across_checkpoints(UNUSED void **state)
{
	struct stat database, wal;
	char name[16];

	open_store();
	for (int i = 0; i < 1000; i++) {
		snprintf(name, sizeof(name), "%d", i);
		add_file(name);
	}
	assert_ok(map_checkpoint(store->map));
	assert_ok(stat("fast/state/map.db", &database));
	assert_ok(stat("fast/state/map.db-wal", &wal));
	assert_true(database.st_blocks * 512 >= database.st_size + 512 * 1024);
	assert_true(wal.st_size <= 4 << 20 && wal.st_blocks * 512 >= 4 << 20);
}

static int run_sql(const char *sql)
{
	sqlite3 *database;

	assert_ok(sqlite3_open("fast/state/map.db", &database));
	int code = sqlite3_exec(database, sql, NULL, NULL, NULL);
	sqlite3_close(database);
	return code;
}

static void other_users_of_sqlite_are_locked_out(UNUSED void **state)
{
	open_store();
	assert_int_equal(run_sql("SELECT * FROM nodes"), SQLITE_BUSY);
	close_store();
	assert_ok(run_sql("SELECT * FROM nodes"));
	open_store();
}

static void a_newer_map_is_refused(UNUSED void **state)
{
	open_store();
	close_store();
	assert_ok(run_sql("PRAGMA user_version = 4"));
	assert_int_equal(try_open("fast=fast slow=slow", (struct store_options){0}), -EPROTONOSUPPORT);
	assert_says("has format 4");
}

static void a_label_reads_back_and_a_torn_one_does_not(UNUSED void **state)
{
	struct record link = {.mode = S_IFLNK | 0777, .uid = 7, .gid = 8, .links = 2, .mtime = {-1, 5}};
	struct parsed_label label;
	char path[64];

	open_store();
	assert_ok(map_begin(store->map));
	assert_ok(map_node_add(store->map, &link, "../a b%41\n"));
	assert_ok(map_name_add(store->map, ROOT_ID, " x\nname 1 y", link.id));
	assert_ok(map_end(store->map, map_name_add(store->map, 0x2a, "\xff", link.id), NULL));
	assert_ok(label_refresh(store, &link));

	assert_ok(label_read(store->anchor, link.id, NULL, &label));
	assert_true(label.record.mode == link.mode && label.record.gid == 8 && label.record.mtime.tv_sec == -1);
	assert_string_equal(label.target, "../a b%41\n");
	assert_int_equal(label.name_count, 2);
	assert_string_equal(label.names[0].name, " x\nname 1 y");
	assert_int_equal(label.names[1].parent, 0x2a);
	label_release(&label);

	snprintf(path, sizeof(path), "fast/labels/%x", (unsigned)link.id);
	assert_ok(truncate(path, 100));
	assert_int_equal(label_read(store->anchor, link.id, NULL, &label), -EBADMSG);
	open_store();
	assert_ok(label_remove(store, link.id));
	assert_false(exists(path));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_row_reads_back_after_a_kill),
		TEST(a_failed_change_leaves_nothing),
		TEST(names_are_bytes_in_order_of_creation),
		TEST(xattrs_behave_as_the_system_calls),
		TEST(ids_are_not_reused_when_commits_are_lost),
		TEST(room_stays_set_aside_across_checkpoints),
		TEST(other_users_of_sqlite_are_locked_out),
		TEST(a_newer_map_is_refused),
		TEST(a_label_reads_back_and_a_torn_one_does_not),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
