/* The C interface, over the C++ one. */
#include "client/async/keigo-async.h"

#include <cerrno>
#include <cstring>

using namespace ROCKSDB_NAMESPACE;
using keigo::Queue;

namespace
{

/* RocksDB's C types are opaque, and no public call converts them. In every release each is a struct whose first member
 * is the C++ object, or a pointer to it. */
DB *unwrap(rocksdb_t *db)
{
	return *reinterpret_cast<DB **>(db);
}

ColumnFamilyHandle *unwrap(rocksdb_column_family_handle_t *family)
{
	return family ? *reinterpret_cast<ColumnFamilyHandle **>(family) : nullptr;
}

Options &unwrap(rocksdb_options_t *options)
{
	return *reinterpret_cast<Options *>(options);
}

WriteBatch &unwrap(rocksdb_writebatch_t *batch)
{
	return *reinterpret_cast<WriteBatch *>(batch);
}

Queue *unwrap(keigo_queue *queue)
{
	return reinterpret_cast<Queue *>(queue);
}

int errno_of(const Status &status)
{
	switch (status.code()) {
	case Status::kOk:
		return 0;
	case Status::kNotFound:
		return ENOENT;
	case Status::kInvalidArgument:
		return EINVAL;
	case Status::kNotSupported:
		return ENOTSUP;
	case Status::kCorruption:
		return EBADMSG;
	case Status::kTryAgain:
		return EAGAIN;
	case Status::kBusy:
		return EBUSY;
	case Status::kTimedOut:
		return ETIMEDOUT;
	case Status::kShutdownInProgress:
		return ESHUTDOWN;
	default:
		return status.IsNoSpace() ? ENOSPC : status.IsMemoryLimit() ? ENOMEM : EIO;
	}
}

int fail(int error)
{
	errno = error;
	return -1;
}

/* Makes a call that returns a Status, and answers as C does. */
template <typename Call>
int attempt(Call call)
{
	try {
		int error = errno_of(call());

		return error ? fail(error) : 0;
	} catch (const std::bad_alloc &) {
		return fail(ENOMEM);
	}
}

void deliver(keigo_callback *done, void *context, const Queue::Result &result)
{
	std::string message;
	std::vector<keigo_record> records;
	int error = errno_of(result.status);

	try {
		message = error ? result.status.ToString() : "";
		records.reserve(result.records.size());
		for (const auto &[key, value] : result.records)
			records.push_back({key.c_str(), value.c_str(), key.size(), value.size()});
	} catch (const std::bad_alloc &) {
		error = error ? error : ENOMEM;
	}
	keigo_result answer = {error, message.c_str(), records.data(), records.size()};
	done(context, &answer);
}

Queue::Callback wrap(keigo_callback *done, void *context)
{
	if (!done)
		return nullptr;
	return [done, context](Queue::Result &result) { deliver(done, context, result); };
}

} // namespace

void keigo_queue_prepare(rocksdb_options_t *options)
{
	Queue::Prepare(unwrap(options));
}

keigo_queue *keigo_queue_create(rocksdb_t *db, const keigo_queue_options *options, char **message)
{
	std::unique_ptr<Queue> queue;
	std::string cause;
	int result = attempt([&] {
		Status status = Queue::Create(unwrap(db), options ? *options : keigo_queue_options{}, &queue);

		cause = status.ok() ? "" : status.ToString();
		return status;
	});

	if (result < 0 && message)
		*message = strdup(cause.empty() ? "out of memory" : cause.c_str());
	return reinterpret_cast<keigo_queue *>(queue.release());
}

void keigo_queue_destroy(keigo_queue *queue)
{
	delete unwrap(queue);
}

int keigo_queue_add_family(keigo_queue *queue, rocksdb_column_family_handle_t *family)
{
	return attempt([&] { return unwrap(queue)->AddFamily(unwrap(family)); });
}

void keigo_queue_remove_family(keigo_queue *queue, rocksdb_column_family_handle_t *family)
{
	unwrap(queue)->RemoveFamily(unwrap(family));
}

int keigo_queue_put(keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *key, size_t key_size,
		    const char *value, size_t value_size, keigo_callback *done, void *context)
{
	return attempt([&] {
		return unwrap(queue)->Put(unwrap(family), {key, key_size}, {value, value_size}, wrap(done, context));
	});
}

int keigo_queue_delete(keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *key, size_t key_size,
		       keigo_callback *done, void *context)
{
	return attempt([&] { return unwrap(queue)->Delete(unwrap(family), {key, key_size}, wrap(done, context)); });
}

int keigo_queue_write(keigo_queue *queue, rocksdb_writebatch_t *batch, keigo_callback *done, void *context)
{
	return attempt([&] { return unwrap(queue)->Write(unwrap(batch), wrap(done, context)); });
}

int keigo_queue_get(keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *key, size_t key_size,
		    keigo_callback *done, void *context)
{
	return attempt([&] { return unwrap(queue)->Get(unwrap(family), {key, key_size}, wrap(done, context)); });
}

int keigo_queue_scan(keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *from, size_t from_size,
		     const char *to, size_t to_size, size_t limit, keigo_callback *done, void *context)
{
	Slice first(from, from_size), end(to, to_size);

	return attempt([&] {
		return unwrap(queue)->Scan(unwrap(family), from ? &first : nullptr, to ? &end : nullptr, limit,
					   wrap(done, context));
	});
}

int keigo_queue_fd(keigo_queue *queue)
{
	int fd = unwrap(queue)->Fd();

	return fd < 0 ? fail(EINVAL) : fd;
}

int keigo_queue_dispatch(keigo_queue *queue)
{
	return keigo_queue_fd(queue) < 0 ? -1 : static_cast<int>(unwrap(queue)->Dispatch());
}

int keigo_queue_drain(keigo_queue *queue)
{
	return unwrap(queue)->Drain().ok() ? 0 : fail(EDEADLK);
}

struct keigo_queue_stats keigo_queue_get_stats(keigo_queue *queue)
{
	return unwrap(queue)->GetStats();
}
