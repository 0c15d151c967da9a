/* Finding a table's tail, in the tables that engines wrote into tests/fixtures/tables. tests/mount/readers.bats also
 * compares with RocksDB's own sst_dump. */
#include "common/util.h"
#include "policy/lsm/table_layout.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

static uint8_t table[32768];
static size_t size;
static struct table_layout layout;

static const struct {
	const char *name;
	unsigned version;
} kinds[] = {
	{"leveldb-none", 0},	      {"leveldb-snappy", 0}, {"v2-snappy", 2},
	{"v3-lz4-partitioned", 3},    {"v4-zstd-deltas", 4}, {"v5-aligned", 5},
	{"v5-dictionary", 5},	      {"v5-hashed", 5},	     {"v5-plain", 5},
	{"v5-snappy-partitioned", 5}, {"v5-zlib", 5},	     {"v6-snappy", 6},
	{"v6-zstd-partitioned", 6},   {"v7-lz4-deltas", 7},
};

static void load(const char *name)
{
	char path[4096];

	snprintf(path, sizeof(path), "%s/tables/%s", FIXTURES, name);
	FILE *file = fopen(path, "re");
	assert_non_null(file);
	size = fread(table, 1, sizeof(table), file);
	assert_true(feof(file));
	fclose(file);
}

/* Starts with no bytes, and gives the reader only what it asks for, in memory of exactly that size. */
static int parse(void)
{
	struct table_end end = {.file_size = size};
	int result = -EAGAIN;

	for (int round = 0; result == -EAGAIN; round++) {
		AUTO_FREE uint8_t *copy = malloc(MAX(end.wanted, 1));

		assert_true(!round || (end.wanted > end.bytes.length && end.wanted <= size));
		end.bytes = (struct bytes){memcpy(copy, table + size - end.wanted, end.wanted), end.wanted};
		result = table_layout_read(&end, &layout);
	}
	return result;
}

/* All but the first kind have a filter, which comes before the index. */
static void every_kind_of_table_has_its_tail_found(UNUSED void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		load(kinds[i].name);
		assert_int_equal(parse(), 0);
		assert_int_equal(layout.version, kinds[i].version);
		assert_in_range(layout.tail_start, size / 3, layout.index.offset - (i ? 400 : 0));
	}
}

static void other_files_are_not_tables(UNUSED void **state)
{
	load("v7-lz4-deltas");
	table[size - 12] = 8; /* the version */
	assert_int_equal(parse(), -ENOTSUP);

	load("v5-plain");
	const size_t sizes[] = {size - 1, 53, 52, 0};
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		size = sizes[i];
		assert_int_equal(parse(), -ENOTSUP);
	}
}

static void a_damaged_tail_never_starts_outside_the_file(UNUSED void **state)
{
	size_t refused = 0;

	for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
		load(kinds[kind].name);
		for (size_t at = size / 2; at < size; at++) {
			table[at] ^= 0xa1;
			int result = parse();
			table[at] ^= 0xa1;
			refused += result < 0;
			assert_true(result < 0 || layout.tail_start < size);
		}
	}
	assert_true(refused > 500);
}

static void a_block_packed_with_snappy_is_walked(UNUSED void **state)
{
	/* One literal of 9 bytes: the entry "k" = "v", and no restarts. Then the trailer. */
	const uint8_t packed[] = {9, 8 << 2, 0, 1, 1, 'k', 'v', 0, 0, 0, 0, 1, 0, 0, 0, 0};
	AUTO_BLOCK struct block block;

	assert_int_equal(block_open(&block, (struct bytes){packed, sizeof(packed)}, MIB), 0);
	assert_true(block_next(&block) && block_key_is(&block, "k"));
	assert_memory_equal(block.value.data, "v", 1);
	assert_false(block_next(&block) || block.entries.failed);
}

static void sizes_that_a_file_claims_are_bounded(UNUSED void **state)
{
	const uint8_t claims_4_gib[] = {0xff, 0xff, 0xff, 0xff, 0x0f, 0, /* Snappy: */ 1, 0, 0, 0, 0};
	AUTO_BLOCK struct block block;

	assert_int_equal(block_open(&block, (struct bytes){claims_4_gib, sizeof(claims_4_gib)}, MIB), -EFBIG);

	load("v5-plain");
	struct table_end end = {{table, size}, size + GIB};
	assert_int_equal(table_layout_read(&end, &layout), -EFBIG);
}

static void long_keys_are_cut(UNUSED void **state)
{
	/* 300 bytes of key, and then one that shares 290 of them; no restarts. */
	uint8_t bytes[4 + 300 + 5 + 4 + BLOCK_TRAILER] = {0, 0xac, 2, 0, [304] = 0xa2, 2, 1, 0, 'z'};
	AUTO_BLOCK struct block block;

	memset(bytes + 4, 'a', 300);
	assert_int_equal(block_open(&block, (struct bytes){bytes, sizeof(bytes)}, MIB), 0);
	assert_true(block_next(&block) && block_next(&block));
	assert_int_equal(block.key_length, 291);
	assert_memory_equal(block.key, bytes + 4, KEY_LIMIT);
	assert_false(block_next(&block) || block.entries.failed);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_kind_of_table_has_its_tail_found),
		cmocka_unit_test(other_files_are_not_tables),
		cmocka_unit_test(a_damaged_tail_never_starts_outside_the_file),
		cmocka_unit_test(a_block_packed_with_snappy_is_walked),
		cmocka_unit_test(sizes_that_a_file_claims_are_bounded),
		cmocka_unit_test(long_keys_are_cut),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
