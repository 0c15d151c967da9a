/* An open file description of the application's that may take the direct route, and the lease that puts it there.
 *
 * 1. The application's descriptor is always good. Without a lease, or on any doubt, a call goes to the mount.
 * 2. A lease is used under a watch (client/direct/thread.h), and only while its grant reference holds.
 * 3. A lease is published and retired under `lock`. */
#pragma once

#include "client/direct/link.h"
#include "client/direct/thread.h"
#include "client/mount.h"
#include "common/stream.h"

/* The start of a table's or a WAL's lease. */
struct lease {
	struct grant_ref ref;
};

/* How a call on a lease ended. */
enum outcome {
	OUTCOME_DONE,
	OUTCOME_MOUNT,	 /* this call belongs on the mount */
	OUTCOME_RENEW,	 /* try again after file_renew() */
	OUTCOME_ABANDON, /* so do all later ones */
};

/* What differs between tables and WALs. Each is called with the file's lock held. */
struct file_kind {
	/* Gives the file a lease that reaches offset `needed`. It may have one that falls short. -EAGAIN: ask again. */
	int (*acquire)(struct file *file, uint64_t needed);
	void (*destroy)(struct lease *lease);
	/* Does a little of the work that spares the application a wait. Returns true if there is more. */
	bool (*prepare)(struct file *file, struct lease *lease);
	/* Undoes what outlasts a lease. A file that needs this is never left between the routes. May be NULL. */
	void (*detach)(struct file *file);
};

#define NEVER INT64_MAX

struct file {
	/* Fixed for the file's life. */
	const struct file_kind *kind;
	struct identity identity;
	int open_flags;

	struct lease *_Atomic lease;
	_Atomic int64_t retry_at; /* before then, do not ask for a lease; may be NEVER */
	atomic_int advice;	  /* the last POSIX_FADV_* that describes the access pattern */

	alignas(64) atomic_uint references;
	atomic_bool queued; /* client/direct/helper.h */
	struct file *next_queued;

	/* Guarded by `lock`. */
	pthread_mutex_t lock;
	int fd;		      /* one of the application's descriptors for it */
	unsigned descriptors; /* each has a reference */
	int64_t backoff;
	bool parked;

	/* Keeps appends in order. Taken under a watch. */
	alignas(64) pthread_mutex_t append_lock;
	_Atomic uint64_t unseen; /* the true offset, less what was written through the mount since it was parked */

	struct {
		alignas(64) struct streams streams;
	} readers[DIRECT_STRIPES];
};

/* Starts to follow `fd`. Whatever had the number before must be forgotten. */
void file_track(int fd, const struct file_kind *kind, const struct identity *identity, int open_flags);

/* The file behind `fd` with a reference, or NULL. */
struct file *file_get(struct thread *thread, int fd);
void file_unref(struct file *file);

/* Notes that `fd` is, or is about to be no longer, one of the file's descriptors. */
void file_add_descriptor(struct file *file, int fd);
void file_drop_descriptor(struct file *file, int fd);

/* Sees to a lease that holds and reaches `needed`. Returns false if the call belongs on the mount. */
bool file_renew(struct file *file, uint64_t needed);

/* Lets go of the lease if its grant reference no longer holds. */
void file_lapse(struct file *file);

/* Puts the file back on the mount for good. */
void file_abandon(struct file *file);
void file_unpark(struct file *file); /* only if its offset is parked */

/* See `prepare`. */
bool file_prepare(struct file *file);

/* For the kinds, with the lock held. */
void file_retire(struct file *file);
bool file_is_same(const struct file *file); /* false if the descriptor was closed behind the library's back */
