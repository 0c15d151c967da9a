/* Opening a store: what is made, recognised and refused. */
#include "tests/unit/scratch_store.h"

static int open_as(const char *tiers)
{
	return try_open(tiers, (struct store_options){0});
}

static void empty_directories_become_a_volume(UNUSED void **state)
{
	struct record root;

	assert_ok(mkdir("slow", 0755));
	assert_ok(mkdir("slow/lost+found", 0700));
	assert_int_equal(try_open("fast=fast slow=slow", (struct store_options){.must_exist = true}), -ENOENT);
	assert_false(exists("fast"));
	open_store();
	assert_int_equal(store->device_count, 2);
	assert_ok(map_node_get(store->map, ROOT_ID, &root));
	assert_true(root.mode == (S_IFDIR | 0755) && root.uid == geteuid());
}

static void bad_directories_are_refused_before_any_is_made(UNUSED void **state)
{
	assert_ok(mkdir("used", 0755));
	assert_ok(mkdir("used/state", 0755));
	put_file("used/state/precious", "x");
	assert_ok(mkdir("empty", 0755));
	assert_ok(symlink("empty", "alias"));

	assert_int_equal(open_as("fast=fast slow=used"), -ENOTEMPTY);
	assert_int_equal(open_as("fast=fast slow=no/such"), -ENOENT);
	assert_int_equal(open_as("fast=fast slow=used/state/precious"), -ENOTDIR);
	assert_int_equal(open_as("fast=empty slow=alias"), -EINVAL);
	assert_says("same directory");
	assert_int_equal(open_as("fast=empty slow=alias/below"), -EINVAL);
	assert_says("nested");
	assert_int_equal(try_open("fast=fast", (struct store_options){.mountpoint = scratch}), -EINVAL);
	assert_says("would hide");
	assert_false(exists("fast"));
	assert_ok(rmdir("empty"));
}

static void swapped_foreign_and_absent_tiers_are_named(UNUSED void **state)
{
	assert_ok(open_as("slow=other"));
	open_store();
	add_table("t", SLOW, "x");

	assert_int_equal(open_as("fast=slow slow=fast"), -EXDEV);
	assert_says("is marked as tier \"slow\"");
	assert_int_equal(open_as("fast=fast slow=other"), -EXDEV);
	assert_says("another volume");
	assert_int_equal(open_as("fast=fast"), -ENXIO);
	assert_says("holds 1 file ");
	assert_ok(rename("slow", "away"));
	assert_ok(mkdir("slow", 0700));
	assert_int_equal(open_as("fast=fast slow=slow"), -ENODEV);
	assert_says("has no tier marker");
	assert_ok(rmdir("slow"));
	assert_ok(open_as("fast=fast slow=away"));
}

static void a_late_tier_with_the_map_starts_no_new_volume(UNUSED void **state)
{
	open_store();
	close_store();
	assert_ok(rename("fast", "away"));
	assert_ok(mkdir("fast", 0700));
	assert_int_equal(open_as("fast=fast slow=slow"), -ENODEV);
	assert_says("tier \"fast\"");
	assert_ok(rmdir("fast"));
}

static void the_map_is_found_behind_a_new_first_tier(UNUSED void **state)
{
	node_id id;

	open_store();
	add_file("a");
	assert_ok(mkdir("faster", 0700));
	assert_ok(open_as("faster=faster fast=fast slow=slow"));
	assert_ok(map_name_find(store->map, ROOT_ID, "a", &id));
	assert_string_equal(store->anchor->tier_name, "fast");
	assert_false(exists("faster/state"));
}

static void labels_go_stale_when_the_anchor_leaves(UNUSED void **state)
{
	open_store();
	struct record file = add_file("a");
	file.label_stale = false;
	save(&file);
	close_store();
	assert_ok(rename("fast/state", "slow/state"));
	assert_ok(open_as("slow=slow"));
	assert_ok(map_node_get(store->map, file.id, &file));
	assert_true(file.label_stale);
}

