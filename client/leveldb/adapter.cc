/* An Env and a Logger. LevelDB has no listener, but it logs each flush and compaction on the thread that does it,
 * before it creates the output. A tag that cannot be set costs a background move at worst. */
#include "keigo-leveldb.h"

#include <keigo.h>
#include <leveldb/env.h>

#include <cstring>
#include <map>
#include <memory>
#include <mutex>

using namespace leveldb;

namespace
{

/* What the thread is doing. A flush may interrupt a compaction. */
thread_local bool flushing;
thread_local int output_level = -1;

bool starts_with(const char *text, const char *prefix)
{
	return std::strncmp(text, prefix, std::strlen(prefix)) == 0;
}

void follow(const char *format, std::va_list arguments)
{
	if (starts_with(format, "Level-0 table #%llu: ")) {
		flushing = std::strstr(format, "started") != nullptr;
	} else if (starts_with(format, "Compacting %d@%d + %d@%d files")) {
		for (int i = 0; i < 4; i++)
			output_level = va_arg(arguments, int);
	} else if (starts_with(format, "compacted to: ")) {
		output_level = -1;
	} else {
		return;
	}
	keigo_set_background(flushing || output_level >= 0);
}

class Follower : public Logger
{
public:
	explicit Follower(Logger *target, bool owns = false) : target_(target), owned_(owns ? target : nullptr)
	{
	}

	void Logv(const char *format, std::va_list arguments) override
	{
		std::va_list copy;

		va_copy(copy, arguments);
		follow(format, copy);
		va_end(copy);
		target_->Logv(format, arguments);
	}

private:
	Logger *target_;
	std::unique_ptr<Logger> owned_;
};

class TaggingEnv : public EnvWrapper
{
public:
	using EnvWrapper::EnvWrapper;

	Status NewLogger(const std::string &path, Logger **result) override
	{
		Status status = target()->NewLogger(path, result);

		if (status.ok() && *result)
			*result = new Follower(*result, true);
		return status;
	}

	Status NewWritableFile(const std::string &path, WritableFile **result) override
	{
		if (!flushing && output_level < 0)
			return target()->NewWritableFile(path, result);
		std::string directory = path.substr(0, path.rfind('/') + 1) + ".";
		std::string context = flushing ? "flush" : "compaction:" + std::to_string(output_level);
		bool is_table = path.size() > 4 && path.compare(path.size() - 4, 4, ".ldb") == 0;
		bool tagged = is_table && keigo_tag_thread(directory.c_str(), context.c_str()) == 0;
		Status status = target()->NewWritableFile(path, result);
		if (tagged)
			keigo_tag_thread(directory.c_str(), nullptr);
		return status;
	}
};

/* Options hold plain pointers, so each target gets one wrapper that lasts as long as the process. */
template <typename Wrapper, typename Target>
Target *wrap(Target *target)
{
	static std::mutex lock;
	static auto *wrappers = new std::map<Target *, Target *>;
	std::lock_guard<std::mutex> held(lock);
	Target *&wrapper = (*wrappers)[target];

	if (!wrapper) {
		wrapper = new Wrapper(target);
		(*wrappers)[wrapper] = wrapper;
	}
	return wrapper;
}

} // namespace

void keigo::Attach(Options &options)
{
	options.env = wrap<TaggingEnv>(options.env);
	if (options.info_log)
		options.info_log = wrap<Follower>(options.info_log);
}

/* For the preload library: see AmendedArguments. */
extern "C" void *keigo_amend_open(const void **options, const void * /*name*/, const void ** /*families*/)
{
	auto *copy = new Options(*static_cast<const Options *>(*options));

	keigo::Attach(*copy);
	*options = copy;
	return copy;
}

extern "C" void keigo_amend_done(void *copy)
{
	delete static_cast<Options *>(copy);
}
