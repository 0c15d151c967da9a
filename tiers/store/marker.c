#include "tiers/store/marker.h"

#include "tiers/files.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <xxhash.h>

#define HEADING "keigofs tier\n"
#define CACHE "\ncache "
#define MEMBER "\nmember "

enum { TEXT_SIZE = 256 + (48 + TIER_NAME_SIZE) * MAX_DEVICES };

/* Copies the value of the line "KEY VALUE". False if there is none, or it is empty or too long. */
static bool find_value(const char *text, const char *key, char *out, size_t size)
{
	char start[32];
	int length = snprintf(start, sizeof(start), "\n%s ", key);
	const char *value = strstr(text, start);
	const char *end = value ? strchr(value + length, '\n') : NULL;

	if (!end || end == value + length || (size_t)(end - value - length) >= size)
		return false;
	*(char *)mempcpy(out, value + length, end - value - length) = '\0';
	return true;
}

static bool find_number(const char *text, const char *key, uint32_t *number)
{
	char digits[11], *end;

	if (!find_value(text, key, digits, sizeof(digits)))
		return false;
	unsigned long long value = strtoull(digits, &end, 10);
	*number = (uint32_t)value;
	return !*end && value > 0 && value <= UINT32_MAX;
}

static void find_caches(const char *text, struct marker *marker)
{
	char *at = strstr(text, CACHE);

	for (marker->cache_count = 0; at && marker->cache_count < MAX_DEVICES; at = strstr(at, CACHE)) {
		struct cache_place *place = &marker->caches[marker->cache_count++];

		place->path = strtoul(at + strlen(CACHE), &at, 10);
		place->depth = strtoul(at, &at, 10);
	}
}

static void find_members(const char *text, struct marker *marker)
{
	const char *at = strstr(text, MEMBER);

	for (marker->member_count = 0; at && marker->member_count < MAX_DEVICES; at = strstr(at + 1, MEMBER))
		marker->member_count += find_value(at, "member", marker->members[marker->member_count], TIER_NAME_SIZE);
}

int marker_read(int directory, struct marker *marker)
{
	AUTO_FREE char *text = NULL;
	ssize_t size = file_load(directory, MARKER_FILE, 64 * KIB, &text);

	if (size < 0)
		return size == -EFBIG ? -EBADMSG : (int)size;
	if (strncmp(text, HEADING, strlen(HEADING)) != 0 || !find_number(text, "format", &marker->format))
		return -EBADMSG;
	if (marker->format > FORMAT_VERSION)
		return -EPROTONOSUPPORT;
	bool whole = find_value(text, "volume", marker->volume_id, sizeof(marker->volume_id)) &&
		     find_number(text, "device", &marker->device) &&
		     find_value(text, "tier", marker->tier, sizeof(marker->tier));
	if (!find_number(text, "serves", &marker->serves))
		marker->serves = 0;
	find_caches(text, marker);
	find_members(text, marker);
	return whole ? 0 : -EBADMSG;
}

static char *format_marker(char text[TEXT_SIZE], const struct marker *marker)
{
	char *end = text + sprintf(text, HEADING "format %u\nvolume %s\ndevice %u\ntier %s\n", marker->format,
				   marker->volume_id, marker->device, marker->tier);

	if (marker->serves)
		end += sprintf(end, "serves %u\n", marker->serves);
	for (unsigned i = 0; i < marker->cache_count; i++)
		end += sprintf(end, "cache %u %u\n", marker->caches[i].path, marker->caches[i].depth);
	for (unsigned i = 0; i < marker->member_count; i++)
		end += sprintf(end, "member %s\n", marker->members[i]);
	return text;
}

int marker_write(int directory, const struct marker *marker)
{
	char text[TEXT_SIZE];

	format_marker(text, marker);
	return file_replace(directory, MARKER_DRAFT, MARKER_FILE, text, strlen(text), true);
}

bool marker_equal(const struct marker *a, const struct marker *b)
{
	char left[TEXT_SIZE], right[TEXT_SIZE];

	return !strcmp(format_marker(left, a), format_marker(right, b));
}

uint32_t marker_hash(const char *path)
{
	return XXH3_64bits(path, strlen(path)) % UINT32_MAX + 1;
}

static int fill_randomly(void *bytes, size_t size)
{
	while (getrandom(bytes, size, 0) < 0)
		if (errno != EINTR)
			return -errno;
	return 0;
}

int marker_new_device_id(uint32_t *id)
{
	int result = fill_randomly(id, sizeof(*id));

	*id = *id % INT32_MAX + 1;
	return result;
}

int marker_new_volume_id(char id[VOLUME_ID_SIZE])
{
	uint16_t words[8] = {0};
	int result = fill_randomly(words, sizeof(words));

	snprintf(id, VOLUME_ID_SIZE, "%04x%04x-%04x-4%03x-%04x-%04x%04x%04x", words[0], words[1], words[2],
		 words[3] & 0xfff, (words[4] & 0x3fff) | 0x8000, words[5], words[6], words[7]);
	return result;
}
