/* An application's open file description that may take the direct route. While it does, it has a lease: the daemon's
 * grant, with the mappings and descriptors made from it.
 *
 *  1. The application's descriptor always works. Without a lease, or on any doubt, a call goes to the mount.
 *  2. A lease is used only under a watch (client/direct/thread.h), and only while its grant is valid.
 *  3. A lease is published and retired under `lock`. */
#pragma once

#include "client/direct/link.h"
#include "client/direct/thread.h"
#include "client/mount.h"
#include "common/stream.h"

/* The first member of struct table_lease and struct wal_lease. */
struct lease {
	struct grant_ref ref;
};

/* How a call on a lease ended. */
enum outcome {
	OUTCOME_DONE,
	OUTCOME_MOUNT,	 /* this call belongs on the mount */
	OUTCOME_RENEW,	 /* try again after file_renew() */
	OUTCOME_ABANDON, /* this call and all later ones go to the mount */
};

/* What differs between tables and WALs. Each is called with the file's lock held. */
struct file_kind {
	/* Obtains a lease that covers offsets up to `needed`, or extends the existing one. -EAGAIN: ask again. */
	int (*acquire)(struct file *file, uint64_t needed);
	void (*destroy)(struct lease *lease);
	/* Does one step of background work, such as prefaulting. Returns true if there is more. */
	bool (*prepare)(struct file *file, struct lease *lease);
	/* Undoes the state that outlives a lease, such as a WAL's parked offset. May be NULL. A file whose kind has it
	 * goes back to the mount for good once its lease cannot be renewed. */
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
	_Atomic uint64_t unseen; /* the true offset, minus the bytes written through the mount since parking */

	struct {
		alignas(64) struct streams streams;
	} readers[DIRECT_STRIPES];
};

/* Starts to track `fd`. Any earlier file with that number must have been dropped. */
void file_track(int fd, const struct file_kind *kind, const struct identity *identity, int open_flags);

/* The file behind `fd` with a reference, or NULL. */
struct file *file_get(struct thread *thread, int fd);
void file_unref(struct file *file);

/* Record that `fd` has become one of the file's descriptors, or is about to be closed. */
void file_add_descriptor(struct file *file, int fd);
void file_drop_descriptor(struct file *file, int fd);

/* Ensures a valid lease that covers offsets up to `needed`. Returns false if the call must go to the mount. */
bool file_renew(struct file *file, uint64_t needed);

/* Retires the lease if its grant is no longer valid. */
void file_lapse(struct file *file);

/* Puts the file back on the mount for good. */
void file_abandon(struct file *file);
void file_unpark(struct file *file); /* only if its offset is parked */

/* See `prepare`. */
bool file_prepare(struct file *file);

/* For table.c and wal.c, which call these with the file's lock held. */
void file_retire(struct file *file);
bool file_is_same(const struct file *file); /* false if the descriptor was closed behind the library's back */
