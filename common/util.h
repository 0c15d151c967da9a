/* Small helpers that every part uses. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/param.h> /* here, so that it cannot bring its MIN and MAX back later */

#define KIB (UINT64_C(1) << 10)
#define MIB (UINT64_C(1) << 20)
#define GIB (UINT64_C(1) << 30)

/* Times and durations are int64_t nanoseconds. */
#define MICROSECOND INT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define UNUSED __attribute__((unused))
#define MUST_CHECK __attribute__((warn_unused_result))
#define PRINTF(text, first) __attribute__((format(printf, text, first)))

/* Unlike the C library's, these evaluate each argument once. The `if (0)` keeps the compiler's warning about comparing
 * signed with unsigned. */
#undef MIN
#undef MAX
#define MIN(a, b) CHOOSE(a, <, b, __COUNTER__)
#define MAX(a, b) CHOOSE(a, >, b, __COUNTER__)
#define CHOOSE(a, beats, b, serial) CHOOSE_AS(a, beats, b, serial)
#define CHOOSE_AS(a, beats, b, serial)                                                                                 \
	__extension__({                                                                                                \
		if (0)                                                                                                 \
			(void)((a)beats(b));                                                                           \
		__typeof__((a) + (b)) first_##serial = (a), second_##serial = (b);                                     \
		first_##serial beats second_##serial ? first_##serial : second_##serial;                               \
	})

/* Scope-exit cleanup: `AUTO_FREE char *text = ...`, `AUTO_CLOSE int fd = ...` (negative: nothing to close). */
#define AUTO_FREE __attribute__((cleanup(cleanup_free)))
#define AUTO_CLOSE __attribute__((cleanup(cleanup_close)))

/* Holds `mutex` until the end of the enclosing block. */
#define LOCKED(mutex) LOCKED_ON_LINE(mutex, __LINE__)
#define LOCKED_ON_LINE(mutex, line) LOCKED_AS(mutex, line)
#define LOCKED_AS(mutex, line)                                                                                         \
	UNUSED __attribute__((cleanup(cleanup_unlock))) pthread_mutex_t *held_##line = lock_and_return(mutex)

static inline void cleanup_free(void *pointer)
{
	free(*(void **)pointer);
}

void cleanup_close(const int *fd);

static inline pthread_mutex_t *lock_and_return(pthread_mutex_t *mutex)
{
	pthread_mutex_lock(mutex);
	return mutex;
}

static inline void cleanup_unlock(pthread_mutex_t **mutex)
{
	pthread_mutex_unlock(*mutex);
}

static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
	return value / unit * unit;
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
	return round_down(value + unit - 1, unit);
}

/* `a - b`, or 0 where that would be negative. */
static inline uint64_t less_or_zero(uint64_t a, uint64_t b)
{
	return a > b ? a - b : 0;
}

/* Makes room for one more element. Returns the array, or NULL with the old one untouched. */
void *array_grow(void *array, size_t *capacity, size_t count, size_t size);

/* The monotonic clock. */
int64_t clock_now(void);
void clock_sleep(int64_t duration);

/* Waits on `cond` until `deadline`, a clock_now() time. Returns false once the deadline has passed. */
bool cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline);

/* Takes `mutex`, or returns false once it has waited for `patience`. */
MUST_CHECK bool mutex_lock_within(pthread_mutex_t *mutex, int64_t patience);

/* Starts a joinable thread with a name (15 bytes at most) and asynchronous signals blocked. 0 or a negative errno. */
MUST_CHECK int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

/* Why something failed, in words for the user: the cause and the way out, with no program name and no newline. */
struct error {
	char text[1024];
};

/* Fills `error`, which may be NULL, and returns `code`: `return error_set(error, -ENOENT, "...")`. */
PRINTF(3, 4) int error_set(struct error *error, int code, const char *format, ...);

/* Copies `text` so that it is safe to show on one line of a terminal or a log: control characters, backslashes and
 * bytes that are not UTF-8 become \xNN. Truncates to fit `size`. Returns `out`. */
char *text_escape(char *out, size_t size, const char *text);

/* The length of the well-formed UTF-8 sequence that starts `text`, or 0 if there is none. */
size_t utf8_length(const char *text);

/* In place of aligned_alloc(), which some builds of jemalloc leave to the C library although they replace free(). */
static inline void *allocate_aligned(size_t alignment, size_t size)
{
	void *memory;

	return posix_memalign(&memory, alignment, size) == 0 ? memory : NULL;
}

/* What follows `directory` in `path`: "" or something that starts with "/". NULL if `path` is not at or below it. */
const char *path_below(const char *path, const char *directory);
