/* Adds an adapter to an unmodified program, by interposing its engine's Open(). The preload library links to no engine:
 * it loads an adapter only after finding the engine library that the adapter was built for. */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

struct engine {
	const char *library; /* how the name of its shared library starts */
	const char *adapter; /* a file in the preload library's directory */
};

/* The engine's own function `symbol`, as the code at `caller` would have found it without the preload library.
 * `adapter` is set to a dlopen() handle, or to NULL if there is no adapter for that engine. */
void *engine_find(const struct engine *engine, const char *symbol, const void *caller, void **adapter);

#ifdef __cplusplus
}

#include <dlfcn.h>

/* An opaque stand-in for an engine's Status. Being non-trivial, it is returned through the caller's memory, so its size
 * does not matter. */
struct EngineStatus {
	EngineStatus(const EngineStatus &) = delete;
	~EngineStatus();
};

/* A copy of the options with the adapter attached. The adapter's function `amend` makes the copy, and frees it. */
class AmendedOptions
{
public:
	AmendedOptions(void *adapter, const char *amend, const void *options) : options_(options)
	{
		amend_ = reinterpret_cast<Amend *>(adapter ? dlsym(adapter, amend) : nullptr);
		if (amend_)
			options_ = amend_(options, nullptr);
	}
	AmendedOptions(const AmendedOptions &) = delete;
	AmendedOptions &operator=(const AmendedOptions &) = delete;
	~AmendedOptions()
	{
		if (amend_)
			amend_(nullptr, options_);
	}
	const void *get() const
	{
		return options_;
	}

private:
	using Amend = const void *(const void *original, const void *done_with);
	Amend *amend_;
	const void *options_;
};

/* Calls the engine's Open(options, rest...) with amended options. */
template <typename... Rest>
static EngineStatus engine_open(const engine &wanted, const char *symbol, const void *caller, const char *amend,
				const void *options, Rest... rest)
{
	void *adapter = nullptr;
	void *open = engine_find(&wanted, symbol, caller, &adapter);
	AmendedOptions amended(adapter, amend, options);

	return reinterpret_cast<EngineStatus (*)(const void *, Rest...)>(open)(amended.get(), rest...);
}
#endif
