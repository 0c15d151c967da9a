#include "profiler/session.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { EXIT_NOT_FOUND = 127 };

static const int64_t PROGRESS_INTERVAL = 100 * MILLISECOND;

/* A signal that is ignored, as under nohup, stays so. */
static sigset_t held_signals(void)
{
	static const int endings[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGPIPE};
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
		struct sigaction action;

		if (sigaction(endings[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
			sigaddset(&signals, endings[i]);
	}
	return signals;
}

void session_begin(struct session *session)
{
	sigset_t signals = held_signals();

	pthread_sigmask(SIG_BLOCK, &signals, &session->old_mask);
}

void session_end(struct session *session)
{
	pthread_sigmask(SIG_SETMASK, &session->old_mask, NULL);
	if (session->signal)
		raise(session->signal);
}

void session_step(struct session *session, double seconds, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(session->activity, sizeof(session->activity), format, arguments);
	va_end(arguments);
	session->seconds_before += session->step_seconds;
	session->step_seconds = seconds;
	session->step_start = clock_now();
}

/* Shows the progress, then waits for `duration`, a child's end or an interruption, whichever comes first. */
static int pause_once(struct session *session, int64_t duration, struct error *error)
{
	double in_step = MIN((double)(clock_now() - session->step_start) / SECOND, session->step_seconds);
	struct timespec timeout = {.tv_nsec = MIN(MAX(duration, 0), PROGRESS_INTERVAL)};
	sigset_t signals = held_signals();

	session->progress(session->context, session->activity, MIN(session->seconds_before + in_step, session->seconds),
			  session->seconds);

	int signal = sigtimedwait(&signals, NULL, &timeout);

	if (signal > 0 && signal != SIGCHLD)
		session->signal = signal;
	return session->signal ? error_set(error, -EINTR, "interrupted") : 0;
}

int session_wait(struct session *session, int64_t duration, struct error *error)
{
	int64_t deadline = clock_now() + duration;
	int result;

	do
		result = pause_once(session, deadline - clock_now(), error);
	while (result == 0 && clock_now() < deadline);
	return result;
}

static _Noreturn void become(const struct session *session, const char *const *argv, int out, int messages)
{
	/* Its own process group keeps the terminal's signals from the child, so that only this process ends it. */
	if (setpgid(0, 0) == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && dup2(out, STDOUT_FILENO) >= 0 &&
	    dup2(messages, STDERR_FILENO) >= 0) {
		pthread_sigmask(SIG_SETMASK, &session->old_mask, NULL);
		execvp(argv[0], (char *const *)argv);
	}
	_exit(errno == ENOENT ? EXIT_NOT_FOUND : 1);
}

static int await_child(struct session *session, pid_t child, int *status, struct error *error)
{
	for (pid_t ended; (ended = waitpid(child, status, WNOHANG)) != child;) {
		int result = ended < 0 ? error_set(error, -errno, "waitpid: %s", strerror(errno))
				       : pause_once(session, PROGRESS_INTERVAL, error);

		if (result == -EINTR) {
			kill(child, SIGKILL);
			waitpid(child, status, 0);
		}
		if (result < 0)
			return result;
	}
	return 0;
}

static char *read_all(int fd)
{
	off_t size = lseek(fd, 0, SEEK_END);
	char *text = size < 0 ? NULL : calloc(1, (size_t)size + 1);

	if (text && pread(fd, text, (size_t)size, 0) != size) {
		free(text);
		return NULL;
	}
	return text;
}

static int explain_failure(const char *program, int status, int messages, struct error *error)
{
	AUTO_FREE char *text = read_all(messages);
	size_t end = text ? strlen(text) : 0;

	if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_NOT_FOUND)
		return error_set(error, -ENOENT, "%s is not installed", program);
	if (WIFSIGNALED(status))
		return error_set(error, -EIO, "%s failed: %s", program, strsignal(WTERMSIG(status)));
	while (end > 0 && strchr("\r\n ", text[end - 1]))
		text[--end] = '\0';
	while (end > 0 && !strchr("\r\n", text[end - 1]))
		end--;
	return error_set(error, -EIO, "%s failed: %s", program, text && text[end] ? text + end : "it gave no reason");
}

int session_run(struct session *session, const char *const *argv, char **output, struct error *error)
{
	AUTO_CLOSE int out = memfd_create("output", MFD_CLOEXEC);
	AUTO_CLOSE int messages = memfd_create("messages", MFD_CLOEXEC);
	pid_t child = out < 0 || messages < 0 ? -1 : fork();
	int status = 0;

	if (child < 0)
		return error_set(error, -errno, "cannot start %s: %s", argv[0], strerror(errno));
	if (child == 0)
		become(session, argv, out, messages);

	int result = await_child(session, child, &status, error);

	if (result < 0)
		return result;
	if (status != 0)
		return explain_failure(argv[0], status, messages, error);
	*output = read_all(out);
	return *output ? 0 : error_set(error, -ENOMEM, "cannot read the output of %s", argv[0]);
}
