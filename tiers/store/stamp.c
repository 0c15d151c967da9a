/* The file has two records of text, each in a block of its own. The later one that is whole counts, and a write goes
 * over the other, so one that is torn harms nothing. docs/format.md shows a record. */
#include "tiers/store/stamp.h"

#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <xxhash.h>

#define HEADING "keigofs moment "
#define PEER "\npeer "
#define END "\nend "

enum { RECORD_SIZE = 4096, RECORDS = 2 };

static void format_record(char text[RECORD_SIZE], const struct stamp *stamp)
{
	char *end = text + sprintf(memset(text, 0, RECORD_SIZE), HEADING "%" PRId64, stamp->epoch);

	for (unsigned i = 0; i < stamp->peer_count; i++)
		end += sprintf(end, PEER "%u %" PRId64, stamp->peers[i].device, stamp->peers[i].epoch);
	sprintf(end, END "%016" PRIx64 "\n", (uint64_t)XXH3_64bits(text, end - text));
}

static struct stamp parse_record(char text[RECORD_SIZE])
{
	struct stamp stamp = {0};
	char *at;

	text[RECORD_SIZE - 1] = '\0';
	const char *end = strstr(text, END);
	if (!end || strncmp(text, HEADING, strlen(HEADING)) != 0 ||
	    strtoull(end + strlen(END), NULL, 16) != XXH3_64bits(text, end - text))
		return stamp;
	stamp.epoch = strtoll(text + strlen(HEADING), &at, 10);
	for (; stamp.peer_count < MAX_DEVICES && strncmp(at, PEER, strlen(PEER)) == 0; stamp.peer_count++) {
		stamp.peers[stamp.peer_count].device = strtoul(at + strlen(PEER), &at, 10);
		stamp.peers[stamp.peer_count].epoch = strtoll(at, &at, 10);
	}
	return stamp;
}

static int read_records(int fd, struct stamp records[RECORDS])
{
	char texts[RECORDS][RECORD_SIZE] = {0};
	ssize_t size = sys_read(fd, texts, sizeof(texts), 0);

	for (unsigned i = 0; i < RECORDS; i++)
		records[i] = parse_record(texts[i]);
	return (int)MIN(size, 0);
}

int stamp_read(int directory, struct stamp *stamp)
{
	AUTO_CLOSE int fd = sys_open(directory, STAMP_FILE, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);
	struct stamp records[RECORDS];

	*stamp = (struct stamp){0};
	if (fd < 0)
		return fd == -ENOENT ? 0 : fd;
	int result = read_records(fd, records);
	*stamp = records[records[1].epoch > records[0].epoch];
	return result;
}

/* Overwrites the older record. But a record of the same epoch is a failed attempt that may not be durable, so then
 * overwrite that one and keep the other. */
static unsigned record_to_replace(const struct stamp records[RECORDS], int64_t epoch)
{
	if (records[0].epoch == epoch || records[1].epoch == epoch)
		return records[1].epoch == epoch;
	return records[1].epoch < records[0].epoch;
}

int stamp_write(int directory, const struct stamp *stamp)
{
	AUTO_CLOSE int fd = sys_open(directory, STAMP_FILE, O_RDWR | O_NOFOLLOW, 0);
	struct stamp records[RECORDS] = {0};
	char texts[RECORDS][RECORD_SIZE] = {0};
	int result = fd < 0 ? fd : read_records(fd, records);

	format_record(texts[0], stamp);
	if (result < 0 && result != -ENOENT)
		return result;
	unsigned index = record_to_replace(records, stamp->epoch);
	/* With no other record to fall back on, the file itself may not be durable yet. */
	if (records[!index].epoch == 0)
		return file_replace(directory, STAMP_FILE ".new", STAMP_FILE, texts, sizeof(texts), true);
	result = sys_write(fd, texts[0], RECORD_SIZE, (uint64_t)index * RECORD_SIZE);
	return result < 0 ? result : sys_sync_map(fd);
}
