/* Handles: one for each open file. They lie in memory that the supervisor keeps, so that the next worker finds them,
 * and the kernel knows each by its slot and serial, never by an address. */
#pragma once

#include "common/util.h"
#include "policy/route.h"

#include <stdatomic.h>
#include <sys/types.h>

/* Slots that record something else than an open file have one of these as their `route`. */
enum {
	ROUTE_FAILURE = ROUTE_SERVED_STRANDED + 1, /* a sync of `node_id` has failed, with the error in `flags` */
	ROUTE_NOTE,				   /* `node_id` is what an exchange of names found before it began */
	ROUTE_SYNC,				   /* a sync of `node_id` is under way */
};

/* What has become of a handle that was granted the direct route for a WAL (daemon/io/wal.h). */
enum wal_state {
	WAL_NONE,
	WAL_ATTACHED,
	WAL_RECALLED, /* the daemon has taken the WAL back, and the descriptor's offset may still be parked */
	WAL_STALLED,  /* likewise, but the client is stopped in an append that can still reach the home object */
};

/* A worker reads what another release wrote here, so a change of this layout is a change of HANDLES_VERSION. */
struct handle {
	_Atomic uint64_t node_id; /* 0: the slot is free. Set last and cleared first */
	uint64_t request;	  /* that opened it */
	_Atomic uint32_t serial;
	int32_t flags;
	uint32_t route;
	int32_t backing_id;

	/* Guarded by the node's `change_lock`. */
	uint32_t stranded_device; /* the id of the device that has the old copy */
	uint32_t wal_state;
	union {
		struct {
			uint64_t append_request, append_offset; /* the last write whose offset the daemon chose */
		};
		struct {
			/* After a recall: the parked offset, once a write has shown it, and what it stands for. */
			uint64_t parked_offset, true_offset;
		};
	};

	/* Meaningless to another worker. */
	struct node *node;
	struct handle *next; /* of the node, or in the free list */
	atomic_bool closing; /* close() has been called, so its release is probably on the way */
	atomic_bool granted;
	atomic_bool is_read_by_calls; /* see io/readahead.c */

	atomic_bool was_closed; /* one of its descriptors was, so no further close() is certain: see io/eager_sync.h */

	uid_t user; /* who opened it; root, if that was under a release that did not say */
};

_Static_assert(sizeof(void *) != 8 || sizeof(struct handle) == 80, "see HANDLES_VERSION");

struct handles;

MUST_CHECK int handles_create(int memory_fd, struct handles **handles, struct error *error);
void handles_destroy(struct handles *handles);

/* Walks the handles of open files; start with NULL. Only while no request runs. */
struct handle *handles_next(struct handles *handles, struct handle *handle);

/* A cleared slot, not yet in use, or NULL if there is none. */
struct handle *handle_create(struct handles *handles);
void handle_destroy(struct handles *handles, struct handle *handle);

/* The kernel's name for a handle, and back; NULL if it has been released. */
uint64_t handle_number(const struct handles *handles, const struct handle *handle);
struct handle *handle_find(struct handles *handles, uint64_t number);

/* The handle that an earlier worker made for `request`, or NULL. */
struct handle *handle_of_request(struct handles *handles, uint64_t request);

/* Remembers `id` for `request`, as a ROUTE_NOTE. Old notes go once more have been left than requests can run at once.
 */
MUST_CHECK int handles_leave_note(struct handles *handles, uint64_t request, uint64_t id);

/* Remembers a failed sync for as long as the mount lasts, and finds it again: the error, or 0. */
void handles_note_failure(struct handles *handles, uint64_t id, int error);
int handles_inherited_failure(const struct handles *handles, uint64_t id);

/* Remembers that a sync is under way, until handle_destroy(). NULL if there is no free slot. */
struct handle *handles_note_sync(struct handles *handles, uint64_t id);

/* Walks those notes; start with NULL. Only while no request runs, so they are of syncs in which a worker died. */
struct handle *handles_next_sync(struct handles *handles, struct handle *note);

bool handle_reads(const struct handle *handle);
bool handle_writes(const struct handle *handle);

static inline bool handle_is_passed(const struct handle *handle)
{
	return handle->route == ROUTE_PASSTHROUGH || handle->route == ROUTE_SERVED_STRANDED;
}
