#include "client/preload/engine.h"

#include <ctype.h>
#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_LIBRARIES = 1024 };

struct libraries {
	const char *names[MOST_LIBRARIES];
	unsigned count;
};

static const char *library_of(const void *address)
{
	Dl_info info;

	return dladdr(address, &info) && info.dli_fname ? info.dli_fname : "";
}

static const char *this_library(void)
{
	return library_of((const void *)engine_find);
}

/* Searches a library that is loaded, and those that it needs. */
static void *find_in(const char *library, const char *symbol)
{
	void *handle = *library ? dlopen(library, RTLD_LAZY | RTLD_NOLOAD) : NULL;
	void *function = handle ? dlsym(handle, symbol) : NULL;

	if (handle)
		dlclose(handle);
	return function && library_of(function) != this_library() ? function : NULL;
}

static int note_library(struct dl_phdr_info *info, size_t size, void *context)
{
	struct libraries *libraries = context;

	(void)size;
	libraries->names[libraries->count++] = info->dlpi_name;
	return libraries->count == MOST_LIBRARIES;
}

/* A plugin's engine is outside the global scope, so search the caller's library next. After a tail call `caller` is in
 * some other library, so finally search them all. */
static void *find_original(const char *symbol, const void *caller)
{
	struct libraries libraries = {.count = 0};
	void *function = dlsym(RTLD_NEXT, symbol);

	if (!function)
		function = find_in(library_of(caller), symbol);
	if (!function)
		dl_iterate_phdr(note_library, &libraries);
	for (unsigned i = 0; !function && i < libraries.count; i++)
		function = find_in(libraries.names[i], symbol);
	return function;
}

static bool is_named_for(const char *path, const struct engine *engine)
{
	const char *name = basename(path);
	size_t length = strlen(engine->library);

	return strncmp(name, engine->library, length) == 0 && !isdigit((unsigned char)name[length]);
}

/* Also tries the resolved path: a RocksDB that CMake built is loaded by a symbolic link with only the major version. */
static bool belongs_to(const void *function, const struct engine *engine)
{
	const char *library = library_of(function);
	char resolved[PATH_MAX];

	return is_named_for(library, engine) || (realpath(library, resolved) && is_named_for(resolved, engine));
}

static void *load_adapter(const struct engine *engine)
{
	const char *self = this_library();
	char path[PATH_MAX];
	int length = snprintf(path, sizeof(path), "%.*s%s", (int)(basename(self) - self), self, engine->adapter);

	return length < (int)sizeof(path) ? dlopen(path, RTLD_NOW | RTLD_LOCAL) : NULL;
}

void *engine_find(const struct engine *engine, const char *symbol, const void *caller, void **adapter)
{
	void *function = find_original(symbol, caller);

	if (!function) {
		fprintf(stderr, "libkeigo-preload: the program calls %s, which no library defines\n", symbol);
		abort();
	}
	*adapter = belongs_to(function, engine) ? load_adapter(engine) : NULL;
	if (*adapter && dlsym(*adapter, symbol) != function)
		*adapter = NULL;
	return function;
}
