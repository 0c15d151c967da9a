/* A part of adapter.cc: the elastic buffer. It lifts a database's write limits before the database opens, so that a
 * burst waits in memtables and in L0 on the fast tier. pacer.h slows writers as those fill.
 *
 * No OPTIONS file ever has a lifted limit, since the database may next be opened from that file, on another disk or
 * without the pacer. The program's own are put back before the file gets its name. */
#pragma once

#include "pacer.h"

#include <keigo.h>
#include <rocksdb/env.h>
#include <rocksdb/write_buffer_manager.h>
#include <unistd.h>

#include <memory>
#include <set>
#include <sstream>
#include <vector>

namespace keigo::elastic
{

struct NamedOptions {
	std::string name;
	ColumnFamilyOptions *options;
};

/* As the engine will understand them: the limit for a delay is never beyond that for a stop. */
inline write_limits limits_of(const ColumnFamilyOptions &options)
{
	uint64_t soft = options.soft_pending_compaction_bytes_limit, hard = options.hard_pending_compaction_bytes_limit;
	int slowdown =
		std::max({options.level0_slowdown_writes_trigger, options.level0_file_num_compaction_trigger, 1});

	return {options.write_buffer_size,
		{uint64_t(std::max(options.max_write_buffer_number, 2)), uint64_t(slowdown),
		 uint64_t(std::max(options.level0_stop_writes_trigger, slowdown)),
		 hard && (!soft || soft > hard) ? hard : soft, hard}};
}

/* Transactions keep flushed memtables to check for conflicts, by default as many as may wait. That stays as it was. */
inline void apply(const Limits &limits, bool keeps_history, ColumnFamilyOptions &options)
{
	const uint64_t *values = limits.lifted.values;

#if ROCKSDB_MAJOR < 9
	keeps_history = keeps_history && !options.max_write_buffer_number_to_maintain;
#endif
	if (options.max_write_buffer_size_to_maintain < 0 ||
	    (keeps_history && !options.max_write_buffer_size_to_maintain))
		options.max_write_buffer_size_to_maintain = int64_t(elastic_memtable_bytes(&limits.own, 1));
	options.max_write_buffer_number = int(values[LIMIT_MEMTABLES]);
	options.level0_slowdown_writes_trigger = int(values[LIMIT_L0_SLOWDOWN]);
	options.level0_stop_writes_trigger = int(values[LIMIT_L0_STOP]);
	options.soft_pending_compaction_bytes_limit = values[LIMIT_SOFT_PENDING];
	options.hard_pending_compaction_bytes_limit = values[LIMIT_HARD_PENDING];
}

class Buffer;

/* It is never destroyed, since a database may be open until after the program's destructors. */
struct Registry {
	std::mutex lock; /* also guards each buffer's limits; taken before a pacer's */
	std::set<Buffer *> buffers;
	std::map<Env *, std::unique_ptr<Env>> wrappers;
};

inline Registry &registry()
{
	static auto *all = new Registry;

	return *all;
}

/* One database's lifted limits, for as long as the engine or the program has its options. */
class Buffer : public Pacer
{
public:
	static constexpr const char *kind = "KeigoElasticBuffer";

	Buffer(const std::string &directory, const DBOptions &options)
	    : Pacer(directory, options.delayed_write_rate ? double(options.delayed_write_rate) : DEFAULT_DELAYED_RATE),
	      options_prefix_(directory + "/OPTIONS-")
	{
		std::lock_guard<std::mutex> held(registry().lock);

		registry().buffers.insert(this);
	}

	~Buffer() override
	{
		std::lock_guard<std::mutex> held(registry().lock);

		registry().buffers.erase(this);
	}

	bool IsInstanceOf(const std::string &name) const override
	{
		return name == kind;
	}

	void lift(DBOptions &options, const std::vector<NamedOptions> &families, uint64_t room, bool keeps_history)
	{
		std::lock_guard<std::mutex> held(registry().lock);
		uint64_t own_cap = options.write_buffer_manager ? options.write_buffer_manager->buffer_size()
								: options.db_write_buffer_size;
		std::vector<write_limits> lifted(families.size());
		uint64_t taken = 0;

		for (const Buffer *other : registry().buffers)
			taken += other->memory_;
		elastic_budget budget = {elastic_memory(keigo_memory_limit(), taken, own_cap, room), room,
					 options.max_total_wal_size};

		for (size_t i = 0; i < families.size(); i++)
			lifted[i] = limits_of(*families[i].options);
		elastic_lift(lifted.data(), lifted.size(), &budget);
		for (size_t i = 0; i < families.size(); i++) {
			const Limits &limits =
				limits_[families[i].name] = {limits_of(*families[i].options), lifted[i], false};

			apply(limits, keeps_history, *families[i].options);
		}
		memory_ = elastic_memtable_bytes(lifted.data(), lifted.size());
		wal_size_ = budget.wal_size == options.max_total_wal_size ? 0 : budget.wal_size;
		options.max_total_wal_size = budget.wal_size;
	}

	bool owns(const std::string &path) const
	{
		return Slice(path).starts_with(options_prefix_);
	}

