#include "tiers/driver/pipeline.h"

#include "tiers/driver/buffers.h"
#include "tiers/driver/driver.h"
#include "tiers/driver/ring.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define PIECE_SIZE (512 * KIB)

enum { MAX_DEPTH = COPY_BUFFERS_SIZE / PIECE_SIZE };

/* The source or the target. */
struct end {
	struct object *object;
	int direct_fd; /* negative: go through the object */
	struct digest *digest;
};

struct piece {
	uint64_t offset;
	size_t size;
	bool is_hole;
	char *buffer;
	struct transfer transfer;
};

struct pipeline {
	struct pipeline_job *job;
	struct end source, target;
	struct ring *ring;
	char *buffers;
	unsigned depth;
	struct piece pieces[MAX_DEPTH];

	/* How many pieces have reached each stage. They pass every stage in order, as the checksums need. */
	uint64_t started, read, written, checked;

	uint64_t position; /* of the next piece */
	uint64_t extent_end, skipped;
	bool in_hole;
	bool yielding; /* throttled to small pieces, so only one is in flight at a time */
};

static struct piece *piece_at(struct pipeline *line, uint64_t number)
{
	return &line->pieces[number % line->depth];
}

/* Writes through the page cache and leaves nothing in it, so that the read-back sees the device. */
static int write_through(struct object *object, const struct piece *piece)
{
	enum { AND_WAIT = SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER };
	int result = sys_write(object->fd, piece->buffer, piece->size, piece->offset);

	if (result < 0 || !device_has_page_cache(object->device))
		return result;
	if (sync_file_range(object->fd, (off_t)piece->offset, (off_t)piece->size, AND_WAIT) < 0 && errno != ENOSYS)
		return -errno;
	object_drop_pages(object);
	return 0;
}

static void start_transfer(struct pipeline *line, const struct end *end, struct piece *piece, bool is_write)
{
	struct transfer *transfer = &piece->transfer;
	size_t padded = round_up(piece->size, OBJECT_ALIGN);

	*transfer = (struct transfer){end->direct_fd, is_write, piece->buffer, padded, piece->offset};
	if (piece->is_hole) {
		transfer->result = (ssize_t)piece->size;
	} else if (end->direct_fd >= 0) {
		memset(piece->buffer + piece->size, 0, padded - piece->size);
		ring_start(line->ring, transfer);
	} else if (is_write) {
		transfer->result = write_through(end->object, piece) ?: (ssize_t)piece->size;
	} else {
		const struct driver *driver = end->object->remote ? end->object->device->driver : &posix_driver;

		transfer->result = driver->read(end->object, piece->buffer, piece->size, piece->offset);
	}
}

static int outcome(const struct piece *piece)
{
	if (piece->transfer.result < 0)
		return (int)piece->transfer.result;
	return (size_t)piece->transfer.result < piece->size ? -EBADMSG : 0;
}

/* Finds the run of data or hole at the position, in whole blocks. When in doubt, it is data. */
static int next_extent(struct pipeline *line)
{
	uint64_t size = line->job->size;
	off_t data = object_seek(line->source.object, line->position, SEEK_DATA);
	uint64_t hole_end = data == -ENXIO ? size : round_down(MAX(data, 0), OBJECT_ALIGN);

	line->in_hole = hole_end > line->position;
	if (line->in_hole) {
		line->extent_end = MIN(hole_end, size);
		return 0;
	}
	off_t hole = object_seek(line->source.object, MAX(data, (off_t)line->position), SEEK_HOLE);
	line->extent_end = hole > (off_t)line->position ? MIN(round_up(hole, OBJECT_ALIGN), size) : size;
	if (line->target.direct_fd < 0)
		return 0;

	/* Allocate first: file systems serialise direct writes that extend a file or allocate blocks. */
	int result = object_allocate(line->target.object, 0, line->position,
				     round_up(line->extent_end - line->position, OBJECT_ALIGN));
	return result == -ENOTSUP ? 0 : result;
}

static int start_piece(struct pipeline *line)
{
	struct pace pace = line->job->pace;
	int64_t allowed = pace.next ? pace.next(pace.context, line->position - line->skipped) : (int64_t)PIECE_SIZE;

	if (allowed < 0)
		return (int)allowed;
	int result = line->position == line->extent_end ? next_extent(line) : 0;
	if (result < 0)
		return result;
	if (line->in_hole && line->job->skips_holes) {
		line->skipped += line->extent_end - line->position;
		line->position = line->extent_end;
		return 0;
	}

	uint64_t limit = MAX(round_down(MIN((uint64_t)allowed, PIECE_SIZE), OBJECT_ALIGN), OBJECT_ALIGN);
	struct piece *piece = piece_at(line, line->started++);
	piece->offset = line->position;
	piece->size = MIN(limit, line->extent_end - line->position);
	piece->is_hole = line->in_hole;
	if (piece->is_hole)
		memset(piece->buffer, 0, piece->size);
	line->position += piece->size;
	line->yielding = limit < PIECE_SIZE;
	start_transfer(line, &line->source, piece, false);
	return 0;
}

