#include "common/util.h"

#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

void cleanup_close(const int *fd)
{
	int saved = errno;

	if (*fd >= 0)
		close(*fd);
	errno = saved;
}

int64_t clock_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

static struct timespec to_timespec(int64_t time)
{
	return (struct timespec){.tv_sec = time / SECOND, .tv_nsec = time % SECOND};
}

void clock_sleep(int64_t duration)
{
	struct timespec until = to_timespec(clock_now() + duration);

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
		continue;
}

bool cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline)
{
	struct timespec until = to_timespec(deadline);

	return pthread_cond_clockwait(cond, mutex, CLOCK_MONOTONIC, &until) != ETIMEDOUT;
}

/* By the wall clock, because the ThreadSanitizer of GCC 12 does not know pthread_mutex_clocklock(). */
bool mutex_lock_within(pthread_mutex_t *mutex, int64_t patience)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	struct timespec until = to_timespec(now.tv_sec * SECOND + now.tv_nsec + patience);
	return pthread_mutex_timedlock(mutex, &until) == 0;
}

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
	static const int faults[] = {SIGBUS, SIGSEGV, SIGFPE, SIGILL, SIGABRT};
	sigset_t blocked, previous;

	sigfillset(&blocked);
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		sigdelset(&blocked, faults[i]);
	pthread_sigmask(SIG_SETMASK, &blocked, &previous);
	int result = pthread_create(thread, NULL, run, argument);
	pthread_sigmask(SIG_SETMASK, &previous, NULL);
	if (result == 0)
		pthread_setname_np(*thread, name);
	return -result;
}

int error_set(struct error *error, int code, const char *format, ...)
{
	va_list arguments;

	if (!error)
		return code;
	va_start(arguments, format);
	vsnprintf(error->text, sizeof(error->text), format, arguments);
	va_end(arguments);
	return code;
}

size_t utf8_length(const char *text)
{
	static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
	const unsigned char *bytes = (const unsigned char *)text;

	if (bytes[0] < 0x80)
		return 1;
	if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
		return 0;
	size_t length = 2 + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
	uint32_t point = bytes[0] & (0x7fU >> length);
	for (size_t i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		point = point << 6 | (bytes[i] & 0x3f);
	}
	bool surrogate = point >= 0xd800 && point <= 0xdfff;
	return point >= smallest[length] && point <= 0x10ffff && !surrogate ? length : 0;
}

static bool is_control(const unsigned char *bytes)
{
	return bytes[0] < 0x20 || bytes[0] == 0x7f || (bytes[0] == 0xc2 && bytes[1] < 0xa0);
}

char *text_escape(char *out, size_t size, const char *text)
{
	size_t used = 0;

	while (*text) {
		size_t length = utf8_length(text);
		bool plain = length && *text != '\\' && !is_control((const unsigned char *)text);

		if (used + (plain ? length : 4) >= size)
			break;
		if (plain) {
			memcpy(out + used, text, length);
			used += length;
			text += length;
		} else {
			used += snprintf(out + used, size - used, "\\x%02x", (unsigned char)*text++);
		}
	}
	out[used] = '\0';
	return out;
}

void *array_grow(void *array, size_t *capacity, size_t count, size_t size)
{
	if (count < *capacity)
		return array;
	size_t wanted = MAX(2 * count, 8);
	void *grown = reallocarray(array, wanted, size);
	if (grown)
		*capacity = wanted;
	return grown;
}

const char *path_below(const char *path, const char *directory)
{
	size_t length = strlen(directory);

	if (strcmp(directory, "/") == 0)
		return strcmp(path, "/") == 0 ? "" : path;
	if (strncmp(path, directory, length) != 0 || (path[length] && path[length] != '/'))
		return NULL;
	return path + length;
}
