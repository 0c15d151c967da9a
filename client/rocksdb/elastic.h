/* The elastic L0, a part of adapter.cc: while the fast tier has room for flushes, the default column family may pile up
 * more of them before it holds its writers back.
 *
 * 1. The limits are changed from a thread of their own. SetOptions() waits for the writers, and they may be waiting for
 *    the very thread that calls a listener.
 * 2. A limit never falls below the backlog that it has allowed, which would stop the writers outright.
 * 3. No OPTIONS file ever has a raised limit: the originals are put back before the file gets its name. */
#pragma once

#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/listener.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <climits>
#include <condition_variable>
#include <cstdlib>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <unordered_map>

namespace keigo::elastic
{

using namespace ROCKSDB_NAMESPACE;

enum { SLOWDOWN, STOP, SOFT_BYTES, HARD_BYTES, LIMIT_COUNT };
using Limits = std::array<uint64_t, LIMIT_COUNT>;

constexpr const char *limit_names[LIMIT_COUNT] = {
	"level0_slowdown_writes_trigger",
	"level0_stop_writes_trigger",
	"soft_pending_compaction_bytes_limit",
	"hard_pending_compaction_bytes_limit",
};

/* The next value of a limit that slows writers at `original`, and is at `current`. `room` is in its unit. Each change
 * writes an OPTIONS file, so small ones are left out. */
inline uint64_t next_limit(uint64_t original, uint64_t current, uint64_t backlog, uint64_t room)
{
	if (!original || backlog < original / (current > original ? 4 : 2))
		return original;
	uint64_t wanted = std::max(original, room ? backlog + room : std::min(current, backlog));
	uint64_t step = std::max(wanted, current) - std::min(wanted, current);

	return step > current / 8 || (!room && step) ? wanted : current;
}

/* One open database. */
class Database
{
public:
	explicit Database(DB *db) : db_(db), directory_(db->GetName()), thread_([this] { run(); })
	{
	}

	void stop()
	{
		{
			std::lock_guard<std::mutex> held(lock_);
			closing_ = true;
		}
		wakeup_.notify_one();
		thread_.join();
	}

	void note_flush(uint64_t size)
	{
		std::lock_guard<std::mutex> held(lock_);

		flush_size_ = std::max(size, flush_size_ - flush_size_ / 8);
		has_news_ = true;
		wakeup_.notify_one();
	}

	bool owns(const std::string &path) const
	{
		return path.compare(0, path.rfind("/OPTIONS-"), directory_) == 0;
	}

	/* Puts the original limits back into an OPTIONS file's text. A value that the program itself has set stays. */
	std::string restore(std::string text)
	{
		std::lock_guard<std::mutex> held(lock_);
		size_t section = text.find("[CFOptions \"default\"]");

		for (size_t i = 0; i < LIMIT_COUNT; i++) {
			std::string key = std::string(" ") + limit_names[i] + "=";
			size_t start = text.find(key, section);

			if (start == std::string::npos)
				continue;
			start += key.size();
			uint64_t value = strtoull(text.c_str() + start, nullptr, 10);
			if (value && (value == current_[i] || value == coming_[i]))
				text.replace(start, text.find('\n', start) - start, std::to_string(original_[i]));
		}
		return text;
	}

private:
	/* 0 on any other file system. */
	uint64_t room() const
	{
		char text[32] = "";

		return getxattr(directory_.c_str(), "user.keigo.room", text, sizeof(text) - 1) > 0
			       ? strtoull(text, nullptr, 10)
			       : 0;
	}

	uint64_t property(const std::string &name) const
	{
		std::string text;

		return db_->GetProperty(name, &text) ? strtoull(text.c_str(), nullptr, 10) : 0;
	}

	/* Returns whether there is a change to make. */
	bool choose(uint64_t flush_size)
	{
		Options options = db_->GetOptions();
		Limits actual = {uint64_t(std::max(options.level0_slowdown_writes_trigger, 0)),
				 uint64_t(std::max(options.level0_stop_writes_trigger, 0)),
				 options.soft_pending_compaction_bytes_limit,
				 options.hard_pending_compaction_bytes_limit};
		uint64_t tables = property(DB::Properties::kNumFilesAtLevelPrefix + "0");
		uint64_t pending = property(DB::Properties::kEstimatePendingCompactionBytes);
		uint64_t bytes = options.compaction_style == kCompactionStyleFIFO ? 0 : room();
		std::lock_guard<std::mutex> held(lock_);

		for (size_t i = 0; i < LIMIT_COUNT; i++)
			if (actual[i] != current_[i] && actual[i] != coming_[i])
				original_[i] = actual[i];
		current_ = actual;
		coming_[SLOWDOWN] = next_limit(original_[SLOWDOWN], actual[SLOWDOWN], tables, bytes / flush_size);
		coming_[SOFT_BYTES] = next_limit(original_[SOFT_BYTES], actual[SOFT_BYTES], pending, bytes);
		coming_[STOP] = std::min<uint64_t>(original_[STOP] + coming_[SLOWDOWN] - original_[SLOWDOWN], INT_MAX);
		coming_[HARD_BYTES] = original_[HARD_BYTES];
		if (original_[HARD_BYTES])
			coming_[HARD_BYTES] +=
				std::min(coming_[SOFT_BYTES] - original_[SOFT_BYTES], ~original_[HARD_BYTES]);
		return coming_ != current_;
	}

