/* Recovery, from each state that a crash can leave. */
#include "tests/unit/scratch_store.h"

#define HOME(record) record_object(&(record), OBJECT_HOME)
#define COPY(record) record_object(&(record), OBJECT_COPY)

static struct found reported[16];
static size_t reported_count;
static node_id held_open;

static int note(UNUSED void *context, const struct found *found)
{
	reported[reported_count++] = *found;
	return 0;
}

static bool is_open(UNUSED void *context, node_id id)
{
	return id == held_open;
}

static int try_recover(node_id open)
{
	reported_count = 0;
	held_open = open;
	return store_recover(store, &(struct recovery){is_open, note}, &error);
}

static void recover(void)
{
	open_store();
	if (try_recover(0) < 0)
		fail_msg("%s", error.text);
}

static const struct found *found(struct record record)
{
	for (size_t i = 0; i < reported_count; i++)
		if (reported[i].record.id == record.id)
			return &reported[i];
	return NULL;
}

static bool is_set_aside(const char *tier, struct object_name name)
{
	char entry[OBJECT_NAME_SIZE], path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/lost+found/%s", tier, object_name_format(entry, &name));
	return exists(path);
}

static void an_unsynced_file_adopts_its_object_or_is_empty(UNUSED void **state)
{
	open_store();
	struct record written = add_file("a"), spilled = add_file("b"), vanished = add_file("c"),
		      sparse = add_file("d");
	put_object(SLOW, HOME(written), "abc", 3);
	put_object(FAST, HOME(spilled), "a", 1);
	put_object(SLOW, HOME(spilled), "abcd", 4);
	vanished.device = store->devices[FAST]->id;
	vanished.size = sparse.size = 9;
	save(&vanished);
	save(&sparse);
	recover();
	assert_int_equal(found(written)->record.device, store->devices[SLOW]->id);
	assert_int_equal(found(written)->record.size, 3);
	assert_int_equal(found(spilled)->record.size, 4);
	assert_false(has_object(FAST, HOME(spilled)));
	assert_true(found(vanished)->record.size == 0 && !found(vanished)->missing);
	assert_int_equal(found(sparse)->record.size, 9);
}

static void a_twin_goes_only_beside_a_whole_home(UNUSED void **state)
{
	open_store();
	struct record moved = add_table("a", SLOW, "abc"), cut = add_table("b", SLOW, "abc");
	put_object(FAST, HOME(moved), "abc", 3);
	put_object(FAST, HOME(cut), "abc", 3);
	assert_ok(truncate("slow/objects/3.b", 1));
	recover();
	assert_false(has_object(FAST, HOME(moved)) || is_set_aside("fast", HOME(moved)));
	assert_true(has_object(SLOW, HOME(moved)));
	assert_true(is_set_aside("fast", HOME(cut)));
}

static void a_good_copy_replaces_a_vanished_home(UNUSED void **state)
{
	open_store();
	struct record good = add_table("a", SLOW, "abc"), flipped = add_table("b", SLOW, "abc");
	put_object(FAST, COPY(good), "abc", 3);
	put_object(FAST, COPY(flipped), "abx", 3);
	assert_ok(unlink("slow/objects/2.a") || unlink("slow/objects/3.b"));
	recover();
	assert_true(has_object(FAST, HOME(good)) && !found(good)->missing);
	assert_true(found(flipped)->missing);
}

static void the_caches_of_earlier_formats_are_removed(UNUSED void **state)
{
	open_store();
	struct record good = add_table("a", SLOW, "abc"), cut = add_table("b", SLOW, "abc"), stale = good;
	struct object_name part = {.kind = OBJECT_PART, .id = good.id}, blocks = record_object(&good, OBJECT_BLOCKS);
	stale.checksum++;
	put_object(FAST, COPY(good), "abc", 3);
	put_object(FAST, COPY(stale), "old", 3);
	put_object(FAST, COPY(cut), "ab", 2);
	put_object(FAST, part, "a", 1);
	put_object(FAST, blocks, "abc", 3);
	assert_ok(store_mark_clean(store));
	recover();
	assert_false(has_object(FAST, COPY(good)));
	assert_false(has_object(FAST, COPY(stale)) || has_object(FAST, COPY(cut)) || has_object(FAST, part));
	assert_false(has_object(FAST, blocks));
}

