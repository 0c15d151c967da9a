/* The daemon's own record of its direct clients and of what each was granted. Every call is thread-safe, and none waits
 * for a client, except where it says so. */
#pragma once

#include "common/direct.h"
#include "daemon/core/handle.h"
#include "daemon/core/heat.h"

struct client;
struct ledger;

struct ledger *ledger_create(struct volume *volume);
void ledger_destroy(struct ledger *ledger); /* NULL is fine */

/* Removes every client, once none can be added. */
void ledger_clear(struct ledger *ledger);

/* Makes a client of the peer of `socket` and greets it. The ledger takes the socket over, also on failure. */
MUST_CHECK int ledger_add(struct ledger *ledger, int socket, struct client **client);

/* Counts the client's last reads and revokes its grants. */
void ledger_remove(struct ledger *ledger, struct client *client);

/* A slot on its way to a grant. A change to the file from now on revokes it. */
struct slot_claim {
	uint64_t token;
	uint32_t slot, generation;
};

/* Fills in the generation. -ESRCH for an unknown token, -EINVAL for a slot out of range. */
MUST_CHECK int ledger_claim(struct ledger *ledger, struct handle *handle, struct slot_claim *claim);
void ledger_cancel(struct ledger *ledger, const struct slot_claim *claim);

/* Sends the descriptors, which stay the caller's. `source` is NULL for a WAL. */
MUST_CHECK int ledger_deliver(struct ledger *ledger, const struct slot_claim *claim, const struct read_source *source,
			      const int *fds, unsigned count);

/* The grants of file `id` are out of date. With `shrinks` its bytes are about to change or be cut off: waits, for a
 * short and bounded time, until clients have let go of their mappings. */
void ledger_revoke(struct ledger *ledger, uint64_t id, bool shrinks);

/* Every grant for reading is out of date, since the extent cache has changed. */
void ledger_revoke_readers(struct ledger *ledger);

/* `process` is closing a descriptor of the handle, perhaps unseen by its library. Revokes its grant, so that it checks
 * the descriptor before it uses the number again. */
void ledger_revoke_closing(struct ledger *ledger, const struct handle *handle, pid_t process);

/* Forgets the grants of a handle that is being released. */
void ledger_release(struct ledger *ledger, struct handle *handle);

bool ledger_has_client(struct ledger *ledger, pid_t process);
unsigned ledger_client_count(struct ledger *ledger);

/* A process has asked to be a client, and no socket leads to it. */
void ledger_note_unreached(struct ledger *ledger);
bool ledger_has_unreached(const struct ledger *ledger);

/* Adds what clients have counted to heat and to the tiers' counters, and brings the sampler up to date. */
void ledger_harvest(struct ledger *ledger);

/* See sampler.h. It lasts as long as the ledger. */
struct sampler *ledger_sampler(struct ledger *ledger);
