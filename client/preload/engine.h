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

/* The adapter's function for one way of opening, and the arguments of Open() that it may point at copies. */
struct Amendment {
	const char *function;
	const void **options;
	const void *name = nullptr;
	const void **families = nullptr;
};

/* Has the adapter attach itself to copies of the arguments, which last as long as this. */
class AmendedArguments
{
public:
	AmendedArguments(void *adapter, const Amendment &amendment)
	{
		auto *amend = reinterpret_cast<Amend *>(adapter ? dlsym(adapter, amendment.function) : nullptr);

		if (!amend)
			return;
		done_ = reinterpret_cast<Done *>(dlsym(adapter, "keigo_amend_done"));
		copies_ = amend(amendment.options, amendment.name, amendment.families);
	}
	AmendedArguments(const AmendedArguments &) = delete;
	AmendedArguments &operator=(const AmendedArguments &) = delete;
	~AmendedArguments()
	{
		if (done_)
			done_(copies_);
	}

private:
	using Amend = void *(const void **options, const void *name, const void **families);
	using Done = void(void *copies);
	Done *done_ = nullptr;
	void *copies_ = nullptr;
};

/* Calls the engine's Open(arguments...). They are references, so that they are read after the amendment. */
template <typename... Arguments>
static EngineStatus engine_open(const engine &wanted, const char *symbol, const void *caller,
				const Amendment &amendment, Arguments &...arguments)
{
	void *adapter = nullptr;
	void *open = engine_find(&wanted, symbol, caller, &adapter);
	AmendedArguments amended(adapter, amendment);

	return reinterpret_cast<EngineStatus (*)(Arguments...)>(open)(arguments...);
}
#endif
