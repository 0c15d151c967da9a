/* Private to tiers/bucket/ and tiers/driver/. */
#pragma once

#include "tiers/bucket/bucket.h"
#include "tiers/driver/driver.h"

#include <limits.h>

#define OBJECT_KEYS "objects/"
#define DELETED_DIRECTORY "deleted"

#define BUCKET_PATIENCE (15 * SECOND) /* of one call to the store */

enum { KEY_SIZE = 128, STUB_HEADER = 256 };

struct stub {
	char key[KEY_SIZE];
	uint64_t size;
	uint64_t tail_start, tail_checksum; /* the bytes from there on follow the header */
};

/* What an open object of a bucket has besides its stub's descriptor. */
struct remote {
	struct stub stub;
	_Atomic enum { TAIL_UNCHECKED, TAIL_SOUND, TAIL_DAMAGED } tail;

	/* Guarded by the bucket's `read_lock`. */
	struct remote *next, **link;
	uint64_t scan_end; /* of its latest read-ahead buffer */
};

/* The catalog's file "owner"; see owner.c. */
struct ownership {
	uint64_t seen, next; /* the tokens that the marker may have */
	uint64_t place;	     /* a hash of the machine and the directory */
	int64_t moves;
};

/* Locks are taken in the order in which they are declared. Times without a note are seconds since 1970. */
struct bucket {
	/* Fixed once it is attached. */
	struct s3 *s3;
	struct device *device;
	char tier[TIER_NAME_SIZE];
	char *url, *settings;

	_Atomic int64_t retention; /* a duration */
	atomic_bool cancelled, cannot_delete, owes_renewal;
	_Atomic enum bucket_standing standing;
	_Atomic uint64_t local_bytes, deleted_bytes;
	_Atomic int64_t next_due; /* of the notes in deleted/ */

	/* Held across the requests that read and write the marker, and across a batch of deletes. */
	pthread_mutex_t owner_lock;

	/* Held to change the catalog, across local I/O only. */
	pthread_mutex_t catalog_lock;
	struct ownership ownership;
	node_id *gone; /* sorted; set before the device is in use */
	size_t gone_count;

	/* Held across no I/O. */
	pthread_mutex_t read_lock;
	pthread_cond_t changed;
	struct remote *open;
	struct prefetch *prefetches;
	uint64_t prefetched, memory_limit;
	unsigned fetching;
	struct error failure; /* the last */
	int64_t failed_at;    /* a clock_now() time */

	pthread_t reaper;
	bool has_reaper;
	const char *volume_id;
};

extern const struct driver bucket_driver;

/* A program's read is tried again by the daemon, which first looks whether the program is still there. */
static inline int64_t read_patience(const struct object *object)
{
	return object->flags & OBJECT_UNCACHED ? BUCKET_PATIENCE : BUCKET_PATIENCE / 3;
}

/* Logs a failure of the store unless there has just been one, and keeps it for bucket_last_failure(). */
void bucket_note_failure(struct bucket *bucket, const struct s3_call *call);

/* -EBADMSG if it is damaged. */
MUST_CHECK int stub_read(int fd, struct stub *stub);
MUST_CHECK int stub_load(int directory, const char *entry, struct stub *stub);
/* Creates it durably, with the tail from `source`, and sets `tail_checksum`. */
MUST_CHECK int stub_create(struct bucket *bucket, const struct object_name *name, struct stub *stub, int source);
/* Whether the file has, from `offset` on, the bytes that the stub's tail should have. */
bool stub_tail_is_at(int fd, uint64_t offset, const struct stub *stub);
/* Reads a key that this module may have chosen, as the name of its home stub. */
bool stub_name_of_key(const char *key, struct object_name *name);
/* Removes a stub and schedules its object's deletion. A missing one is no error. Called with `catalog_lock`. */
MUST_CHECK int stub_remove(struct bucket *bucket, const struct object_name *name);

/* The bucket's part of object_open(), once the stub is open. */
MUST_CHECK int bucket_open_object(struct object *object);
/* Turns the status of a stub into that of its file. */
void stub_describe(const struct stub *stub, struct stat *status);
bool bucket_has_open(struct bucket *bucket, const char *key);
bool bucket_lacks(const struct bucket *bucket, const struct object_name *name);

/* copy_run() for a target that is a bucket, into the part `name`. The caller removes that after a failure. */
MUST_CHECK int bucket_upload(struct copy *copy, const struct object_name *name);

/* Reads the start of a range that lies before the tail, and returns how many bytes that gave. With 0, the caller is to
 * fetch the range itself. */
MUST_CHECK ssize_t prefetch_read(struct object *object, void *buffer, size_t size, uint64_t offset);
/* A long sequential read is about to begin at `offset`. */
void prefetch_expect_scan(const struct object *object, uint64_t offset);
/* Frees the buffers of an object that is being closed, or with NULL those that nobody reads. */
void prefetch_release(struct bucket *bucket, const struct remote *remote);

/* A note in deleted/. An unfinished upload has a `time` of 0. */
struct deletion {
	int64_t time;
	uint64_t size;
	char key[KEY_SIZE];
};

/* Writes the note, without syncing its directory. Called with `catalog_lock`. */
MUST_CHECK int deletion_add(struct bucket *bucket, const struct deletion *deletion);
MUST_CHECK int deletions_sync(struct bucket *bucket);
bool deletion_parse(const char *entry, struct deletion *deletion);
void reaper_stop(struct bucket *bucket);

/* A file that is missing or damaged reads as zeros, which owns nothing. */
MUST_CHECK int ownership_load(int catalog, struct ownership *ownership);
/* Writes the file of the catalog's new copy, at `path`. Called with `catalog_lock`. */
MUST_CHECK int ownership_hand_on(struct bucket *bucket, int catalog, const char *path, struct ownership *handed);
/* bucket_renew(), for a caller that holds `owner_lock`. With `forced`, a guest writes the marker too. */
MUST_CHECK int owner_renew(struct bucket *bucket, const char *volume_id, bool forced, struct s3_call *call);

char *catalog_path(const struct device *host, const char *tier, char path[PATH_MAX]);
MUST_CHECK int bucket_random(uint64_t *number);
