/* The parallel log: joins waiting writes into groups, makes them durable, and decides what reads may see.
 *
 *  1. One thread at a time, the leader, takes the waiting writes and gives them to the engine as one unsynced batch. So
 *     the engine orders all writes, and its WAL has them. The thread then syncs, while another may lead.
 *  2. Groups end in the order in which they began, whichever sync returns first.
 *  3. Each group takes a snapshot before its sync. Reads use that of the last group that has ended.
 *  4. After a failed sync nothing more is written, no later group succeeds, and reads keep their view. */
#pragma once

#include "client/async/depth.h"
#include "client/async/readers.h"
#include "client/async/wal.h"

namespace keigo::async
{

class Log
{
public:
	Log(DB *db, unsigned max_groups, Readers &readers, Completions &completions);
	~Log(); /* no request may be left */

	/* Makes what the database holds durable, and starts the threads. Throws std::system_error. */
	Status start();

	/* Each takes over the one request in the list. */
	void submit_write(Requests &write);
	void submit_read(Requests &read);

	/* The callbacks of that many writes have run. */
	void note_delivered(size_t writes);

	keigo_queue_stats stats();

private:
	using Clock = std::chrono::steady_clock;
	using Held = std::unique_lock<std::mutex>;

	/* It has no writes if it only makes others' writes durable for a read. */
	struct Group {
		Requests writes;
		unsigned depth = 1;	/* the limit under which it began */
		uint64_t records = 0;	/* that the engine took */
		bool is_logged = false; /* the engine took a batch, if only one without records */
		View view;
		SequenceNumber sequence = 0;
		bool needs_sync = false;
		std::shared_ptr<Wal> wal; /* to sync beneath the engine; null: the engine syncs */
		bool has_journal = false;
		Status status;
		bool is_done = false;
	};

	/* With the lock held. */
	unsigned depth() const;
	bool may_lead() const;
	void wake_leader();
	void await_turn(Held &held);
	size_t group_size_limit() const;
	Group &begin_group();
	void note_written(const Group &group);
	void end_groups(Held &held);
	void release_reads();
	void drop_stale_view(Held &held);
	void lead(Held &held);

	/* Without it. */
	void apply(Group &group);
	void take_view(Group &group);
	void choose_sync(Group &group);
	Status sync(const Group &group);
	void run(bool is_first);

	DB *const db_;
	const unsigned max_groups_;
	Readers &readers_;
	Completions &completions_;
	std::shared_ptr<WalDirectory> directory_; /* may be null */
	std::vector<std::thread> threads_;

	/* The leader's. */
	std::shared_ptr<Wal> wal_; /* that the last group was written to, if it is known */
	uint64_t wal_size_ = 0, groups_in_wal_ = 0;

	/* Not held across a call that can wait for the engine, and taken before the readers' and the completions'. */
	std::mutex lock_;
	std::condition_variable idle_, turn_; /* the threads with nothing to do; the leader */
	Requests waiting_;
	size_t waiting_bytes_ = 0;
	std::list<Group> in_flight_;
	bool is_led_ = false, is_stopping_ = false;
	Status failure_;

	Depth depth_;
	bool has_journal_ = false;
	Clock::time_point next_start_, callbacks_due_;
	size_t undelivered_ = 0; /* writes that have ended, until their callbacks have run */
	keigo_queue_stats stats_ = {};

	View view_;		     /* null while it would be too old for any read */
	SequenceNumber durable_ = 0; /* that of `view_` */
	SequenceNumber written_ = 0; /* that of the newest group's view; only the leader changes it */
	SequenceNumber foreign_ = 0; /* no write up to `written_` that bypassed the queue is later than this */
	Requests parked_;	     /* reads that wait for a newer view, in the order of their `needs` */
};

} // namespace keigo::async
