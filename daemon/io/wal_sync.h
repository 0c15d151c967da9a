/* The syncs that a program asks for, and the choice of when a WAL's go to a journal.
 *
 * No device or file system is assumed to gain. A WAL gets a journal once it has been synced in small steps for a while,
 * whatever its route, and keeps it for as long as that proves quicker. A WAL that is never synced pays nothing.
 * All are called with node->change_lock. */
#pragma once

#include "daemon/core/node.h"

/* As durability_sync(), for any file. */
MUST_CHECK int wal_sync(struct volume *volume, struct node *node);

/* For a direct writer, which times its own syncs. See journal_begin_direct(). */
MUST_CHECK int wal_sync_grant_journal(struct volume *volume, struct node *node);
