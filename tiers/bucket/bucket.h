/* A device in an object store. It takes whole files by copy_run(), and no object of it can be opened for writing.
 *
 * Each file is one object in the store, and a small local file, its *stub*, that names the object and holds a copy of
 * its last bytes. The stubs are in the device's *catalog*, a directory on a local device that is laid out like a
 * device's own. So creating, renaming, listing and removing are local, and recover from a crash as on any device.
 *
 *  1. An object's key has a random part, so no key is written twice, by this machine or by a clone of it.
 *  2. A stub is durable before its upload begins, and a note in deleted/ is durable before its stub goes. So every
 *     object and every unfinished upload is named by something local until the store has deleted it.
 *  3. An object is deleted only once the retention has passed, and only by the prefix's owner (owner.c). */
#pragma once

#include "tiers/copy.h"
#include "tiers/s3/s3.h"

#define CATALOGS_DIRECTORY "buckets"

/* Sends no request. The result belongs to a device once bucket_attach() has been called. */
MUST_CHECK int bucket_create(const struct tier_config *tier, struct bucket **bucket, struct error *error);
void bucket_destroy(struct bucket *bucket); /* NULL is fine */

/* Opens the catalog of the bucket's tier on `host` as a device, which then owns `bucket`. */
MUST_CHECK int bucket_attach(struct bucket *bucket, struct device *host, struct device **device);

/* Takes the new retention. Returns false if the settings differ in anything else that the bucket uses. */
bool bucket_reconfigure(struct bucket *bucket, const struct tier_config *tier);

/* How many times the tier's catalog on `host` has moved, or a negative errno: -ENOENT if there is none. Of two
 * catalogs, the one that has moved more often counts. */
int64_t catalog_find(const struct device *host, const char *tier);
/* Makes the directories of an empty catalog. */
MUST_CHECK int catalog_create(struct device *host, const char *tier);
MUST_CHECK int catalog_remove(struct device *host, const char *tier);
/* Moves it to `host`. Reads go on meanwhile. After a failure it is where it was. */
MUST_CHECK int catalog_move(struct device *device, struct device *host);

enum bucket_standing {
	BUCKET_UNKNOWN,	  /* the marker has not been read */
	BUCKET_UNCLAIMED, /* there is no marker */
	BUCKET_OWNER,
	BUCKET_MOVED,	/* the marker is this catalog's, but the catalog has been copied or moved */
	BUCKET_GUEST,	/* another copy of the volume has written the marker since */
	BUCKET_FOREIGN, /* the marker is another volume's */
};

/* Reads the marker, and writes nothing. Returns a standing, or an error of tiers/s3/s3.h. */
MUST_CHECK int bucket_look(struct bucket *bucket, const char *volume_id, struct s3_call *call);

/* Whether the catalog is on the machine and in the directory where it last wrote the marker. */
bool bucket_is_in_place(struct bucket *bucket);

/* Writes the marker if this catalog may. Returns the standing afterwards, or an error. */
MUST_CHECK int bucket_renew(struct bucket *bucket, const char *volume_id, struct s3_call *call);

/* Becomes the owner whoever was, and treats every object that the catalog does not name as deleted just now. */
MUST_CHECK int bucket_claim(struct bucket *bucket, const char *volume_id, struct error *error);

/* Lists the store, and finds the stubs whose objects are gone. From then on object_scan() leaves those out.
 * Returns how many they are, with the names of the first few in `names`. */
MUST_CHECK int bucket_audit(struct bucket *bucket, char *names, size_t size, struct s3_call *call);

/* Starts the thread that renews the marker and deletes objects. Does nothing if it runs already. */
MUST_CHECK int bucket_start(struct bucket *bucket, const char *volume_id);
/* Has that thread renew the marker. */
void bucket_renew_soon(struct bucket *bucket);
/* Makes every call that waits for the store fail with -ECANCELED, now and from now on. */
void bucket_cancel(struct bucket *bucket);

/* Bounds the memory that holds what has been read ahead. */
void bucket_limit_memory(struct bucket *bucket, uint64_t bytes);

/* Whether requests have been failing for a while. */
bool bucket_is_down(struct bucket *bucket);
/* Why it is down, or NULL. Good until this thread's next call, like the next. */
const char *bucket_trouble(struct bucket *bucket);
/* The cause of the last -EREMOTEIO, which is how a copy or a read says that the store has failed it. */
const char *bucket_last_failure(struct bucket *bucket);

/* What the stubs take on the catalog's host. */
uint64_t bucket_local_bytes(const struct bucket *bucket);

/* The offset from which an open object is read from its stub. Its size if there is no such part. */
uint64_t bucket_tail_start(const struct object *object);

/* Writes the object's URL. */
MUST_CHECK int bucket_locate(struct device *device, const struct object_name *name, char *url, size_t size);

struct bucket_usage {
	struct s3_counters counters;
	uint64_t deleted_bytes; /* that the store still holds */
	uint64_t local_bytes;
	enum bucket_standing standing;
	bool cannot_delete; /* the last try failed; see bucket_last_failure() */
};

void bucket_usage(struct bucket *bucket, struct bucket_usage *usage);
