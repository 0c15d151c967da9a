#include "tests/unit/device_fixture.h"

#include "tiers/copy.h"
#include "tiers/driver/driver.h"

#include <xxhash.h>

#define SIZE (10 * MIB + 777)

struct pair {
	struct device *from, *to;
	char *file; /* SIZE bytes */
};

static int make_pair(void **state, bool from_memory, bool to_memory)
{
	static struct pair pair;

	pair = (struct pair){scratch_device(from_memory, DRIVER_AUTO), scratch_device(to_memory, DRIVER_AUTO),
			     pattern(SIZE, 1)};
	*state = &pair;
	return 0;
}

static int disk_to_disk(void **state)
{
	return make_pair(state, false, false);
}

static int memory_to_disk(void **state)
{
	return make_pair(state, true, false);
}

static int disk_to_memory(void **state)
{
	return make_pair(state, false, true);
}

static int without_uring(void **state)
{
	disk_to_disk(state);
	((struct pair *)*state)->to->use_uring = false;
	return 0;
}

static int without_direct_io(void **state)
{
	disk_to_disk(state);
	struct pair *pair = *state;
	pair->from->has_direct_io = pair->to->has_direct_io = false;
	return 0;
}

static int clean_up(void **state)
{
	struct pair *pair = *state;

	free(pair->file);
	return scratch_device_destroy(pair->from) | scratch_device_destroy(pair->to);
}

static struct copy copy_of(struct pair *pair, size_t size)
{
	assert_ok(object_remove(pair->from, &home));
	struct object *source = home_with(pair->from, pair->file, size);
	assert_ok(object_sync(source));
	return (struct copy){.source = source, .size = size, .target = pair->to, .id = home.id};
}

/* Returns the space that the copy takes. */
static uint64_t assert_copies(struct pair *pair, struct copy *copy)
{
	uint64_t checksum;

	assert_ok(copy_run(copy));
	assert_int_equal(copy->checksum, XXH3_64bits(pair->file, copy->size));
	struct object *part = opened(pair->to, &copy->part, 0);
	struct stat status = stat_of(part);
	assert_true(!copy->size || !device_has_page_cache(pair->to) || cached_pages(part) == 0);
	assert_true(!copy->size || !device_has_page_cache(pair->from) || cached_pages(copy->source) == 0);
	assert_reads(part, pair->file, copy->size, 0, copy->size + 1);
	assert_ok(copy_checksum(part, copy->size, (struct pace){0}, &checksum));
	assert_int_equal(checksum, copy->checksum);
	assert_int_equal(copy_checksum(part, copy->size + 1, (struct pace){0}, &checksum), -EBADMSG);
	object_unref(part);
	object_unref(copy->source);
	return status.st_blocks * 512;
}

static int refuse_entry(UNUSED void *context, UNUSED const char *entry, UNUSED const struct object_name *name)
{
	return -EEXIST;
}

static void assert_fails(struct copy *copy, int error, bool source_failed)
{
	assert_int_equal(copy_run(copy), error);
	assert_int_equal(copy->source_failed, source_failed);
	assert_ok(object_scan(copy->target, refuse_entry, NULL));
	object_unref(copy->source);
}

static void copies_every_size(void **state)
{
	static const size_t sizes[] = {0, 1, 512, 4096, MIB, MIB + 512, SIZE};

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct copy copy = copy_of(*state, sizes[i]);

		assert_copies(*state, &copy);
	}
}

static void keeps_holes(void **state)
{
	struct pair *pair = *state;
	struct copy copy = copy_of(pair, 0);

	memset(pair->file, 0, SIZE);
	for (size_t offset = MIB + 5; offset < SIZE - 2 * MIB; offset += 3 * MIB)
		assert_ok(object_write(copy.source, memset(pair->file + offset, 'x', 9000), 9000, offset));
	assert_ok(object_truncate(copy.source, copy.size = SIZE));
	assert_ok(object_sync(copy.source));
	assert_in_range(assert_copies(pair, &copy), 1, MIB);
}