static int after_read(struct pipeline *line, struct piece *piece)
{
	int result = outcome(piece);

	line->job->source_failed = result < 0;
	if (result < 0)
		return result;
	digest_add(line->source.digest, piece->buffer, piece->size);
	if (line->target.object)
		start_transfer(line, &line->target, piece, true);
	return 0;
}

static int after_write(struct pipeline *line, struct piece *piece)
{
	int result = outcome(piece);

	if (result == 0 && line->target.object)
		start_transfer(line, &line->target, piece, false);
	return result;
}

static int after_read_back(struct pipeline *line, struct piece *piece)
{
	int result = outcome(piece);

	if (result == 0 && line->target.object)
		digest_add(line->target.digest, piece->buffer, piece->size);
	return result;
}

/* Whether piece `number` is among the `limit` pieces that have left the previous stage, and its transfer has ended. */
static bool is_ready(struct pipeline *line, uint64_t number, uint64_t limit)
{
	return number < limit && !piece_at(line, number)->transfer.pending;
}

/* Advances the pipeline by one step, and waits only if there is nothing else to do. */
static int step(struct pipeline *line)
{
	while (ring_finish(line->ring, false))
		continue;
	if (is_ready(line, line->read, line->started))
		return after_read(line, piece_at(line, line->read++));
	if (is_ready(line, line->written, line->read))
		return after_write(line, piece_at(line, line->written++));
	if (is_ready(line, line->checked, line->written))
		return after_read_back(line, piece_at(line, line->checked++));
	if (line->position < line->job->size && line->started - line->checked < (line->yielding ? 1 : line->depth))
		return start_piece(line);
	ring_finish(line->ring, true);
	return 0;
}

static struct end end_open(struct object *object, int access, bool try_direct)
{
	struct end end = {.object = object, .direct_fd = -1, .digest = digest_create()};

	if (object && try_direct && object->device->has_direct_io && device_has_page_cache(object->device))
		end.direct_fd = object_open_again(object, access | O_DIRECT);
	if (object && end.direct_fd < 0)
		object_drop_pages(object);
	return end;
}

static void end_close(struct end *end)
{
	if (end->object)
		object_drop_pages(end->object);
	cleanup_close(&end->direct_fd);
	digest_destroy(end->digest);
}

static int equip(struct pipeline *line)
{
	const struct pipeline_job *job = line->job;
	const struct device *device = object_device(job->target ?: job->source);
	bool any_direct = line->source.direct_fd >= 0 || line->target.direct_fd >= 0;

	if (any_direct && device->use_uring && job->size > PIECE_SIZE)
		line->ring = ring_create(MAX_DEPTH);
	line->depth = line->ring ? MAX_DEPTH : 1;

	line->buffers = buffers_take();
	if (!line->buffers || !line->source.digest || !line->target.digest)
		return -ENOMEM;
	for (unsigned i = 0; i < line->depth; i++)
		line->pieces[i].buffer = line->buffers + i * PIECE_SIZE;
	return 0;
}

static int run(struct pipeline_job *job, bool try_direct)
{
	struct pipeline line = {
		.job = job,
		.source = end_open(job->source, O_RDONLY, try_direct),
		.target = end_open(job->target, O_RDWR, try_direct),
	};
	int result = equip(&line);

	while (result == 0 && (line.position < job->size || line.checked < line.started))
		result = step(&line);
	if (result == 0) {
		job->checksum = digest_value(line.source.digest);
		if (job->target && digest_value(line.target.digest) != job->checksum)
			result = -EBADMSG;
	}
	ring_destroy(line.ring);
	buffers_return(line.buffers);
	end_close(&line.source);
	end_close(&line.target);
	return result;
}

/* A missing tail would pass for a hole, so the size is checked as well. */
static int check_source_size(struct pipeline_job *job)
{
	struct stat status;
	int result = object_stat(job->source, &status);

	if (result == 0 && (uint64_t)status.st_size < job->size)
		result = -EBADMSG;
	job->source_failed = result < 0;
	return result;
}

int pipeline_run(struct pipeline_job *job)
{
	int result = check_source_size(job) ?: run(job, true);

	if (result == -EINVAL) /* one of the files does not take O_DIRECT after all */
		result = check_source_size(job) ?: run(job, false);
	return result ?: check_source_size(job);
}
