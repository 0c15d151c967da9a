#include "client/async/wal.h"

#include "client/keigo.h"

#include <rocksdb/file_system.h>
#include <rocksdb/system_clock.h>

#include <fcntl.h>
#include <map>
#include <sys/stat.h>
#include <system_error>
#include <unistd.h>

extern "C" {
#include "client/direct/route.h"
}

namespace keigo::async
{

namespace
{

/* As RocksDB's own files report it, so that the engine recovers from a full disk as usual. */
IOStatus failure(const char *action, const std::string &path, int error)
{
	std::string context = std::string("cannot ") + action + " " + path;
	std::string cause = std::generic_category().message(error);

	if (error != ENOSPC)
		return IOStatus::IOError(context, cause);
	IOStatus status = IOStatus::NoSpace(context, cause);
	status.SetRetryable(true);
	return status;
}

class WalFile : public FSWritableFile
{
public:
	WalFile(const FileOptions &options, std::shared_ptr<WalDirectory> directory, std::shared_ptr<Wal> wal)
	    : FSWritableFile(options), directory_(std::move(directory)), wal_(std::move(wal))
	{
	}

	~WalFile() override
	{
		wal_->close().PermitUncheckedError();
	}

	using FSWritableFile::Append;

	IOStatus Append(const Slice &bytes, const IOOptions & /*options*/, IODebugContext * /*debug*/) override
	{
		if (!std::exchange(has_begun_, true))
			directory_->set_current(wal_);
		return wal_->append(bytes);
	}

	IOStatus Truncate(uint64_t size, const IOOptions & /*options*/, IODebugContext * /*debug*/) override
	{
		return wal_->truncate(size);
	}

	IOStatus Close(const IOOptions & /*options*/, IODebugContext * /*debug*/) override
	{
		return wal_->close();
	}

	IOStatus Flush(const IOOptions & /*options*/, IODebugContext * /*debug*/) override
	{
		return IOStatus::OK();
	}

	IOStatus Sync(const IOOptions & /*options*/, IODebugContext * /*debug*/) override
	{
		return sync(true);
	}

	IOStatus Fsync(const IOOptions & /*options*/, IODebugContext * /*debug*/) override
	{
		return sync(false);
	}

	bool IsSyncThreadSafe() const override
	{
		return true;
	}

	uint64_t GetFileSize(const IOOptions & /*options*/, IODebugContext * /*debug*/) override
	{
		return wal_->size;
	}

private:
	IOStatus sync(bool is_data_only)
	{
		std::optional<IOStatus> status = wal_->sync(is_data_only);

		wal_->is_synced_by_engine = true;
		return status ? *status : IOStatus::IOError("cannot sync a WAL that is closed");
	}

	const std::shared_ptr<WalDirectory> directory_;
	const std::shared_ptr<Wal> wal_;
	bool has_begun_ = false;
};

/* Null unless the file is named like a WAL. */
std::shared_ptr<WalDirectory> directory_of_wal(const std::string &path)
{
	size_t name = path.rfind('/') + 1, suffix = path.find_first_not_of("0123456789", name);

	if (suffix == name || suffix == std::string::npos || path.compare(suffix, std::string::npos, ".log") != 0)
		return nullptr;
	return WalDirectory::find(name ? path.substr(0, name) : ".");
}

/* Every file but a new WAL on the direct route is the default file system's. */
class WalFileSystem : public FileSystemWrapper
{
public:
	using FileSystemWrapper::FileSystemWrapper;

	const char *Name() const override
	{
		return "KeigoWalFileSystem";
	}

	IOStatus NewWritableFile(const std::string &path, const FileOptions &options,
				 std::unique_ptr<FSWritableFile> *file, IODebugContext *debug) override
	{
		std::shared_ptr<WalDirectory> directory = directory_of_wal(path);
		int flags = O_WRONLY | O_CREAT | O_TRUNC | (options.set_fd_cloexec ? O_CLOEXEC : 0);
		int fd = directory ? keigo_open(path.c_str(), flags, 0644) : -1;

		if (fd >= 0 && keigo_get_route(fd) != KEIGO_ROUTE_MOUNT) {
			*file = std::make_unique<WalFile>(options, directory, std::make_shared<Wal>(path, fd));
			return IOStatus::OK();
		}
		if (fd >= 0)
			keigo_close(fd);
		if (directory)
			directory->set_current(nullptr);
		return target()->NewWritableFile(path, options, file, debug);
	}