static int64_t ask_for_small_pieces(void *expected, uint64_t done)
{
	assert_int_equal(done, *(uint64_t *)expected);
	*(uint64_t *)expected += 64 * KIB;
	return 64 * KIB + 100;
}

static void follows_the_pace(void **state)
{
	struct copy copy = copy_of(*state, 2 * MIB);
	uint64_t expected = 0;

	copy.pace = (struct pace){ask_for_small_pieces, &expected};
	assert_copies(*state, &copy);
	assert_int_equal(expected, 2 * MIB);
}

static int64_t cancel_midway(UNUSED void *context, uint64_t done)
{
	return done < 5 * MIB ? INT64_MAX : -ECANCELED;
}

static int64_t cut_source_midway(void *source, uint64_t done)
{
	return (done == 2 * MIB ? object_truncate(source, 6 * MIB) : 0) ?: INT64_MAX;
}

static void a_failure_leaves_nothing(void **state)
{
	struct copy copy = copy_of(*state, SIZE);

	copy.pace.next = cancel_midway;
	assert_fails(&copy, -ECANCELED, false);

	copy = copy_of(*state, SIZE);
	copy.pace = (struct pace){cut_source_midway, copy.source};
	assert_fails(&copy, -EBADMSG, true);

	copy = copy_of(*state, 5000);
	copy.size = SIZE;
	assert_fails(&copy, -EBADMSG, true);

	copy = copy_of(*state, 5000);
	copy.has_checksum = true;
	assert_fails(&copy, -EBADMSG, true);
}

/* The linker sends pread() and pwrite() here, so that a device can misbehave. */
static bool refuse_direct_reads, garble_writes;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
typeof(pread) __real_pread64, __wrap_pread64;
typeof(pwrite) __real_pwrite64, __wrap_pwrite64;

ssize_t __wrap_pread64(int fd, void *buffer, size_t size, off_t offset)
{
	if (!refuse_direct_reads || !(fcntl(fd, F_GETFL) & O_DIRECT))
		return __real_pread64(fd, buffer, size, offset);
	errno = EINVAL;
	return -1;
}

ssize_t __wrap_pwrite64(int fd, const void *buffer, size_t size, off_t offset)
{
	return __real_pwrite64(fd, buffer, size, garble_writes && offset == 2 * MIB ? 0 : offset);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void a_misplaced_write_is_caught(void **state)
{
	struct copy copy = copy_of(*state, SIZE);

	garble_writes = true;
	assert_fails(&copy, -EBADMSG, false);
	garble_writes = false;
}

static void a_late_refusal_of_direct_io_does_no_harm(void **state)
{
	struct pair *pair = *state;
	struct copy copy = copy_of(pair, SIZE);
	struct object *reader = opened(pair->from, &home, OBJECT_UNCACHED);

	refuse_direct_reads = true;
	assert_reads(reader, pair->file, SIZE, 5000, 70000);
	assert_copies(pair, &copy);
	refuse_direct_reads = false;
	object_unref(reader);
}

#define ON(test, devices)                                                                                              \
	{                                                                                                              \
#test ", " #devices, test, devices, clean_up                                                           \
	}
#define ON_ALL(test)                                                                                                   \
	ON(test, disk_to_disk), ON(test, memory_to_disk), ON(test, disk_to_memory), ON(test, without_uring),           \
		ON(test, without_direct_io)

int main(void)
{
	const struct CMUnitTest tests[] = {
		ON_ALL(copies_every_size),
		ON_ALL(keeps_holes),
		ON_ALL(follows_the_pace),
		ON_ALL(a_failure_leaves_nothing),
		ON(a_misplaced_write_is_caught, without_uring),
		ON(a_misplaced_write_is_caught, disk_to_memory),
		ON(a_late_refusal_of_direct_io_does_no_harm, without_uring),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
