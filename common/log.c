#include "common/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

static const struct {
	int priority;
	const char *prefix;
} levels[] = {
	[LEVEL_ERROR] = {LOG_ERR, ""},
	[LEVEL_WARNING] = {LOG_WARNING, "warning: "},
	[LEVEL_INFO] = {LOG_INFO, ""},
	[LEVEL_DEBUG] = {LOG_DEBUG, "debug: "},
};

static _Atomic enum log_level threshold = LEVEL_INFO;
static atomic_bool to_syslog;

void log_set_level(enum log_level level)
{
	threshold = level;
}

void log_use_syslog(void)
{
	openlog(program_invocation_short_name, LOG_PID, LOG_DAEMON);
	to_syslog = true;
}

/* JOURNAL_STREAM is inherited by programs whose output goes elsewhere, so it has to match the descriptor. */
static bool stderr_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat status;
	char *end;

	if (!stream || fstat(STDERR_FILENO, &status) < 0)
		return false;
	return strtoull(stream, &end, 10) == status.st_dev && *end == ':' &&
	       strtoull(end + 1, NULL, 10) == status.st_ino;
}

/* Rate-limits messages by their format string. Returns false to drop this one; otherwise `left_out` is how many were
 * dropped before it. Takes no lock, as a forked child logs too. Formats that hash alike share one limit. */
static bool is_within_ration(const char *format, unsigned *left_out)
{
	enum { PLACES = 1021, BURST = 1000 };
	static struct {
		_Atomic int64_t repaid_at;
		atomic_uint left_out;
	} rations[PLACES];
	size_t place = (uintptr_t)format % PLACES;
	int64_t now = clock_now(), repaid_at = MAX(rations[place].repaid_at, now);

	if (repaid_at - now > BURST * SECOND) {
		rations[place].left_out++;
		return false;
	}
	rations[place].repaid_at = repaid_at + SECOND;
	*left_out = atomic_exchange(&rations[place].left_out, 0);
	return true;
}

void log_line(enum log_level level, const char *format, ...)
{
	char raw[2048], line[4096];
	va_list arguments;
	int saved = errno;
	unsigned left_out = 0;

	if (level > threshold || (level != LEVEL_DEBUG && !is_within_ration(format, &left_out)))
		return;
	va_start(arguments, format);
	vsnprintf(raw, sizeof(raw), format, arguments);
	va_end(arguments);
	if (left_out)
		snprintf(raw + strlen(raw), sizeof(raw) - strlen(raw), " (and %u more of this kind)", left_out);
	text_escape(line, sizeof(line), raw);
	if (to_syslog)
		syslog(levels[level].priority, "%s", line);
	else if (stderr_is_journal())
		fprintf(stderr, "<%d>%s\n", levels[level].priority, line);
	else
		fprintf(stderr, "%s: %s%s\n", program_invocation_short_name, levels[level].prefix, line);
	errno = saved;
}