	IOStatus ReuseWritableFile(const std::string &path, const std::string &old_path, const FileOptions &options,
				   std::unique_ptr<FSWritableFile> *file, IODebugContext *debug) override
	{
		if (std::shared_ptr<WalDirectory> directory = directory_of_wal(path))
			directory->set_current(nullptr);
		return target()->ReuseWritableFile(path, old_path, options, file, debug);
	}
};

class WalEnv : public EnvWrapper
{
public:
	explicit WalEnv(Env *target) : EnvWrapper(target)
	{
		file_system_ = std::make_shared<WalFileSystem>(target->GetFileSystem());
		system_clock_ = target->GetSystemClock();
	}
};

/* It is never destroyed, since a database may be open until after the program's destructors. */
struct Registry {
	std::mutex lock;
	std::map<std::pair<dev_t, ino_t>, std::weak_ptr<WalDirectory>> directories;
	std::map<Env *, std::unique_ptr<Env>> envs; /* by the one that each wraps */
};

Registry &registry()
{
	static auto *all = new Registry;

	return *all;
}

} // namespace

IOStatus Wal::append(Slice bytes)
{
	std::shared_lock<std::shared_mutex> held(closing_);

	while (!bytes.empty()) {
		ssize_t written = keigo_write(fd_, bytes.data(), bytes.size());

		if (written < 0 && errno == EINTR)
			continue;
		if (written <= 0)
			return failure("append to", path_, written ? errno : EIO);
		bytes.remove_prefix(written);
		size += written;
	}
	return IOStatus::OK();
}

IOStatus Wal::truncate(uint64_t new_size)
{
	std::shared_lock<std::shared_mutex> held(closing_);

	keigo_leave(fd_);
	if (ftruncate(fd_, static_cast<off_t>(new_size)) < 0 || lseek(fd_, 0, SEEK_END) < 0)
		return failure("truncate", path_, errno);
	size = new_size;
	return IOStatus::OK();
}

IOStatus Wal::close()
{
	std::lock_guard<std::shared_mutex> held(closing_);
	int fd = std::exchange(fd_, -1);

	return fd < 0 || keigo_close(fd) == 0 ? IOStatus::OK() : failure("close", path_, errno);
}

std::optional<IOStatus> Wal::sync(bool is_data_only)
{
	std::shared_lock<std::shared_mutex> held(closing_);

	if (fd_ < 0 && !sync_error_)
		return std::nullopt;
	if (!sync_error_ && (is_data_only ? keigo_fdatasync(fd_) : keigo_fsync(fd_)) < 0)
		sync_error_ = errno;
	return sync_error_ ? failure("sync", path_, sync_error_) : IOStatus::OK();
}

bool Wal::has_journal()
{
	std::shared_lock<std::shared_mutex> held(closing_);

	return keigo_route_has_journal(fd_);
}

std::shared_ptr<WalDirectory> WalDirectory::find(const std::string &path)
{
	struct stat status;

	if (stat(path.c_str(), &status) < 0)
		return nullptr;
	std::lock_guard<std::mutex> held(registry().lock);
	auto &directories = registry().directories;
	for (auto entry = directories.begin(); entry != directories.end();)
		entry = entry->second.expired() ? directories.erase(entry) : std::next(entry);
	std::weak_ptr<WalDirectory> &known = directories[{status.st_dev, status.st_ino}];
	std::shared_ptr<WalDirectory> directory = known.lock();
	if (!directory)
		known = directory = std::make_shared<WalDirectory>();
	return directory;
}

std::shared_ptr<Wal> WalDirectory::current()
{
	std::lock_guard<std::mutex> held(lock_);

	return current_.lock();
}

void WalDirectory::set_current(const std::shared_ptr<Wal> &wal)
{
	std::lock_guard<std::mutex> held(lock_);

	current_ = wal;
}

} // namespace keigo::async

/* Another file system may encrypt or redirect a WAL's bytes, so it is never bypassed. */
void keigo::Queue::Prepare(ROCKSDB_NAMESPACE::DBOptions &options)
{
	using namespace async;

	if (options.env->GetFileSystem() != FileSystem::Default())
		return;
	std::lock_guard<std::mutex> held(registry().lock);
	std::unique_ptr<Env> &env = registry().envs[options.env];
	if (!env)
		env = std::make_unique<WalEnv>(options.env);
	options.env = env.get();
}
