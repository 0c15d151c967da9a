/* A database's WALs on the direct route, where the queue can sync them beneath the engine. RocksDB's own SyncWAL()
 * waits for any sync in progress, so it never has two in flight. */
#pragma once

#include "client/async/request.h"

#include <atomic>
#include <mutex>
#include <shared_mutex>

namespace keigo::async
{

/* One open WAL. The engine appends from one thread at a time; any number may sync. */
class Wal
{
public:
	Wal(std::string path, int fd) : path_(std::move(path)), fd_(fd)
	{
	}

	IOStatus append(Slice bytes);
	IOStatus truncate(uint64_t new_size);
	IOStatus close();

	/* Nothing if it has been closed. After one failure, every sync fails. */
	std::optional<IOStatus> sync(bool is_data_only);

	/* Whether its syncs go to a journal at present, and so can overlap. */
	bool has_journal();

	std::atomic<uint64_t> size = 0;
	std::atomic<bool> is_synced_by_engine = false; /* at least once, so the engine has taken it into use */

private:
	const std::string path_;
	std::atomic<int> sync_error_ = 0;
	std::shared_mutex closing_; /* shared by every use of `fd_` */
	int fd_;
};

/* Where a database's WAL files and its queues meet. */
class WalDirectory
{
public:
	/* The one object for that directory, by whatever path. Null if there is no such directory. */
	static std::shared_ptr<WalDirectory> find(const std::string &path);

	/* The WAL that the engine began to append to last. Null if that one is not on the direct route. */
	std::shared_ptr<Wal> current();
	void set_current(const std::shared_ptr<Wal> &wal);

private:
	std::mutex lock_;
	std::weak_ptr<Wal> current_;
};

} // namespace keigo::async
