/* An asynchronous queue in front of an open RocksDB database. keigo-async(3) has the whole contract, and an example.
 *
 * - A request that is accepted gets exactly one callback. One that is refused gets none.
 * - Keys, values and batches are copied. A result is the queue's, and lasts until its callback returns.
 * - A write completes once it is durable. Writes are applied, and complete, in the order of their submission.
 * - A read sees every write that had completed when it was submitted, and none that is not durable.
 *
 * Any thread may call any function, and a queue's callbacks run one at a time. Failure is -1 with errno set. */
#ifndef KEIGO_ASYNC_H
#define KEIGO_ASYNC_H

#include <rocksdb/c.h>
#include <stddef.h>
#include <stdint.h>

#define KEIGO_ASYNC_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

struct keigo_queue;

enum {
	KEIGO_QUEUE_NONBLOCK = 1, /* a full queue refuses a request, instead of waiting for room */
	KEIGO_QUEUE_POLLED = 2,	  /* the same, and callbacks run only in keigo_queue_dispatch() and _drain() */
};

/* 0 in any field is its default. */
struct keigo_queue_options {
	unsigned flags;
	unsigned readers;    /* reads that run at once: 32 */
	unsigned max_groups; /* groups of writes in flight, where the device gains from several: 8, and no more */
	size_t max_requests; /* the queue is full with this many: 1,024; */
	size_t max_bytes;    /* or with this many bytes of keys and values: 64 MiB */
};

struct keigo_record {
	const char *key, *value;
	size_t key_size, value_size;
};

struct keigo_result {
	int error;			    /* 0, ENOENT for a get that found nothing, or another errno value */
	const char *message;		    /* the cause; "" if there is no error */
	const struct keigo_record *records; /* what a get or a scan found */
	size_t count;
};

struct keigo_queue_stats {
	uint64_t writes, groups; /* made durable so far */
	uint64_t overlapped;	 /* groups that began while another was in flight */
	unsigned depth;		 /* how many groups may be in flight at present */
};

typedef void keigo_callback(void *context, const struct keigo_result *result);

/* Call it on a database's options before opening it, and after setting any Env. Its WALs then take keigofs's direct
 * route, where several groups can be in flight. A queue works without this too, one group at a time. */
KEIGO_ASYNC_API void keigo_queue_prepare(rocksdb_options_t *options);

/* `options` may be NULL. On failure it returns NULL, and sets `*message`, if that is not NULL, to text to free(). */
KEIGO_ASYNC_API struct keigo_queue *keigo_queue_create(rocksdb_t *db, const struct keigo_queue_options *options,
						       char **message);

/* Refuses new requests, and completes all others. Call it before closing the database, and not from a callback. */
KEIGO_ASYNC_API void keigo_queue_destroy(struct keigo_queue *queue);

/* Writes may go to the default column family, and to those that were added. Remove a family before dropping it. */
KEIGO_ASYNC_API int keigo_queue_add_family(struct keigo_queue *queue, rocksdb_column_family_handle_t *family);
KEIGO_ASYNC_API void keigo_queue_remove_family(struct keigo_queue *queue, rocksdb_column_family_handle_t *family);

/* Requests. A NULL `family` is the default one; another must outlive the request. They are refused with EAGAIN (full),
 * ESHUTDOWN, ENOMEM, or EINVAL (no callback). A callback's first request always finds room. */
KEIGO_ASYNC_API int keigo_queue_put(struct keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *key,
				    size_t key_size, const char *value, size_t value_size, keigo_callback *done,
				    void *context);
KEIGO_ASYNC_API int keigo_queue_delete(struct keigo_queue *queue, rocksdb_column_family_handle_t *family,
				       const char *key, size_t key_size, keigo_callback *done, void *context);
KEIGO_ASYNC_API int keigo_queue_write(struct keigo_queue *queue, rocksdb_writebatch_t *batch, keigo_callback *done,
				      void *context);
KEIGO_ASYNC_API int keigo_queue_get(struct keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *key,
				    size_t key_size, keigo_callback *done, void *context);

/* Up to `limit` records, from `from` to before `to`. A NULL key leaves that end open. */
KEIGO_ASYNC_API int keigo_queue_scan(struct keigo_queue *queue, rocksdb_column_family_handle_t *family,
				     const char *from, size_t from_size, const char *to, size_t to_size, size_t limit,
				     keigo_callback *done, void *context);

/* For a polled queue. The descriptor is readable while callbacks are due; do not read or close it. Dispatching runs
 * those callbacks and returns their number, and never waits. */
KEIGO_ASYNC_API int keigo_queue_fd(struct keigo_queue *queue);
KEIGO_ASYNC_API int keigo_queue_dispatch(struct keigo_queue *queue);

/* Returns once the queue is empty, and every callback has returned. In a callback it fails with EDEADLK. */
KEIGO_ASYNC_API int keigo_queue_drain(struct keigo_queue *queue);

KEIGO_ASYNC_API struct keigo_queue_stats keigo_queue_get_stats(struct keigo_queue *queue);

#ifdef __cplusplus
}

extern "C++" {

#include <rocksdb/db.h>

#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace keigo
{

/* The same queue, with the types of RocksDB's C++ interface. A full one answers TryAgain. */
class KEIGO_ASYNC_API Queue
{
public:
	using Family = ROCKSDB_NAMESPACE::ColumnFamilyHandle;
	using Slice = ROCKSDB_NAMESPACE::Slice;
	using Status = ROCKSDB_NAMESPACE::Status;

	struct Result {
		Status status;
		std::vector<std::pair<std::string, std::string>> records; /* keys and values */
	};

	/* It may move from the result, and must not throw. */
	using Callback = std::function<void(Result &)>;

	static void Prepare(ROCKSDB_NAMESPACE::DBOptions &options);
	static Status Create(ROCKSDB_NAMESPACE::DB *db, const keigo_queue_options &options,
			     std::unique_ptr<Queue> *queue);
	virtual ~Queue() = default;

	virtual Status AddFamily(Family *family) = 0;
	virtual void RemoveFamily(Family *family) = 0;

	virtual Status Put(Family *family, const Slice &key, const Slice &value, Callback done) = 0;
	virtual Status Delete(Family *family, const Slice &key, Callback done) = 0;
	virtual Status Write(const ROCKSDB_NAMESPACE::WriteBatch &batch, Callback done) = 0;
	virtual Status Get(Family *family, const Slice &key, Callback done) = 0;
	virtual Status Scan(Family *family, const Slice *from, const Slice *to, size_t limit, Callback done) = 0;

	virtual int Fd() = 0; /* -1 unless it is polled */
	virtual size_t Dispatch() = 0;
	virtual Status Drain() = 0;
	virtual keigo_queue_stats GetStats() = 0;
};

} // namespace keigo
}
#endif

#endif
