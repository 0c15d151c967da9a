/* However any bytes are cut, the MANIFEST reader says the same of them. The OPTIONS reader gets them too. */
#include "policy/lsm/manifest.h"
#include "policy/lsm/records.h"
#include "tests/fuzz/fuzz.h"

struct reading {
	struct manifest *manifest;
	uint64_t digest; /* of all that the reader said */
};

static void note(struct reading *reading, uint64_t value)
{
	reading->digest = reading->digest * 1000003 + value;
}

static void listen(void *context, uint64_t number, struct table_place place)
{
	struct reading *reading = context;
	struct table_place found = {.level = NO_LEVEL};
	int rank = manifest_rank(reading->manifest, place.family, place.level);

	manifest_find(reading->manifest, number, &found);
	REQUIRE(found.level == place.level);
	REQUIRE(place.level >= NO_LEVEL && place.level < MAX_LEVELS);
	REQUIRE(rank <= place.level && (rank > 0) == (place.level > 0));
	note(reading, number);
	note(reading, (uint64_t)rank);
}

static uint64_t read_in_pieces(const uint8_t *data, size_t size, size_t cut)
{
	struct reading reading = {manifest_create(false, listen, &reading), 0};
	int result = 0;
	size_t count;

	REQUIRE(reading.manifest);
	REQUIRE(manifest_set_options(reading.manifest, (const char *)data, size) == 0);
	for (size_t at = 0; at < size; at += cut)
		result = manifest_feed(reading.manifest, data + at, MIN(cut, size - at));
	REQUIRE(!result == !manifest_trouble(reading.manifest));
	note(&reading, (uint64_t)result);

	const struct family *families = manifest_families(reading.manifest, &count);

	for (size_t i = 0; i < count; i++)
		for (int level = 0; level < MAX_LEVELS; level++)
			REQUIRE(families[i].tables[level] <= size); /* it has not wrapped around */
	manifest_destroy(reading.manifest);
	return reading.digest;
}

/* Else no mutation would get as far as the edits. */
static void mend_checksums(uint8_t *data, size_t size)
{
	for (size_t at = 0, length; at + RECORD_HEADER <= size; at += RECORD_HEADER + length) {
		length = data[at + 4] | data[at + 5] << 8;
		if (at + RECORD_HEADER + length > size)
			return;

		uint32_t checksum = record_checksum(data + at + RECORD_HEADER - 1, length + 1);

		for (int i = 0; i < 4; i++)
			data[at + i] = checksum >> 8 * i;
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	AUTO_FREE uint8_t *mended = malloc(size + 1);

	REQUIRE(mended);
	memcpy(mended, data, size);
	mend_checksums(mended, size);
	read_in_pieces(data, size, size);
	REQUIRE(read_in_pieces(mended, size, size) == read_in_pieces(mended, size, 1 + size % 61));
	return 0;
}