static void padding_is_cut_unless_the_file_is_open(UNUSED void **state)
{
	open_store();
	struct record padded = add_file("a"), trimmed = add_file("b");
	struct object_name length = record_object(&padded, OBJECT_LENGTH);
	struct stat status;
	put_object(FAST, HOME(padded), "ab\0\0\0", 6);
	put_object(FAST, length, &(uint64_t){2}, 8);
	put_object(FAST, HOME(trimmed), "abc", 3);
	put_object(FAST, record_object(&trimmed, OBJECT_LENGTH), &(uint64_t){UINT64_MAX}, 8);

	assert_ok(try_recover(padded.id));
	assert_true(found(padded)->record.size == 2 && found(trimmed)->record.size == 3);
	assert_true(stat("fast/objects/2.a", &status) == 0 && status.st_size == 6 && has_object(FAST, length));
	assert_ok(store_mark_clean(store));
	recover();
	assert_true(stat("fast/objects/2.a", &status) == 0 && status.st_size == 2 && !has_object(FAST, length));
}

static void an_unlinked_file_goes_once_it_is_closed(UNUSED void **state)
{
	open_store();
	struct record file = add_table("a", SLOW, "abc");
	file.links = 0;
	save(&file);
	assert_ok(map_begin(store->map));
	assert_ok(map_end(store->map, map_name_remove(store->map, ROOT_ID, "a"), NULL));
	assert_ok(try_recover(file.id));
	assert_true(found(file) && has_object(SLOW, HOME(file)));
	recover();
	assert_false(found(file) || has_object(SLOW, HOME(file)) || is_set_aside("slow", HOME(file)));
	assert_int_equal(map_node_get(store->map, file.id, &file), -ENOENT);
}

static void the_unexplained_is_set_aside_and_its_id_skipped(UNUSED void **state)
{
	open_store();
	put_file("slow/objects/fffff.x", "x");
	put_file("slow/objects/notes", "x");
	recover();
	assert_true(exists("slow/lost+found/fffff.x") && exists("slow/lost+found/notes"));
	recover();
	assert_true(add_file("a").id > 0xfffff);
}

static void a_writer_from_an_earlier_mount_stops_recovery(UNUSED void **state)
{
	open_store();
	struct record wal = add_file("000003.log");
	put_object(FAST, HOME(wal), "a", 1);
	int fd = open("fast/objects/2.000003.log", O_WRONLY);
	assert_int_equal(try_recover(0), -EBUSY);
	assert_says("/000003.log open for writing");
	close(fd);
	recover();
}

static void a_lost_tier_leaves_missing_what_has_no_copy(UNUSED void **state)
{
	char name[] = "slow", *lost[] = {name};
	node_id id;

	open_store();
	struct record gone = add_table("a", SLOW, "abc"), cached = add_table("b", SLOW, "abc");
	put_object(FAST, COPY(cached), "abc", 3);
	assert_ok(remove_tree("slow"));
	assert_ok(try_open("fast=fast slow=slow", (struct store_options){.lost = lost, .lost_count = 1}));
	assert_ok(try_recover(0));
	assert_true(found(gone)->missing);
	assert_ok(map_name_find(store->map, ROOT_ID, "a", &id));
	assert_int_equal(found(cached)->record.device, store->devices[FAST]->id);
	assert_false(exists("slow"));
}

static void a_clean_stop_makes_rows_final(UNUSED void **state)
{
	open_store();
	struct record file = add_file("a");
	put_object(FAST, HOME(file), "abc", 3);
	file.device = store->devices[FAST]->id;
	save(&file);
	assert_ok(store_mark_clean(store));
	recover();
	assert_true(store->was_clean);
	assert_true(found(file)->record.durability == DURABLE_ALL && found(file)->record.size == 3);
	recover();
	assert_false(store->was_clean);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(an_unsynced_file_adopts_its_object_or_is_empty),
		TEST(a_twin_goes_only_beside_a_whole_home),
		TEST(a_good_copy_replaces_a_vanished_home),
		TEST(the_caches_of_earlier_formats_are_removed),
		TEST(padding_is_cut_unless_the_file_is_open),
		TEST(an_unlinked_file_goes_once_it_is_closed),
		TEST(the_unexplained_is_set_aside_and_its_id_skipped),
		TEST(a_writer_from_an_earlier_mount_stops_recovery),
		TEST(a_lost_tier_leaves_missing_what_has_no_copy),
		TEST(a_clean_stop_makes_rows_final),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
