/* The daemon's own record of its direct clients and of what each was granted. Every call is thread-safe, and none waits
 * for a client, except where it says so. */
#pragma once

#include "common/direct.h"
#include "daemon/core/handle.h"
#include "daemon/core/heat.h"

struct client;
struct client_table;

struct client_table *client_table_create(struct volume *volume);
void client_table_destroy(struct client_table *table); /* NULL is fine */

/* Removes every client, once none can be added. */
void client_table_clear(struct client_table *table);

/* Makes a client of the peer of `socket` and greets it. The client table takes the socket over, also on failure. */
MUST_CHECK int client_table_add(struct client_table *table, int socket, struct client **client);

/* Counts the client's last reads and revokes its grants. */
void client_table_remove(struct client_table *table, struct client *client);

/* A slot on its way to a grant. A change to the file from now on revokes it. */
struct slot_claim {
	uint64_t token;
	uint32_t slot, generation;
};

/* Fills in the generation. -ESRCH for an unknown token, -EINVAL for a slot out of range. */
MUST_CHECK int client_table_claim(struct client_table *table, struct handle *handle, struct slot_claim *claim);
void client_table_cancel(struct client_table *table, const struct slot_claim *claim);

/* Sends the descriptors, which stay the caller's. `source` is NULL for a WAL. */
MUST_CHECK int client_table_deliver(struct client_table *table, const struct slot_claim *claim,
				    const struct read_source *source, const int *fds, unsigned count);

/* The grants of file `id` are out of date. With `shrinks` its bytes are about to change or be cut off: waits, for a
 * short and bounded time, until clients have let go of their mappings. */
void client_table_revoke(struct client_table *table, uint64_t id, bool shrinks);

/* Every grant for reading is out of date, since the extent cache has changed. */
void client_table_revoke_readers(struct client_table *table);

/* `process` is closing a descriptor of the handle, perhaps unseen by its library. Revokes its grant, so that it checks
 * the descriptor before it uses the number again. */
void client_table_revoke_closing(struct client_table *table, const struct handle *handle, pid_t process);

/* Forgets the grants of a handle that is being released. */
void client_table_release(struct client_table *table, struct handle *handle);

bool client_table_has_client(struct client_table *table, pid_t process);
unsigned client_table_client_count(struct client_table *table);

/* A process has asked to be a client, and no socket leads to it. */
void client_table_note_unreached(struct client_table *table);
bool client_table_has_unreached(const struct client_table *table);

/* Adds what clients have counted to heat and to the tiers' counters, and brings the sampler up to date. */
void client_table_collect(struct client_table *table);

/* See sampler.h. It lasts as long as the client table. */
struct sampler *client_table_sampler(struct client_table *table);
