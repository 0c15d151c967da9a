/* An event listener, using only the callbacks that RocksDB from 7 on and Speedb share. Each of those that announce a
 * file runs on the thread that is about to create it, so a thread tag carries the context to the daemon.
 * A tag that cannot be set costs a background move at worst, so failures are not the engine's concern. */
#include "elastic.h"
#include "keigo-rocksdb.h"

#include <keigo.h>
#include <rocksdb/listener.h>

#include <algorithm>
#include <map>
#include <mutex>

using namespace ROCKSDB_NAMESPACE;

namespace
{

const char listener_name[] = "KeigoListener";

thread_local int output_level = -1;	   /* of the subcompaction that the thread is running */
thread_local std::string tagged_directory; /* empty while the thread has no tag */

void clear_tag()
{
	if (!tagged_directory.empty())
		keigo_tag_thread(tagged_directory.c_str(), nullptr);
	tagged_directory.clear();
}

/* The file's own directory, since db_paths may lie on another mount than the database. */
void tag_for(const std::string &path, bool is_flush)
{
	size_t slash = path.rfind('/');
	std::string directory = slash == std::string::npos ? "." : path.substr(0, slash + 1);
	std::string context = is_flush ? "flush" : "compaction:" + std::to_string(output_level);

	if (directory != tagged_directory)
		clear_tag();
	if ((is_flush || output_level >= 0) && keigo_tag_thread(directory.c_str(), context.c_str()) == 0)
		tagged_directory = directory;
}

keigo_stall stall_of(WriteStallCondition condition)
{
	if (condition == WriteStallCondition::kStopped)
		return KEIGO_STALL_STOPPED;
	return condition == WriteStallCondition::kDelayed ? KEIGO_STALL_DELAYED : KEIGO_STALL_NONE;
}

/* It has no Name(), so that it stays out of the OPTIONS file and the database still opens without the adapter. */
class Listener : public EventListener
{
public:
	~Listener() override
	{
		stalls_.clear();
		report_stall();
	}

	bool IsInstanceOf(const std::string &name) const override
	{
		return name == listener_name;
	}

	void OnSubcompactionBegin(const SubcompactionJobInfo &job) override
	{
		output_level = job.output_level;
		keigo_set_background(1);
	}

	void OnSubcompactionCompleted(const SubcompactionJobInfo & /*job*/) override
	{
		output_level = -1;
		keigo_set_background(0);
		clear_tag();
	}

	void OnTableFileCreationStarted(const TableFileCreationBriefInfo &file) override
	{
		note_database(file.db_name);
		tag_for(file.file_path, file.reason == TableFileCreationReason::kFlush ||
						file.reason == TableFileCreationReason::kRecovery);
	}

	void OnBlobFileCreationStarted(const BlobFileCreationBriefInfo &file) override
	{
		tag_for(file.file_path, file.reason != BlobFileCreationReason::kCompaction);
	}

	void OnTableFileCreated(const TableFileCreationInfo & /*file*/) override
	{
		if (output_level < 0)
			clear_tag();
	}

	void OnStallConditionsChanged(const WriteStallInfo &info) override
	{
		std::lock_guard<std::mutex> held(lock_);

		stalls_[info.cf_name] = stall_of(info.condition.cur);
		report_stall();
	}

private:
	/* WriteStallInfo does not name the database, so its directory is learnt from each table that is created. */
	void note_database(const std::string &directory)
	{
		std::lock_guard<std::mutex> held(lock_);

		if (database_ != directory)
			reported_ = KEIGO_STALL_NONE;
		database_ = directory;
		report_stall();
	}

	/* One stalled column family holds back the writes of all. */
	void report_stall()
	{
		keigo_stall worst = KEIGO_STALL_NONE;

		for (const auto &family : stalls_)
			worst = std::max(worst, family.second);
		if (worst != reported_ && !database_.empty() && keigo_report_stall(database_.c_str(), worst) == 0)
			reported_ = worst;
	}

	std::mutex lock_;
	std::string database_;
	std::map<std::string, keigo_stall> stalls_;
	keigo_stall reported_ = KEIGO_STALL_NONE;
};

std::vector<keigo::elastic::NamedOptions> name_each(std::vector<ColumnFamilyDescriptor> &families)
{
	std::vector<keigo::elastic::NamedOptions> named;

	named.reserve(families.size());
	for (ColumnFamilyDescriptor &family : families)
		named.push_back({family.name, &family.options});
	return named;
}

/* What the engine is given in place of the program's arguments. */
struct Copies {
	Options options;
	std::vector<ColumnFamilyDescriptor> families;
};

bool is_elastic_asked_for()
{
	const char *value = getenv("KEIGO_ELASTIC_L0");

	return value && std::string(value) == "1";
}

void *amend_families(const void **options, const void *name, const void **families, bool keeps_history)
{
	auto *copies = new Copies{{*static_cast<const DBOptions *>(*options), ColumnFamilyOptions()},
				  *static_cast<const std::vector<ColumnFamilyDescriptor> *>(*families)};

	if (is_elastic_asked_for())
		keigo::elastic::attach(*static_cast<const std::string *>(name), copies->options,
				       name_each(copies->families), keeps_history);
	keigo::Attach(copies->options);
	*options = static_cast<DBOptions *>(&copies->options);
	*families = &copies->families;
	return copies;
}

} // namespace

void keigo::Attach(DBOptions &options)
{
	for (const auto &listener : options.listeners)
		if (listener && listener->IsInstanceOf(listener_name))
			return;
	options.listeners.push_back(std::make_shared<Listener>());
}

void keigo::AttachElasticBuffer(Options &options, const std::string &directory)
{
	elastic::attach(directory, options, {{kDefaultColumnFamilyName, &options}}, false);
	Attach(options);
}

void keigo::AttachElasticBuffer(DBOptions &options, const std::string &directory,
				std::vector<ColumnFamilyDescriptor> &families)
{
	elastic::attach(directory, options, name_each(families), false);
	Attach(options);
}

void keigo::AttachElasticL0(DBOptions &options)
{
	Attach(options);
}

/* For the preload library: see AmendedArguments. */
extern "C" void *keigo_amend_open(const void **options, const void *name, const void ** /*families*/)
{
	auto *copies = new Copies{*static_cast<const Options *>(*options), {}};

	if (is_elastic_asked_for())
		keigo::AttachElasticBuffer(copies->options, *static_cast<const std::string *>(name));
	keigo::Attach(copies->options);
	*options = &copies->options;
	return copies;
}

extern "C" void *keigo_amend_open_families(const void **options, const void *name, const void **families)
{
	return amend_families(options, name, families, false);
}

extern "C" void *keigo_amend_open_transactions(const void **options, const void *name, const void **families)
{
	return amend_families(options, name, families, true);
}

extern "C" void keigo_amend_done(void *copies)
{
	delete static_cast<Copies *>(copies);
}