static void a_second_user_is_refused_by_pid(UNUSED void **state)
{
	struct config *config = configure("fast=fast slow=slow");
	struct store *second;
	char pid[32];

	open_store();
	assert_int_equal(store_open(config, &(struct store_options){0}, &second, &error), -EBUSY);
	snprintf(pid, sizeof(pid), "(pid %d)", getpid());
	assert_says(pid);
	config_destroy(config);
}

static int extend(const char *tiers)
{
	struct config *config = configure(tiers);
	int result = store_extend(store, config, &error);

	config_destroy(config);
	return result;
}

static void a_reload_adds_all_devices_or_none(UNUSED void **state)
{
	open_store();
	assert_ok(mkdir("cold", 0700));
	assert_int_equal(extend("fast=fast slow=slow cold=cold ice=no/ice"), -ENOENT);
	assert_false(exists("cold/keigofs.tier"));
	assert_int_equal(store->device_count, 2);
	assert_ok(extend("fast=fast slow=slow cold=cold"));
	assert_int_equal(store->devices[2]->index, 2);
	uint32_t id = store->devices[2]->id;
	assert_ok(open_as("fast=fast slow=slow cold=cold"));
	assert_non_null(store_device(store, id));
}

static void a_reload_cannot_drop_the_tier_with_the_map(UNUSED void **state)
{
	open_store();
	assert_int_equal(extend("slow=slow"), -EBUSY);
	assert_says("fast/state");
	assert_ok(extend("fast=fast"));
}

static void a_device_that_was_given_up_cannot_come_back_with_files(UNUSED void **state)
{
	char name[] = "slow", *lost[] = {name};

	open_store();
	add_table("t", SLOW, "x");
	assert_ok(try_open("fast=fast", (struct store_options){.lost = lost, .lost_count = 1}));
	assert_int_equal(open_as("fast=fast slow=slow"), -EXDEV);
	assert_says("given this device up");
}

static void damaged_and_newer_markers_are_refused(UNUSED void **state)
{
	open_store();
	put_file("slow/keigofs.tier", "keigofs tier\nformat 4\n");
	assert_int_equal(open_as("fast=fast slow=slow"), -EPROTONOSUPPORT);
	put_file("slow/keigofs.tier", "keigofs tier\nformat 1\nvolume");
	assert_int_equal(open_as("fast=fast slow=slow"), -EBADMSG);
}

static void only_a_rotating_scsi_disk_gets_fewer_writers(UNUSED void **state)
{
	static const char *const directories[] = {"sda", "sda/queue", "sda/sda1", "sda/device"};

	for (size_t i = 0; i < ARRAY_SIZE(directories); i++)
		assert_ok(mkdir(directories[i], 0700));
	put_file("sda/sda1/partition", "1\n");
	put_file("sda/queue/rotational", "1\n");
	assert_false(disk_has_one_arm("sda"));
	assert_ok(mkdir("sda/device/scsi_disk", 0700));
	assert_true(disk_has_one_arm("sda"));
	assert_true(disk_has_one_arm("sda/sda1"));
	put_file("sda/queue/rotational", "0\n");
	assert_false(disk_has_one_arm("sda/sda1"));
	assert_false(disk_has_one_arm("none"));

	assert_int_equal(device_writer_limit(&(struct device){.is_hard_disk = true}, WRITERS_AUTO), 2);
	assert_int_equal(device_writer_limit(&(struct device){.is_hard_disk = true}, 0), 0);
	assert_int_equal(device_writer_limit(&(struct device){0}, WRITERS_AUTO), 4);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(empty_directories_become_a_volume),
		TEST(bad_directories_are_refused_before_any_is_made),
		TEST(swapped_foreign_and_absent_tiers_are_named),
		TEST(a_late_tier_with_the_map_starts_no_new_volume),
		TEST(the_map_is_found_behind_a_new_first_tier),
		TEST(labels_go_stale_when_the_anchor_leaves),
		TEST(a_second_user_is_refused_by_pid),
		TEST(a_reload_adds_all_devices_or_none),
		TEST(a_reload_cannot_drop_the_tier_with_the_map),
		TEST(a_device_that_was_given_up_cannot_come_back_with_files),
		TEST(damaged_and_newer_markers_are_refused),
		TEST(only_a_rotating_scsi_disk_gets_fewer_writers),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
