/* The process's connection to the worker of one mount (common/direct.h). A link that breaks stays broken; the next
 * worker gets a new one. */
#pragma once

#include "common/direct.h"
#include "common/util.h"

#include <sys/types.h>

enum { MAX_LINKS = 32 };

struct link {
	/* Fixed for the link's life. */
	dev_t mount;
	uint64_t token;
	struct direct_memory *memory;
	int socket, wakeup;

	atomic_bool broken;

	alignas(64) atomic_uint references;
	_Atomic uint64_t taken_slots[DIRECT_SLOTS / 64];
	pthread_mutex_t asking; /* held from an ioctl until its descriptors are received */
};

/* A grant's claim on a slot. */
struct grant_ref {
	struct link *link;
	uint32_t slot, generation;
};

struct grant {
	struct grant_ref ref;
	uint64_t size, flags, stamp;
	int fd, page_fd, index_fd, sketch_fd, journal_fd; /* or -1 */
};

static inline bool grant_ref_is_valid(const struct grant_ref *ref)
{
	return !ref->link->broken && ref->link->memory->generation[ref->slot] == ref->generation;
}

/* Frees the slot, which tells the daemon that the grant is no longer in use. */
void grant_ref_release(struct grant_ref *ref);

/* The working link to `mount`, with a reference, or NULL. */
struct link *link_find(dev_t mount);

/* Likewise, but connects if need be. `fd` is anything open on the mount. NULL on other file systems too. */
struct link *link_obtain(dev_t mount, int fd);

void link_unref(struct link *link); /* NULL is fine */

/* Takes the link out of use, which voids its grant references. */
void link_break(struct link *link);

/* Fills `links` with the working links, each with a reference, and returns how many there are. */
unsigned links_list(struct link *links[MAX_LINKS]);

/* Asks for DIRECT_IOC_READ or DIRECT_IOC_ATTACH on `fd`, over whichever link works, with the offset and the flags of
 * `request`. The grant reference and the descriptors become the caller's. -EAGAIN: the file changed meanwhile, or the
 * worker did. */
MUST_CHECK int link_ask(dev_t mount, int fd, unsigned command, struct direct_request request, struct grant *grant);

/* Closes the descriptors that are still in the grant. */
void grant_close(struct grant *grant);

/* In the child of a fork, which must make links of its own. */
void links_reset(void);

/* A shared mapping that the child of a fork does not inherit. NULL on failure. */
void *map_shared(int fd, size_t size, int protection, int more_flags);
void unmap(void *mapping, size_t size); /* NULL is fine */