	/* A change that fails is tried again at the next look. */
	void adjust(uint64_t flush_size)
	{
		std::unordered_map<std::string, std::string> changes;

		if (!choose(flush_size))
			return;
		for (size_t i = 0; i < LIMIT_COUNT; i++)
			if (coming_[i] != current_[i])
				changes[limit_names[i]] = std::to_string(coming_[i]);
		db_->SetOptions(changes).PermitUncheckedError();
	}

	void run()
	{
		std::unique_lock<std::mutex> held(lock_);
		auto is_due = [this] { return has_news_ || closing_; };

		for (;;) {
			if (coming_ == original_ && current_ == original_)
				wakeup_.wait(held, is_due);
			else
				wakeup_.wait_for(held, std::chrono::milliseconds(200), is_due);
			if (closing_)
				return;
			has_news_ = false;
			uint64_t flush_size = flush_size_;
			held.unlock();
			adjust(flush_size);
			held.lock();
		}
	}

	DB *const db_;
	const std::string directory_;

	std::mutex lock_; /* never held across a call of the engine. Only thread_ changes the limits */
	std::condition_variable wakeup_;
	bool closing_ = false, has_news_ = false;
	uint64_t flush_size_ = 1;
	Limits original_ = {}, current_ = {}, coming_ = {};
	std::thread thread_;
};

/* It is never destroyed, since a database may be open until after the program's destructors. */
struct Registry {
	std::mutex lock;
	std::map<ColumnFamilyHandle *, std::unique_ptr<Database>> databases; /* by the engine's own default handle */
	std::map<Env *, std::unique_ptr<Env>> wrappers;
};

inline Registry &registry()
{
	static auto *all = new Registry;

	return *all;
}

/* Tables and logs go through the target's file system as before. */
class RestoringEnv : public EnvWrapper
{
public:
	explicit RestoringEnv(Env *target) : EnvWrapper(target)
	{
		file_system_ = target->GetFileSystem();
		system_clock_ = target->GetSystemClock();
	}

	Status RenameFile(const std::string &from, const std::string &to) override
	{
		Status status = to.rfind("/OPTIONS-") == std::string::npos ? Status::OK() : restore_file(from);

		return status.ok() ? EnvWrapper::RenameFile(from, to) : status;
	}

private:
	static std::string restore_text(const std::string &path, const std::string &text)
	{
		std::lock_guard<std::mutex> held(registry().lock);

		for (const auto &entry : registry().databases)
			if (entry.second->owns(path))
				return entry.second->restore(text);
		return text;
	}

	Status restore_file(const std::string &path)
	{
		std::string text;
		Status status = ReadFileToString(target(), path, &text);
		std::string restored = status.ok() ? restore_text(path, text) : text;

		return restored == text ? status : WriteStringToFile(target(), restored, path, true);
	}
};

/* Like the adapter's other listener, it has no Name(). */
class Listener : public EventListener
{
public:
	static constexpr const char *kind = "KeigoElasticL0";

	bool IsInstanceOf(const std::string &name) const override
	{
		return name == kind;
	}

	void OnFlushCompleted(DB *db, const FlushJobInfo &job) override
	{
		const TableProperties &table = job.table_properties;

		if (job.cf_id != 0 || !db->DefaultColumnFamily()) /* none yet while it opens */
			return;
		std::lock_guard<std::mutex> held(registry().lock);
		std::unique_ptr<Database> &database = registry().databases[db->DefaultColumnFamily()];

		if (!database)
			database = std::make_unique<Database>(db);
		database->note_flush(table.data_size + table.index_size + table.filter_size + 1);
	}

	/* The engine deletes its own handle as it closes, after its last flush. A change that is under way by then
	 * still needs its entry, so the thread is stopped first. */
	void OnColumnFamilyHandleDeletionStarted(ColumnFamilyHandle *handle) override
	{
		std::unique_lock<std::mutex> held(registry().lock);
		auto entry = registry().databases.find(handle);

		if (entry == registry().databases.end())
			return;
		held.unlock();
		entry->second->stop();
		held.lock();
		registry().databases.erase(entry);
	}
};

inline void attach(DBOptions &options)
{
	for (const auto &listener : options.listeners)
		if (listener && listener->IsInstanceOf(Listener::kind))
			return;
	std::lock_guard<std::mutex> held(registry().lock);
	std::unique_ptr<Env> &wrapper = registry().wrappers[options.env];

	if (!wrapper)
		wrapper = std::make_unique<RestoringEnv>(options.env);
	options.env = wrapper.get();
	options.listeners.push_back(std::make_shared<Listener>());
}

} // namespace keigo::elastic
