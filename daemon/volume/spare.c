#include "daemon/volume/spare.h"

#include "daemon/volume/place.h"
#include "daemon/volume/space.h"

#include <fcntl.h>

/* `drive->spare` is the spare's size, and this while one thread has its name to itself. */
#define SPARE_BUSY UINT64_MAX

static const struct object_name spare_name = {.kind = OBJECT_SPARE};

static uint64_t take(struct drive *drive)
{
	uint64_t size = drive->spare;

	return size && size != SPARE_BUSY && atomic_compare_exchange_strong(&drive->spare, &size, SPARE_BUSY) ? size
													      : 0;
}

static void discard(struct drive *drive, uint64_t size)
{
	int result = object_remove(drive->device, &spare_name);

	if (result)
		drive_note_trouble(drive, result, "remove a spare WAL");
	space_return(drive, size, CLAIM_RESERVE);
	drive->spare = 0;
}

void spare_drop(struct drive *drive)
{
	uint64_t size = take(drive);

	if (size)
		discard(drive, size);
}

uint64_t spare_claim(struct volume *volume, struct drive *drive, const struct object_name *name)
{
	uint64_t size = take(drive);

	if (!size)
		return 0;
	if (object_rename(drive->device, &spare_name, name) < 0) {
		discard(drive, size);
		return 0;
	}
	drive->spare = 0;
	volume_count(volume, COUNT_WAL_SPARES_USED, 1);
	return size;
}

void spare_tend(struct volume *volume, struct drive *drive)
{
	AUTO_OBJECT struct object *spare = NULL;
	uint64_t usual = place_usual_size(volume, ROLE_WAL);
	uint64_t size = space_for(usual + usual / 8); /* RocksDB reserves a tenth more than a WAL usually gets */

	if (!volume_config(volume)->wal_spares || !drive->wal_used || drive->tier->draining ||
	    drive->device->is_remote) {
		spare_drop(drive);
		return;
	}
	if (drive->spare || !drive_is_available(drive, clock_now()) || space_take(volume, drive, size, CLAIM_MOVE) < 0)
		return;
	if (object_open(drive->device, &spare_name, OBJECT_CREATE, &spare) == 0 &&
	    object_allocate(spare, FALLOC_FL_KEEP_SIZE, 0, size) == 0)
		drive->spare = size;
	else
		discard(drive, size);
}
