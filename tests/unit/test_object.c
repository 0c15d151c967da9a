#include "tests/unit/device_fixture.h"

#include "common/guard.h"
#include "tiers/driver/driver.h"

enum { SIZE = 300 * 1024 + 123, WARM_UP = 20 };

static int posix_on_disk(void **state)
{
	return !(*state = scratch_device(false, DRIVER_POSIX));
}

static int pmem_on_disk(void **state)
{
	return !(*state = scratch_device(false, DRIVER_PMEM));
}

static int auto_in_memory(void **state)
{
	return !(*state = scratch_device(true, DRIVER_AUTO));
}

static int clean_up(void **state)
{
	return scratch_device_destroy(*state);
}

static struct sigaction guard_action;

/* Uses the object until the pmem driver maps it. */
static void warm_up(struct object *object, const char *file)
{
	/* cmocka takes SIGBUS for itself before each test. */
	assert_int_equal(sigaction(SIGBUS, &guard_action, NULL), 0);
	for (int i = 0; i < WARM_UP; i++)
		assert_reads(object, file, 100, 0, 100);
	assert_int_equal(object->window.mapping != NULL, object->device->driver == &pmem_driver);
}

static void names_have_one_spelling(UNUSED void **state)
{
	static const char *const good[] = {"2a.000123.sst", "copy.2a.ff.000123.sst",
					   "blocks.2a.ff",  "part.2a.1",
					   "length.2a",	    "cursor.2a",
					   "spare.0.7",	    "c.opy"};
	static const char *const bad[] = {"",	  "2a",		"2a.",	     "02a.x",	    "2A.x",
					  "-1.x", "0x2a.x",	"2a.a b",    "copy.2a.ff",  "part.2a",
					  " 2.x", "length.2a.", "notes.txt", "length.2a.1", "10000000000000000.x"};
	char text[OBJECT_NAME_SIZE], long_name[256] = {0};
	struct object_name name;

	for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
		assert_true(object_name_parse(good[i], &name));
		assert_string_equal(object_name_format(text, &name), good[i]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(object_name_parse(bad[i], &name));
	object_stem(name.stem, "a/b\n\xff.");
	assert_string_equal(name.stem, "a_b___");
	name = (struct object_name){OBJECT_COPY, UINT64_MAX, UINT64_MAX};
	object_stem(name.stem, memset(long_name, 'x', 255));
	assert_true(object_name_parse(object_name_format(text, &name), &name));
	assert_int_equal(strlen(name.stem), STEM_SIZE - 1);
}

static void auto_picks_pmem_for_memory(void **state)
{
	struct device *memory = *state, *disk = scratch_device(false, DRIVER_AUTO);

	assert_true(memory->is_volatile && !memory->is_dax && device_is_memory(memory));
	assert_int_equal(disk->is_dax, getenv("KEIGO_TMP_IS_DAX") != NULL);
	assert_string_equal(device_driver_name(disk), disk->is_dax || disk->is_volatile ? "pmem" : "posix");
	assert_ok(scratch_device_destroy(disk));
}

static void reads_at_any_alignment(void **state)
{
	static const size_t offsets[] = {0, 1, 4095, 4096, 8192, SIZE - 123, SIZE - 1, SIZE, SIZE + 5000};
	static const size_t sizes[] = {0, 1, 4096, 4097, 16384, 40000, 2 * SIZE};
	static const unsigned modes[] = {0, OBJECT_UNCACHED, OBJECT_WRITE | OBJECT_UNCACHED};
	AUTO_FREE char *file = pattern(SIZE, 1);

	object_unref(home_with(*state, file, SIZE));
	for (size_t mode = 0; mode < ARRAY_SIZE(modes); mode++) {
		struct object *object = opened(*state, &home, modes[mode]);

		warm_up(object, file);
		for (size_t i = 0; i < ARRAY_SIZE(offsets); i++)
			for (size_t j = 0; j < ARRAY_SIZE(sizes); j++)
				assert_reads(object, file, SIZE, offsets[i], sizes[j]);
		object_unref(object);
	}
}

static void agrees_with_a_model(void **state)
{
	enum { LIMIT = 3 << 20, LONGEST = 70000 };
	AUTO_FREE char *model = calloc(1, LIMIT + LONGEST);
	AUTO_FREE char *noise = pattern(2 * LONGEST, 2);
	struct object *object = opened(*state, &home, OBJECT_CREATE | OBJECT_UNCACHED);
	unsigned seed = 1;
	size_t size = 0;

	for (int step = 0; step < 1500; step++) {
		size_t length = 1 + rand_r(&seed) % (step % 4 ? 5000 : LONGEST), choice = rand_r(&seed) % 100;
		size_t offset = MIN(choice < 30 ? size : rand_r(&seed) % (size + 9000), LIMIT);

		if (choice < 60) {
			assert_ok(object_write(object, noise + step, length, offset));
			memcpy(model + offset, noise + step, length);
			size = MAX(size, offset + length);
		} else if (choice == 60 && step < 800) {
			assert_ok(object_truncate(object, offset));
			memset(model + offset, 0, less_or_zero(size, offset));
			size = offset;
		} else {
			assert_reads(object, model, size, offset, length);
		}
		assert_int_equal(stat_of(object).st_size, size);
	}
	assert_ok(object_sync(object));
	assert_reads(object, model, size, 0, size + 1);
	object_unref(object);
}

static void sees_a_file_cut_short_behind_its_back(void **state)
{
	AUTO_FREE char *file = pattern(SIZE, 3);
	struct object *writer = home_with(*state, file, SIZE), *reader = opened(*state, &home, 0);

	warm_up(reader, file);
	assert_ok(object_truncate(writer, 5000));
	assert_reads(reader, file, 5000, 4900, 200);
	assert_reads(reader, file, 5000, 100000, 200);
	assert_reads(reader, file, 5000, 0, 20000);
	object_unref(reader);
	object_unref(writer);
}

static void reading_a_hole_takes_no_space(void **state)
{
	AUTO_FREE char *file = calloc(1, SIZE);
	struct object *object = home_with(*state, memset(file, 'x', 100), 100);

	assert_ok(object_truncate(object, SIZE));
	warm_up(object, file);
	blkcnt_t before = stat_of(object).st_blocks;
	for (size_t offset = 0; offset < SIZE; offset += 4096)
		assert_reads(object, file, SIZE, offset, 4096);
	assert_int_equal(stat_of(object).st_blocks, before);
	object_unref(object);
}

static void overwrites_through_the_mapping(void **state)
{
	AUTO_FREE char *file = pattern(SIZE, 4);
	struct object *object = home_with(*state, file, SIZE);

	warm_up(object, file);
	assert_ok(object_sync(object));
	assert_ok(object_set_mtime(object, (struct timespec){1000}));
	assert_ok(object_write(object, memset(file + 777, 'y', 9000), 9000, 777));
	assert_false(object->kernel_dirty);
	assert_true(stat_of(object).st_mtime > 1000);
	assert_ok(object_sync(object));
	assert_reads(object, file, SIZE, 0, SIZE);

	assert_ok(ftruncate(object_share_fd(object), 10));
	assert_ok(object_write(object, file + 10, 20, 10));
	assert_reads(object, file, 30, 0, SIZE);
	object_unref(object);
}

static void uncached_reads_leave_no_pages(void **state)
{
	AUTO_FREE char *file = pattern(SIZE, 5);
	struct object *object = home_with(*state, file, SIZE);

	assert_ok(object_sync(object));
	object_drop_pages(object);
	object_unref(object);
	object = opened(*state, &home, OBJECT_UNCACHED);
	assert_reads(object, file, SIZE, 5, 100000);
	assert_int_equal(cached_pages(object), 0);
	assert_true(object->direct_fd == object->fd || object->device->is_dax);
	object_unref(object);
}

static void direct_writes_leave_no_pages_and_take_any_alignment(void **state)
{
	const size_t whole = round_down(SIZE, OBJECT_ALIGN);
	AUTO_FREE char *file = pattern(SIZE, 6);
	AUTO_FREE char *aligned = memcpy(allocate_aligned(OBJECT_ALIGN, whole), file, whole);
	struct object *object = opened(*state, &home, OBJECT_CREATE);

	assert_ok(object_write_direct(object, aligned, whole, 0));
	assert_int_equal(cached_pages(object), 0);
	assert_ok(object_write_direct(object, file + whole - 7, SIZE - whole + 7, whole - 7));
	assert_reads(object, file, SIZE, 0, SIZE);
	object_unref(object);
}

struct crowd {
	struct object *object;
	const char *file;
	atomic_uint seed, wrong;
};

static void *read_at_random(void *argument)
{
	struct crowd *crowd = argument;
	unsigned seed = crowd->seed++;
	char buffer[5000];

	for (int i = 0; i < 100; i++) {
		size_t offset = rand_r(&seed) % SIZE, expected = MIN(sizeof(buffer), SIZE - offset);

		crowd->wrong += object_read(crowd->object, buffer, sizeof(buffer), offset) != (ssize_t)expected ||
				memcmp(buffer, crowd->file + offset, expected) != 0;
	}
	return NULL;
}

static void readers_share_an_object(void **state)
{
	struct device *device = *state;
	AUTO_FREE char *file = pattern(SIZE, 6);
	pthread_t threads[24];

	object_unref(home_with(device, file, SIZE));
	struct crowd crowd = {opened(device, &home, OBJECT_UNCACHED), file};

	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		assert_ok(thread_start(&threads[i], "reader", read_at_random, &crowd));
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
	assert_int_equal(crowd.wrong, 0);
	object_unref(crowd.object);
}

/* Puts something that cannot be synced in place of `fd`, and returns the original. */
static int break_descriptor(int fd)
{
	AUTO_CLOSE int stand_in = open("/dev/null", O_PATH);
	int original = dup(fd);

	assert_int_equal(dup2(stand_in, fd), fd);
	return original;
}

static void a_failed_sync_stays_failed(void **state)
{
	struct device *device = *state;
	struct object *object = home_with(device, "x", 1);
	AUTO_CLOSE int file = break_descriptor(object->fd);
	AUTO_CLOSE int directory = break_descriptor(device->objects_fd);

	assert_true(object_sync(object) < 0 && device_sync_entries(device) < 0);
	assert_true(dup2(file, object->fd) >= 0 && dup2(directory, device->objects_fd) >= 0);
	assert_true(object_sync(object) < 0 && device_sync_entries(device) < 0);

	failures_note_file(device->private->failures, object->fd);
	object_unref(object);
	object = opened(device, &home, OBJECT_WRITE);
	assert_int_equal(object_sync(object), -EIO);
	object_unref(object);
}

static int count_strangers(void *count, UNUSED const char *entry, const struct object_name *name)
{
	*(int *)count += name ? 0 : 1;
	return 0;
}

static void sets_strangers_aside_without_replacing(void **state)
{
	struct device *device = *state;
	int strangers = 0;

	object_unref(home_with(device, "x", 1));
	for (int round = 0; round < 2; round++) {
		assert_ok(close(openat(device->objects_fd, "notes", O_CREAT | O_WRONLY, 0600)));
		assert_ok(object_scan(device, count_strangers, &strangers));
		assert_ok(object_set_aside(device, "notes"));
	}
	assert_int_equal(strangers, 2);
	assert_ok(faccessat(device->root_fd, "lost+found/notes", F_OK, 0));
	assert_ok(faccessat(device->root_fd, "lost+found/notes~1", F_OK, 0));
}

static void finds_a_writer_that_only_has_a_mapping(void **state)
{
	struct object *object = home_with(*state, "x", 1);
	void *bytes = mmap(NULL, 1, PROT_WRITE, MAP_SHARED, object_share_fd(object), 0);

	object_unref(object);
	assert_int_equal(object_has_writers(*state, &home), 1);
	assert_ok(munmap(bytes, 1));
	assert_int_equal(object_has_writers(*state, &home), 0);
}

#define ON(test, device)                                                                                               \
	{                                                                                                              \
#test ", " #device, test, device, clean_up                                                             \
	}
#define ON_ALL(test) ON(test, posix_on_disk), ON(test, pmem_on_disk), ON(test, auto_in_memory)

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(names_have_one_spelling),
		ON(auto_picks_pmem_for_memory, auto_in_memory),
		ON_ALL(reads_at_any_alignment),
		ON_ALL(agrees_with_a_model),
		ON_ALL(sees_a_file_cut_short_behind_its_back),
		ON_ALL(reading_a_hole_takes_no_space),
		ON(overwrites_through_the_mapping, pmem_on_disk),
		ON(overwrites_through_the_mapping, auto_in_memory),
		ON(uncached_reads_leave_no_pages, posix_on_disk),
		ON(direct_writes_leave_no_pages_and_take_any_alignment, posix_on_disk),
		ON(readers_share_an_object, posix_on_disk),
		ON_ALL(a_failed_sync_stays_failed),
		ON(sets_strangers_aside_without_replacing, posix_on_disk),
		ON_ALL(finds_a_writer_that_only_has_a_mapping),
	};

	guard_install();
	sigaction(SIGBUS, NULL, &guard_action);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
