/* The column families that a queue may write to, and the check of each batch against them.
 *
 * RocksDB finds most faults in a batch only as it applies it, after logging it. The records before the fault then stay,
 * the whole group fails, and the database takes no more writes. So a batch is checked before it joins a group. */
#pragma once

#include "client/async/request.h"

#include <map>
#include <shared_mutex>

namespace keigo::async
{

class Families
{
public:
	struct Traits {
		const Comparator *comparator;
		bool merges, deletes_ranges;
	};

	Status add(DB *db, ColumnFamilyHandle *family);
	void remove(ColumnFamilyHandle *family);

	/* InvalidArgument, with the reason, if the database could not apply all of the batch. */
	Status check(const WriteBatch &batch);

private:
	std::shared_mutex lock_;
	std::map<uint32_t, Traits> by_id_;
};

} // namespace keigo::async
