/* A part of adapter.cc: slows one database's writers evenly as its elastic buffer fills.
 *
 * RocksDB has no call that changes its write rate without holding writers out, and gives a listener no handles with
 * which to ask about column families. So the pacer counts memtables and L0 tables from the engine's events, and sleeps
 * in the thread that has just appended to the WAL, behind which all other writers queue.
 *
 * 1. Writers are never slowed while fewer memtables wait, or L0 holds fewer, than the program's own limits allow.
 * 2. The engine is called only from the events of flushes and compactions, and never with `lock_` held. The other
 * events may arrive with the engine's own locks held. */
#pragma once

#include "../../common/elastic.h"
#include "../../common/ioctl.h"

#include <rocksdb/db.h>
#include <rocksdb/listener.h>
#include <sys/xattr.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <thread>

namespace keigo::elastic
{

using namespace ROCKSDB_NAMESPACE;

/* An xattr that holds a number; 0 on any other file system. */
inline uint64_t read_number(const std::string &path, const char *name)
{
	char text[32] = "";

	return getxattr(path.c_str(), name, text, sizeof(text) - 1) > 0 ? strtoull(text, nullptr, 10) : 0;
}

inline double seconds_now()
{
	return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

/* The bytes a second that recent flushes, or compactions, wrote while they ran. */
class JobSpeed
{
public:
	explicit JobSpeed(double guess) : guess_(guess)
	{
	}

	void add(uint64_t bytes, double seconds)
	{
		const double kept = 0.875;

		if (!bytes || seconds <= 0)
			return;
		bytes_ = bytes_ * kept + double(bytes);
		seconds_ = seconds_ * kept + seconds;
	}

	double get() const
	{
		return seconds_ > 0 ? bytes_ / seconds_ : guess_;
	}

private:
	double guess_, bytes_ = 0, seconds_ = 0;
};

/* A column family's limits. */
struct Limits {
	write_limits own, lifted;
	bool is_compacted; /* out of L0; if not, L0 may hold the whole database */
};

/* Like the adapter's other listener, it has no Name(). */
class Pacer : public EventListener
{
public:
	/* `guess` is the speed of jobs until one has been timed. */
	Pacer(std::string directory, double guess)
	    : directory_(std::move(directory)), flushes_(guess), compactions_(guess)
	{
	}

	void set_limits(const std::map<std::string, Limits> &limits)
	{
		std::lock_guard<std::mutex> held(lock_);

		for (auto family = families_.begin(); family != families_.end();)
			family = limits.count(family->first) ? std::next(family) : families_.erase(family);
		for (const auto &[name, of_family] : limits)
			families_[name].limits = of_family;
		choose_rate();
	}

	bool ShouldBeNotifiedOnFileIO() override
	{
		return true;
	}

	void OnFileWriteFinish(const FileOperationInfo &write) override
	{
		if (rate_.load(std::memory_order_relaxed) < INFINITY && Slice(write.path).ends_with(".log"))
			hold_back(write.length);
	}

	void OnMemTableSealed(const MemTableInfo &memtable) override
	{
		std::lock_guard<std::mutex> held(lock_);

		families_[memtable.cf_name].memtables.push_back(memtable.first_seqno);
		choose_rate();
	}

	void OnTableFileCreationStarted(const TableFileCreationBriefInfo & /*table*/) override
	{
		table_begun_at() = seconds_now();
	}

	void OnTableFileCreated(const TableFileCreationInfo &table) override
	{
		std::lock_guard<std::mutex> held(lock_);
		JobSpeed &speed = table.reason == TableFileCreationReason::kCompaction ? compactions_ : flushes_;

		if (table.status.ok() && table_begun_at() > 0)
			speed.add(table.file_size, seconds_now() - table_begun_at());
		table_begun_at() = 0;
	}

	void OnFlushCompleted(DB *db, const FlushJobInfo &job) override
	{
		{
			std::lock_guard<std::mutex> held(lock_);
			Family &family = families_[job.cf_name];

			while (!family.memtables.empty() && family.memtables.front() <= job.largest_seqno)
				family.memtables.pop_front();
			if (job.table_properties.num_entries)
				family.tables[job.file_number] = job.table_properties.data_size;
		}
		review(db);
	}

	void OnCompactionCompleted(DB *db, const CompactionJobInfo &job) override
	{
		if (job.status.ok()) {
			std::lock_guard<std::mutex> held(lock_);
			Family &family = families_[job.cf_name];

			for (const CompactionFileInfo &input : job.input_file_infos)
				family.tables.erase(input.file_number);
			for (const CompactionFileInfo &output : job.output_file_infos)
				if (output.level == 0)
					family.tables[output.file_number] =
						job.stats.total_output_bytes / job.output_file_infos.size();
		}
		review(db);
	}

	/* A table may leave L0 before its flush is announced, or without a compaction. */
	void OnTableFileDeleted(const TableFileDeletionInfo &table) override
	{
		uint64_t number = strtoull(table.file_path.c_str() + (table.file_path.rfind('/') + 1), nullptr, 10);
		std::lock_guard<std::mutex> held(lock_);

		for (auto &family : families_)
			family.second.tables.erase(number);
		choose_rate();
	}

private:
	struct Family {
		Limits limits = {};
		std::deque<SequenceNumber> memtables; /* the first write of each that waits for its flush */
		std::map<uint64_t, uint64_t> tables;  /* L0's sizes, by number; without those from before the open */
	};

	static double &table_begun_at()
	{
		static thread_local double time;

		return time;
	}

	/* The engine delays writers one memtable before it stops them. */
	double memtable_rate(const Family &family) const
	{
		double own = double(family.limits.own.values[LIMIT_MEMTABLES]);
		double lifted = double(family.limits.lifted.values[LIMIT_MEMTABLES]);
		double waiting = double(family.memtables.size());

		return lifted > own ? elastic_rate(waiting + 1 - own, lifted - 1 - waiting, flushes_.get()) : INFINITY;
	}

	/* Without room, L0 may still grow to the program's own limit for a stop. The engine merges L0's tables with
	 * each other when it falls behind, which frees no room, so a large one counts for the memtables that it holds.
	 */
	double l0_rate(const Family &family) const
	{
		double slowdown = double(family.limits.own.values[LIMIT_L0_SLOWDOWN]);
		double stop = double(family.limits.own.values[LIMIT_L0_STOP]);
		double lifted = double(family.limits.lifted.values[LIMIT_L0_SLOWDOWN]);
		double count = double(family.tables.size()), bytes = 1;

		if (!family.limits.is_compacted || lifted <= slowdown || !family.limits.own.memtable_size)
			return INFINITY;
		for (const auto &table : family.tables)
			bytes += double(table.second);
		count = std::max(count, bytes / double(family.limits.own.memtable_size));
		double left = std::max(stop - count, 0.0) + double(room_) * count / bytes;

		return elastic_rate(count + 1 - slowdown, std::min(left, lifted - count), compactions_.get());
	}

	void choose_rate()
	{
		const double slowest = 16 * 1024; /* as the engine's own */
		double rate = INFINITY;

		for (const auto &family : families_)
			rate = std::min({rate, memtable_rate(family.second), l0_rate(family.second)});
		rate_ = std::max(rate, slowest);
	}

	/* A flush that writes nothing is not announced, so the engine's count of memtables corrects ours. */
	void review(DB *db)
	{
		uint64_t room = read_number(directory_, KEIGO_XATTR_ROOM), waiting = 0,
			 microseconds = held_back_.exchange(0);
		bool is_counted = db->GetAggregatedIntProperty(DB::Properties::kNumImmutableMemTable, &waiting);

		if (microseconds)
			Warn(db->GetDBOptions().info_log,
			     "keigofs slowed writes by %llu ms, as the elastic buffer is over half full",
			     static_cast<unsigned long long>(microseconds / 1000));
		std::lock_guard<std::mutex> held(lock_);

		room_ = room;
		for (auto &family : families_)
			while (is_counted && family.second.memtables.size() > waiting)
				family.second.memtables.pop_front();
		choose_rate();
	}

	/* Adds `bytes` to what has been written ahead of the rate, and returns how long that takes to make up for. */
	double get_ahead(size_t bytes)
	{
		std::lock_guard<std::mutex> held(lock_);
		double now = seconds_now(), rate = rate_;

		/* Credit for a nap's length makes up for sleeps that overrun. */
		ahead_ = rate < INFINITY
				 ? std::max(ahead_ - (now - ahead_at_) * rate, -LONGEST_NAP * rate) + double(bytes)
				 : 0;
		ahead_at_ = now;
		return ahead_ / rate;
	}

	/* Sleeps in short naps, so that a large write goes on as soon as the rate rises. */
	void hold_back(size_t bytes)
	{
		double left = get_ahead(bytes);

		while (left > SHORTEST_NAP) {
			double nap = std::min(left, LONGEST_NAP);

			std::this_thread::sleep_for(std::chrono::duration<double>(nap));
			held_back_ += uint64_t(nap * 1e6);
			left = get_ahead(0);
		}
	}

	static constexpr double SHORTEST_NAP = 0.001, LONGEST_NAP = 0.01; /* seconds */

	const std::string directory_;
	std::atomic<double> rate_ = INFINITY; /* bytes a second; changed with lock_ */
	std::atomic<uint64_t> held_back_ = 0; /* microseconds since the last line in the LOG */

	std::mutex lock_;
	std::map<std::string, Family> families_;
	uint64_t room_ = 0;
	JobSpeed flushes_, compactions_;
	double ahead_ = 0, ahead_at_ = 0;
};

} // namespace keigo::elastic
