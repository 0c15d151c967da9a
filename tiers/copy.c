#include "tiers/copy.h"

#include "tiers/bucket/private.h"
#include "tiers/driver/driver.h"
#include "tiers/driver/pipeline.h"

#include <errno.h>

/* Unique in this process, and, by the clock, unlike any that an earlier one left behind. */
static uint64_t next_serial(void)
{
	static _Atomic uint64_t count;

	return (uint64_t)clock_now() << 16 | (count++ & 0xffff);
}

static int fill_part(struct copy *copy, struct object *part)
{
	struct pipeline_job job = {
		.source = copy->source,
		.target = part,
		.size = copy->size,
		.skips_holes = copy->skips_holes,
		.pace = copy->pace,
	};

	int result = pipeline_run(&job);
	if (result < 0) {
		copy->source_failed = job.source_failed;
		return result;
	}
	if (copy->has_checksum && job.checksum != copy->checksum) {
		copy->source_failed = true;
		return -EBADMSG;
	}
	result = object_truncate(part, copy->size) ?: object_sync(part);
	if (result < 0)
		return result;
	object_drop_pages(part);
	copy->checksum = job.checksum;
	return 0;
}

static int make_part(struct copy *copy, const struct object_name *name)
{
	struct object *part;
	int result = object_open(copy->target, name, OBJECT_CREATE, &part);

	if (result < 0)
		return result;
	result = fill_part(copy, part);
	object_unref(part);
	return result;
}

int copy_run(struct copy *copy)
{
	struct object_name name = {.kind = OBJECT_PART, .id = copy->id, .tag = next_serial()};
	char text[OBJECT_NAME_SIZE];

	copy->source_failed = false;
	int result = copy->target->bucket ? bucket_upload(copy, &name) : make_part(copy, &name);
	if (result == 0)
		copy->part = name;
	else if (object_remove(copy->target, &name) < 0)
		log_warning("%s/objects/%s: cannot remove this unfinished copy; the next mount will",
			    copy->target->path, object_name_format(text, &name));
	return result;
}

int copy_checksum(struct object *object, uint64_t size, struct pace pace, uint64_t *checksum)
{
	struct pipeline_job job = {.source = object, .size = size, .pace = pace};
	int result = pipeline_run(&job);

	if (result == 0)
		*checksum = job.checksum;
	return result;
}
