keigo-async(3)

# NAME

keigo-async - asynchronous reads and durable writes for RocksDB

# SYNOPSIS

```
#include <keigo-async.h>

void keigo_queue_prepare(rocksdb_options_t *options);
struct keigo_queue *keigo_queue_create(rocksdb_t *db,
        const struct keigo_queue_options *options, char **message);
void keigo_queue_destroy(queue);

int keigo_queue_put(queue, family, key, key_size,
        value, value_size, done, context);
int keigo_queue_delete(queue, family, key, key_size, done, context);
int keigo_queue_write(queue, batch, done, context);
int keigo_queue_get(queue, family, key, key_size, done, context);
int keigo_queue_scan(queue, family, from, from_size,
        to, to_size, limit, done, context);

int keigo_queue_fd(queue);
int keigo_queue_dispatch(queue);
int keigo_queue_drain(queue);

int keigo_queue_add_family(queue, family);
void keigo_queue_remove_family(queue, family);
struct keigo_queue_stats keigo_queue_get_stats(queue);
```

Build with *pkg-config --cflags --libs keigo-async*. The header has the types,
and the same calls for C++ as the class *keigo::Queue*.

# DESCRIPTION

A queue lets one thread keep many requests in flight on an open database. It
joins waiting writes into groups, each of which costs one sync. It works on any
file system, and the database opens without it.

Call *keigo_queue_prepare*() on the options before opening the database. On
keigofs, several groups are then in flight wherever that hides the device's
latency. A database with a FileSystem of its own, or recycled WALs, has one.

*keigo_queue_destroy*() refuses new requests and completes the others. Call it
before closing the database, once no other thread submits, and not from a
callback. A queue is of no use in the child of a fork.

## Requests

Any thread may submit. Keys, values and batches are copied. An accepted request
gets exactly one call of _done_, with _context_ and a result that lasts until
it returns: an *error*, a *message*, and the *count* *records* that were found.
A scan returns up to _limit_ records from _from_ to before _to_; NULL leaves an
end open.

- A write completes once it is durable. Writes are applied, and complete, in
  the order of their submission.
- A read sees every write that had completed when it was submitted, and none
  that is not durable. It may overtake writes that are still in flight.
- The program may still use the database itself. Its own reads can see a write
  that has not yet completed. The queue's reads first make its own writes
  durable, unless those disable the WAL.

A NULL _family_ is the default column family. Another's handle must outlive the
request. Add a family before writing to it, and remove it before dropping it:
otherwise writes to it succeed and are discarded. Families with user-defined
timestamps or in-place updates are refused.

## Callbacks

Callbacks run one at a time on a thread of the queue, and should not block. With
*KEIGO_QUEUE_POLLED* they run in *keigo_queue_dispatch*() instead, which is due
whenever *keigo_queue_fd*() is readable. Either way, *keigo_queue_drain*()
returns once the queue is empty.

The queue is full at *max_requests* or *max_bytes*; results do not count. A
submitter then waits, unless it is a callback, or the queue is polled or has
*KEIGO_QUEUE_NONBLOCK*. A callback's first request always finds room.

# ERRORS

A refused request returns -1, gets no callback, and sets _errno_ to *EAGAIN*
(the queue is full), *ESHUTDOWN*, *ENOMEM* or *EINVAL* (no callback). In a
result:

*ENOENT*
	A get found nothing.

*EINVAL*
	The batch is malformed, or cannot be applied: an unknown family, a merge
	without an operator, a backward range. None of it was written, and no
	other request is affected.

*EIO*, *ENOSPC*
	The write may or may not be there after a restart. After a failed sync
	every write fails, while reads fail or see what was durable before it.
	Destroy the queue and reopen the database.

# EXAMPLE

; example: async
```
#include <keigo-async.h>
#include <err.h>
#include <stdio.h>

static void stored(void *count, const struct keigo_result *result)
{
    if (result->error)
        errx(1, "put: %s", result->message);
    ++*(int *)count;
}

int main(int argc, char **argv)
{
    rocksdb_options_t *options = rocksdb_options_create();
    char *error = NULL, key[16];
    int durable = 0;

    if (argc != 2)
        errx(2, "name a directory");
    rocksdb_options_set_create_if_missing(options, 1);
    keigo_queue_prepare(options);
    rocksdb_t *db = rocksdb_open(options, argv[1], &error);
    struct keigo_queue *queue =
        db ? keigo_queue_create(db, NULL, &error) : NULL;
    if (!queue)
        errx(1, "%s", error);

    for (int i = 0; i < 10000; i++) {
        int size = sprintf(key, "key%d", i);
        if (keigo_queue_put(queue, NULL, key, size, "value", 5,
                            stored, &durable) < 0)
            err(1, "put");
    }
    keigo_queue_destroy(queue);
    printf("%d writes are durable\\n", durable);
    rocksdb_close(db);
    rocksdb_options_destroy(options);
    return 0;
}
```

# SEE ALSO

*keigofs*(8), *keigoctl*(1)
