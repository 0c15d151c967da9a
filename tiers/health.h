/* Tracks whether a disk responds, and whether it may be read as a cache. Only health_touch() waits for the disk.
 *
 * A disk has *hung* once a read or a write has waited for a few seconds while the disk completed no request of that
 * kind. A disk that is only slow keeps completing requests. It is *failing* while the probe gets errors from it; the
 * probe runs in a task, so that it may hang. It is *unfit* while it is hung or failing, and after a reported
 * failure until a pause has passed and the probe has read from it. The pause doubles while failures recur. */
#pragma once

#include "common/util.h"

#define HUNG_AFTER (5 * SECOND)

struct health;

enum wait_kind { WAIT_READ, WAIT_WRITE, WAIT_KINDS };

/* For the disk under `directory`, in which `probe_name` is a file that stays. NULL if memory or descriptors lack. */
struct health *health_create(int directory, const char *probe_name);
void health_destroy(struct health *health); /* NULL is fine */

/* Updates the disk's state, and starts a probe when one is due. Call it a few times a second, or neither a hang nor a
 * recovery is noticed. Safe from any thread. */
void health_examine(struct health *health, int64_t now);

/* Each is one atomic load. */
bool health_is_fit(const struct health *health);
bool health_has_hung(const struct health *health);

/* The kernel's count of the reads that the disk has completed, for anyone. False if it keeps none. */
bool health_count_reads(const struct health *health, uint64_t *reads);

/* The error that the probe keeps getting, which is -ENOENT if its file is gone; or 0. */
int health_probe_error(const struct health *health);

/* What is wrong with it, or NULL. */
const char *health_trouble(const struct health *health);

/* Reports that a call on a cache failed or timed out. An error that says nothing of the disk, such as -ENOSPC or
 * -ENOENT, is ignored. Returns whether it counted. */
bool health_note_failure(struct health *health, int error);

/* Does the probe's I/O once in the calling thread, and so may hang. Changes nothing. */
void health_touch(int directory, const char *probe_name, bool for_writing);

/* `WAITING(health, kind);` says that the thread waits for the disk until the end of the enclosing block. */
#define WAITING(health, kind)                                                                                          \
	UNUSED __attribute__((cleanup(health_end_wait))) _Atomic unsigned *waiting = health_begin_wait(health, kind)

_Atomic unsigned *health_begin_wait(struct health *health, enum wait_kind kind);

static inline void health_end_wait(_Atomic unsigned **waiting)
{
	--**waiting;
}
