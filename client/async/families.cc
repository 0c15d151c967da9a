#include "client/async/families.h"

#include <rocksdb/comparator.h>
#include <rocksdb/table.h>
#include <rocksdb/version.h>

#include <mutex>

namespace keigo::async
{

namespace
{

/* The base class refuses every other kind of record. */
class Checker : public WriteBatch::Handler
{
public:
	explicit Checker(const std::map<uint32_t, Families::Traits> &families) : families_(families)
	{
	}

	Status PutCF(uint32_t id, const Slice & /*key*/, const Slice & /*value*/) override
	{
		return find(id);
	}

#if ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR >= 705
	Status PutEntityCF(uint32_t id, const Slice & /*key*/, const Slice & /*entity*/) override
	{
		return find(id);
	}
#endif

	Status DeleteCF(uint32_t id, const Slice & /*key*/) override
	{
		return find(id);
	}

	Status SingleDeleteCF(uint32_t id, const Slice & /*key*/) override
	{
		return find(id);
	}

	Status MergeCF(uint32_t id, const Slice & /*key*/, const Slice & /*value*/) override
	{
		Status status = find(id);

		return !status.ok() || found_->merges ? status : refuse(id, "has no merge operator");
	}

	Status DeleteRangeCF(uint32_t id, const Slice &begin, const Slice &end) override
	{
		Status status = find(id);

		if (!status.ok())
			return status;
		if (!found_->deletes_ranges)
			return refuse(id, "cannot delete ranges, with its table format or a row cache");
		if (found_->comparator->Compare(begin, end) > 0)
			return Status::InvalidArgument("a range to delete ends before it begins");
		return status;
	}

	/* A transaction's markers. Iterate() asserts that their handlers succeed, and Debian's build keeps assertions.
	 */

	Status MarkBeginPrepare(bool /*is_unprepared*/) override
	{
		return note_marker();
	}

	Status MarkEndPrepare(const Slice & /*name*/) override
	{
		return note_marker();
	}

	Status MarkNoop(bool /*is_empty*/) override
	{
		return note_marker();
	}

	Status MarkRollback(const Slice & /*name*/) override
	{
		return note_marker();
	}

	Status MarkCommit(const Slice & /*name*/) override
	{
		return note_marker();
	}

	Status MarkCommitWithTimestamp(const Slice & /*name*/, const Slice & /*timestamp*/) override
	{
		return note_marker();
	}

	bool has_marker = false;

private:
	Status note_marker()
	{
		has_marker = true;
		return Status::OK();
	}

	static Status refuse(uint32_t id, const char *why)
	{
		return Status::InvalidArgument("column family " + std::to_string(id) + " " + why);
	}

	Status find(uint32_t id)
	{
		auto entry = families_.find(id);

		if (entry == families_.end())
			return refuse(id, "is unknown to the queue; add it first");
		found_ = &entry->second;
		return Status::OK();
	}

	const std::map<uint32_t, Families::Traits> &families_;
	const Families::Traits *found_ = nullptr;
};

} // namespace

Status Families::add(DB *db, ColumnFamilyHandle *family)
{
	Options options = db->GetOptions(family);

	if (options.comparator->timestamp_size())
		return Status::NotSupported("a queue cannot serve a column family with user-defined timestamps");
	if (options.inplace_update_support)
		return Status::NotSupported("a queue needs snapshots; turn inplace_update_support off");
	std::lock_guard<std::shared_mutex> held(lock_);
	by_id_[family->GetID()] = {options.comparator, options.merge_operator != nullptr,
				   options.table_factory->IsDeleteRangeSupported() && !options.row_cache};
	return Status::OK();
}

void Families::remove(ColumnFamilyHandle *family)
{
	std::lock_guard<std::shared_mutex> held(lock_);

	by_id_.erase(family->GetID());
}

Status Families::check(const WriteBatch &batch)
{
	std::shared_lock<std::shared_mutex> held(lock_);
	Checker checker(by_id_);
	Status status = batch.Iterate(&checker);

	if (checker.has_marker)
		return Status::InvalidArgument("the batch is a transaction's; commit that instead");
	if (status.ok() || status.IsInvalidArgument())
		return status;
	return Status::InvalidArgument("the batch is malformed", status.ToString());
}

} // namespace keigo::async
