/* The writer's side of a WAL's journal (common/journal.h). */
#pragma once

#include "common/journal.h"
#include "common/wal_page.h"

#include <sys/uio.h>

struct journal;

/* Takes over `fd`. `to_beat` is the quickest that the WAL itself was synced, in nanoseconds: a journal that proves no
 * quicker is left unused. NULL on failure. */
struct journal *journal_create(int fd, int64_t to_beat);
void journal_destroy(struct journal *journal); /* NULL is fine */

/* Tells it of an append that has reached the WAL. The caller keeps appends in order. */
void journal_note(struct journal *journal, const struct iovec *parts, int count, size_t size, uint64_t offset);

/* Makes all that was noted durable: by a record where it can, and else by syncing `wal_fd`. Returns 0 or a negative
 * errno, after which it never writes again. Appends go on meanwhile, and so do other threads' records. */
MUST_CHECK int journal_sync(struct journal *journal, int wal_fd, const struct wal_page *page);

/* False once every sync goes to the WAL itself. */
bool journal_is_in_use(const struct journal *journal, const struct wal_page *page);
