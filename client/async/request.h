/* A request, on its way from submission to its callback. Lists pass it on by splicing, which cannot fail. */
#pragma once

#include "client/async/keigo-async.h"

#include <list>
#include <optional>

namespace keigo::async
{

using namespace ROCKSDB_NAMESPACE;

/* A snapshot in which everything is durable. Releasing one takes the database's mutex. */
using View = std::shared_ptr<const Snapshot>;

struct Request {
	enum Kind { WRITE, GET, SCAN };

	Kind kind = WRITE;
	size_t size = 0; /* what it counts for in the queue's bound */
	Queue::Callback done;
	Queue::Result result; /* a write whose status is bad from the start is not applied, but completes in its turn */

	WriteBatch batch;

	ColumnFamilyHandle *family = nullptr;
	std::optional<std::string> key, end;
	size_t limit = 0;
	SequenceNumber needs = 0; /* the read waits until this is durable */
	View view;
};

using Requests = std::list<Request>;

} // namespace keigo::async
