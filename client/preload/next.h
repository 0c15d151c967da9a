/* Helpers for interposing functions of the C library. */
#pragma once

/* These would turn the functions that are defined here into inline wrappers, or give them other names. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS

#include <dlfcn.h>
#include <stdatomic.h>
#include <sys/types.h>

#define EXPORT __attribute__((visibility("default")))

/* With a 64-bit off_t, a function and its large-file twin are the same. */
_Static_assert(sizeof(off_t) == 8, "the preload library needs a 64-bit platform");
#define TWIN(name, twin) __asm__(".globl " #twin "\n.set " #twin ", " #name)

/* The next definition of `name`. It is looked up on first use, since another library's constructor may call first. */
#define NEXT(name)                                                                                                     \
	({                                                                                                             \
		static void *_Atomic next;                                                                             \
		(__typeof__(&(name)))find_next(&next, #name);                                                          \
	})

static inline void *find_next(void *_Atomic *known, const char *name)
{
	void *function = atomic_load_explicit(known, memory_order_relaxed);

	if (!function) {
		function = dlsym(RTLD_NEXT, name);
		atomic_store_explicit(known, function, memory_order_relaxed);
	}
	return function;
}
