#include "client/async/log.h"

#include "client/async/threads.h"

extern "C" {
#include "common/journal.h"
}

namespace keigo::async
{

namespace
{

constexpr size_t BATCH_HEADER = 12, BATCH_COUNT_AT = 8; /* a sequence number, then the count, both little-endian */
constexpr size_t LARGEST_GROUP = MIB;			/* as in RocksDB's own group commit */
constexpr size_t LARGEST_JOURNALLED_GROUP = JOURNAL_MOST_BYTES - 64; /* the WAL adds a few headers */
constexpr uint64_t GROUPS_TO_EARN_A_JOURNAL = 32;
constexpr std::chrono::milliseconds LONGEST_WAIT_FOR_CALLBACKS(2), STALE_VIEW_CHECK(1000);

/* RocksDB has no public call that joins batches, but their format is that of its WAL, and so is fixed. */
WriteBatch join(const std::vector<Request *> &writes)
{
	std::string bytes(BATCH_HEADER, '\0');
	uint32_t count = 0;

	for (const Request *write : writes) {
		bytes.append(write->batch.Data(), BATCH_HEADER);
		count += write->batch.Count();
	}
	for (size_t i = 0; i < sizeof(count); i++)
		bytes[BATCH_COUNT_AT + i] = static_cast<char>(count >> (8 * i));
	return WriteBatch(std::move(bytes));
}

/* Whether the engine turned a batch down before logging any of it, as a TransactionDB does for a locked key or a
 * deleted range. */
bool is_refusal(const Status &status)
{
	return status.IsTimedOut() || status.IsBusy() || status.IsInvalidArgument();
}

} // namespace

Log::Log(DB *db, unsigned max_groups, Readers &readers, Completions &completions)
    : db_(db), max_groups_(max_groups), readers_(readers), completions_(completions), depth_(max_groups)
{
}

Log::~Log()
{
	{
		Held held(lock_);

		is_stopping_ = true;
	}
	idle_.notify_all();
	for (std::thread &thread : threads_)
		thread.join();
}

Status Log::start()
{
	std::string wal_directory = db_->GetDBOptions().wal_dir;
	Group first;

	directory_ = WalDirectory::find(wal_directory.empty() ? db_->GetName() : wal_directory);
	take_view(first);
	Status status = first.status.ok() ? sync(first) : first.status;
	if (!status.ok())
		return status;
	view_ = first.view;
	durable_ = written_ = first.sequence;
	threads_.reserve(max_groups_);
	while (threads_.size() < max_groups_)
		threads_.push_back(start_thread("keigo:log", [this, is_first = threads_.empty()] { run(is_first); }));
	return status;
}

void Log::submit_write(Requests &write)
{
	Held held(lock_);

	waiting_bytes_ += write.front().size;
	waiting_.splice(waiting_.end(), write);
	if (waiting_.size() == 1)
		wake_leader();
}

/* A read need not wait for the queue's own writes, since those that have completed are in the view. A write that
 * bypassed the queue may have returned to its caller already, so the read waits until that one is durable. */
void Log::submit_read(Requests &read)
{
	Held held(lock_);
	SequenceNumber latest = db_->GetLatestSequenceNumber();

	read.front().needs = latest > written_ ? latest : foreign_;
	parked_.splice(parked_.end(), read);
	release_reads();
	if (!parked_.empty())
		wake_leader();
}

void Log::release_reads()
{
	Requests ready;

	while (!parked_.empty() && ((view_ && parked_.front().needs <= durable_) || !failure_.ok())) {
		parked_.front().view = view_;
		ready.splice(ready.end(), parked_, parked_.begin());
	}
	if (ready.empty())
		return;
	if (view_)
		return readers_.submit(ready);
	for (Request &read : ready)
		read.result.status = failure_;
	completions_.post(ready);
}

void Log::note_delivered(size_t writes)
{
	Held held(lock_);

	undelivered_ -= writes;
	if (!undelivered_)
		turn_.notify_one();
}

keigo_queue_stats Log::stats()
{
	Held held(lock_);

	stats_.depth = depth();
	return stats_;
}

unsigned Log::depth() const
{
	return has_journal_ ? depth_.limit() : 1;
}

bool Log::may_lead() const
{
	bool has_work = !waiting_.empty() || (!parked_.empty() && parked_.back().needs > written_);

	return has_work && !is_led_ && in_flight_.size() < depth();
}

void Log::wake_leader()
{
	if (may_lead())
		idle_.notify_one();
}

/* Callbacks tend to submit further writes, which would wait for a whole sync if they just missed this group. */
void Log::await_turn(Held &held)
{
	Clock::time_point callbacks_due = callbacks_due_;

	while (!in_flight_.empty() && Clock::now() < next_start_)
		turn_.wait_until(held, next_start_);
	while (undelivered_ && Clock::now() < callbacks_due)
		turn_.wait_until(held, callbacks_due);
}

/* A group that is too large for a journal record costs a sync of the WAL, which is slower, runs alone, and does not
 * help the WAL to earn a journal. That pays only where more is waiting than a round of records can take. */
size_t Log::group_size_limit() const
{
	bool may_earn = wal_ && groups_in_wal_ < GROUPS_TO_EARN_A_JOURNAL;
	size_t records = has_journal_ ? std::max(depth(), 2U) : may_earn ? Depth::MOST : 0;

	return waiting_bytes_ <= records * LARGEST_JOURNALLED_GROUP ? LARGEST_JOURNALLED_GROUP : LARGEST_GROUP;
}

Log::Group &Log::begin_group()
{
	size_t limit = group_size_limit(), size = 0;

	stats_.overlapped += !in_flight_.empty();
	Group &group = in_flight_.emplace_back();
	group.depth = depth();
	group.status = failure_;
	while (!waiting_.empty() && (group.writes.empty() || size + waiting_.front().size <= limit)) {
		size += waiting_.front().size;
		group.writes.splice(group.writes.end(), waiting_, waiting_.begin());
	}
	waiting_bytes_ -= size;
	next_start_ = Clock::now() + depth_.spacing();
	return group;
}

void Log::apply(Group &group)
{
	WriteOptions options;
	std::vector<Request *> writes;
	auto write = [&](WriteBatch &batch) {
		Status status = db_->Write(options, &batch);

		group.records += status.ok() ? batch.Count() : 0;
		group.is_logged |= status.ok();
		return status;
	};

	/* Else a column family that was dropped after the check would stop the whole database. */
	options.ignore_missing_column_families = true;
	for (Request &request : group.writes)
		if (request.result.status.ok())
			writes.push_back(&request);
	if (writes.empty())
		return;
	WriteBatch joined = join(writes);
	Status status = write(joined);
	for (Request *request : writes)
		request->result.status = is_refusal(status) && writes.size() > 1 ? write(request->batch) : status;
}

/* Whatever is in the view has been given to the WAL, so a sync that begins afterwards makes it durable. */
void Log::take_view(Group &group)
{
	SequenceNumber latest = db_->GetLatestSequenceNumber(); /* with some transactions, snapshots lag behind it */
	const Snapshot *snapshot = db_->GetSnapshot();

	if (!snapshot) {
		group.status = Status::NotSupported("a queue needs snapshots, and this database has none");
		return;
	}
	group.view = View(snapshot, [db = db_](const Snapshot *done_with) { db->ReleaseSnapshot(done_with); });
	group.sequence = std::max(latest, snapshot->GetSequenceNumber());
	group.needs_sync = group.is_logged || group.sequence != written_;
}

/* The first groups in a WAL are synced by the engine, which also syncs the earlier WALs and the directory. Later ones
 * end after those, so they need only their own WAL. Its growth proves that the engine is writing to it. */
void Log::choose_sync(Group &group)
{
	group.status = db_->FlushWAL(false); /* for manual_wal_flush */
	std::shared_ptr<Wal> wal = directory_ ? directory_->current() : nullptr;

	if (wal && !wal->is_synced_by_engine)
		wal = nullptr;
	uint64_t size = wal ? wal->size.load() : 0;
	if (wal == wal_ && size > wal_size_)
		group.wal = wal;
	group.has_journal = group.wal && wal->has_journal();
	groups_in_wal_ = wal == wal_ ? groups_in_wal_ + 1 : 0;
	wal_ = wal;
	wal_size_ = size;
}

/* The engine closes a WAL only once it has synced it, or flushed its memtables. */
Status Log::sync(const Group &group)
{
	std::optional<IOStatus> status = group.wal ? group.wal->sync(true) : std::nullopt;

	return status ? Status(*status) : db_->FlushWAL(true);
}

/* Reads that came while the engine was writing could not tell this group's records from others'. */
void Log::note_written(const Group &group)
{
	if (group.sequence != written_ + group.records)
		foreign_ = group.sequence;
	for (Request &read : parked_)
		if (read.needs <= group.sequence)
			read.needs = std::min(read.needs, foreign_);
	written_ = group.sequence;
	if (group.needs_sync)
		has_journal_ = group.has_journal;
	release_reads();
}

void Log::end_groups(Held &held)
{
	std::list<Group> ended;

	while (!in_flight_.empty() && in_flight_.front().is_done) {
		Group &group = in_flight_.front();

		if (failure_.ok())
			failure_ = group.status;
		if (failure_.ok()) {
			view_.swap(group.view);
			durable_ = group.sequence;
			stats_.groups += group.needs_sync;
		}
		for (Request &write : group.writes) {
			if (write.result.status.ok())
				write.result.status = failure_;
			stats_.writes += write.result.status.ok();
		}
		undelivered_ += group.writes.size();
		completions_.post(group.writes);
		ended.splice(ended.end(), in_flight_, in_flight_.begin());
	}
	release_reads();
	held.unlock();
	ended.clear(); /* releases snapshots */
	held.lock();
}

void Log::lead(Held &held)
{
	is_led_ = true;
	await_turn(held);
	Group &group = begin_group();
	held.unlock();
	if (group.status.ok()) {
		apply(group);
		take_view(group);
	}
	if (group.needs_sync)
		choose_sync(group);
	held.lock();
	if (group.status.ok())
		note_written(group);
	is_led_ = false;
	wake_leader();

	if (group.status.ok() && group.needs_sync) {
		held.unlock();
		Clock::time_point start = Clock::now();
		group.status = sync(group);
		Clock::time_point end = Clock::now();
		held.lock();
		if (group.has_journal)
			depth_.note(end - start, group.depth);
		callbacks_due_ = end + std::min<Clock::duration>((end - start) / 8, LONGEST_WAIT_FOR_CALLBACKS);
	}
	group.is_done = true;
	end_groups(held);
}

/* While only others write, the view would keep compactions from dropping what they overwrite. No read can use it. */
void Log::drop_stale_view(Held &held)
{
	if (is_led_ || !in_flight_.empty() || !failure_.ok() || db_->GetLatestSequenceNumber() <= written_)
		return;
	View stale = std::move(view_);
	held.unlock();
	stale.reset();
	held.lock();
}

void Log::run(bool is_first)
{
	Held held(lock_);

	while (!is_stopping_) {
		if (may_lead())
			lead(held);
		else if (!is_first)
			idle_.wait(held);
		else if (idle_.wait_for(held, STALE_VIEW_CHECK) == std::cv_status::timeout)
			drop_stale_view(held);
	}
}

} // namespace keigo::async