	/* Puts the program's limits back into the text of an OPTIONS file. The engine writes one when it opens and
	 * after every change, so the pacer learns from it of new families, and of limits that the program has set
	 * since. */
	std::string restore(const std::string &text)
	{
		std::istringstream lines(text);
		std::map<std::string, Limits> present;
		Limits *family = nullptr;
		std::string restored;

		for (std::string line; std::getline(lines, line); restored += line + '\n') {
			if (line[0] == '[')
				family = start_section(line, present);
			else if (family)
				restore_limit(line, *family);
			else if (wal_size_ && value_in(line, "max_total_wal_size") == std::to_string(wal_size_))
				replace_value(line, 0);
		}
		limits_ = present;
		set_limits(limits_);
		return restored;
	}

private:
	static constexpr double DEFAULT_DELAYED_RATE = 16 * 1024 * 1024; /* RocksDB's */

	/* Empty unless the line sets `key`. */
	static std::string value_in(const std::string &line, const char *key)
	{
		std::string start = std::string("  ") + key + "=";

		return Slice(line).starts_with(start) ? line.substr(start.size()) : "";
	}

	/* The line keeps its length: the engine has already noted the file's size, and checkpoints copy that much. */
	static void replace_value(std::string &line, uint64_t value)
	{
		size_t length = line.size();

		line = line.substr(0, line.find('=') + 1) + std::to_string(value);
		line.resize(std::max(length, line.size()), ' ');
	}

	/* A family that was created after the open may have copied the default one's lifted limits. */
	Limits *start_section(const std::string &line, std::map<std::string, Limits> &present)
	{
		const std::string start = "[CFOptions \"";

		if (!Slice(line).starts_with(start))
			return nullptr;
		std::string name = unescape(line.substr(start.size(), line.rfind('"') - start.size()));
		Limits &family = present[name] = limits_[limits_.count(name) ? name : kDefaultColumnFamilyName];

		family.is_compacted = true;
		return &family;
	}

	static std::string unescape(const std::string &name)
	{
		std::string plain;

		for (size_t i = 0; i < name.size(); i++) {
			bool is_escaped = name[i] == '\\' && i + 1 < name.size();
			char letter = is_escaped ? name[++i] : name[i];

			plain += is_escaped && letter == 'n' ? '\n' : is_escaped && letter == 'r' ? '\r' : letter;
		}
		return plain;
	}

	static void restore_limit(std::string &line, Limits &family)
	{
		if (value_in(line, "disable_auto_compactions") == "true" ||
		    value_in(line, "compaction_style") == "kCompactionStyleUniversal")
			family.is_compacted = false;
		for (size_t i = 0; i < WRITE_LIMIT_COUNT; i++) {
			std::string text = value_in(line, write_limit_names[i]);
			uint64_t value = strtoull(text.c_str(), nullptr, 10);

			if (text.empty())
				continue;
			if (value == family.lifted.values[i])
				replace_value(line, family.own.values[i]);
			else
				family.own.values[i] = family.lifted.values[i] = value;
		}
	}

	const std::string options_prefix_;
	std::map<std::string, Limits> limits_;
	uint64_t memory_ = 0;	/* the most that its memtables can take */
	uint64_t wal_size_ = 0; /* the max_total_wal_size that stands for the program's 0 */
};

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
		std::string restored = text;

		/* Options of an earlier open may still be about. Their buffer changes nothing that it did not lift. */
		for (Buffer *buffer : registry().buffers) {
			std::string own = buffer->owns(path) ? buffer->restore(text) : text;

			if (own != text)
				restored = own;
		}
		return restored;
	}

	Status restore_file(const std::string &path)
	{
		std::string text;
		Status status = ReadFileToString(target(), path, &text);
		std::string restored = status.ok() ? restore_text(path, text) : text;

		return restored == text ? status : WriteStringToFile(target(), restored, path, true);
	}
};

/* A new database's directory does not exist yet, so its parent is asked. */
inline uint64_t capacity_for(std::string directory)
{
	if (access(directory.c_str(), F_OK) < 0) {
		directory.erase(directory.find_last_not_of('/') + 1);
		directory = directory.substr(0, directory.rfind('/') + 1) + ".";
	}
	return read_number(directory, KEIGO_XATTR_BUFFER);
}

inline void attach(const std::string &directory, DBOptions &options, const std::vector<NamedOptions> &families,
		   bool keeps_history)
{
	for (const auto &listener : options.listeners)
		if (listener && listener->IsInstanceOf(Buffer::kind))
			return;
	uint64_t room = capacity_for(directory);

	if (!room)
		return;
	auto buffer = std::make_shared<Buffer>(directory, options);

	buffer->lift(options, families, room, keeps_history);
	options.listeners.push_back(buffer);

	std::lock_guard<std::mutex> held(registry().lock);
	std::unique_ptr<Env> &wrapper = registry().wrappers[options.env];

	if (!wrapper)
		wrapper = std::make_unique<RestoringEnv>(options.env);
	options.env = wrapper.get();
}

} // namespace keigo::elastic
