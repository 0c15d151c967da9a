#include "daemon/process/launcher.h"

#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef HAVE_SYSTEMD
#include <systemd/sd-daemon.h>
#endif

static int ready_pipe = -1;
static volatile sig_atomic_t child;

static void pass_on(int signal)
{
	kill(child, signal);
}

static _Noreturn void await_child(pid_t pid, int pipe)
{
	char byte;

	child = pid;
	signal(SIGINT, pass_on);
	signal(SIGTERM, pass_on);
	if (TEMP_FAILURE_RETRY(read(pipe, &byte, 1)) == 1)
		_exit(EXIT_SUCCESS);
	waitpid(pid, NULL, 0);
	_exit(EXIT_FAILURE);
}

static int go_to_background(struct error *error)
{
	int ends[2];
	pid_t pid = pipe2(ends, O_CLOEXEC) < 0 ? -1 : fork();

	if (pid < 0)
		return error_set(error, -errno, "cannot start a process: %m");
	close(ends[pid > 0]);
	if (pid > 0)
		await_child(pid, ends[0]);
	ready_pipe = ends[1];
	setsid();
	return 0;
}

int launcher_tidy_descriptors(struct error *error)
{
	closefrom(STDERR_FILENO + 1);
	/* A tier's file that got the number of a closed stream would receive the log. */
	for (int fd = 0; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
			return error_set(error, -errno, "cannot open /dev/null: %m");
	return 0;
}

int launcher_leave(bool background, struct error *error)
{
	struct rlimit files;

	if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	if (chdir("/") < 0)
		return error_set(error, -errno, "cannot change to /: %m");
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	signal(SIGCHLD, SIG_DFL);
	return background ? go_to_background(error) : 0;
}

void launcher_signals(sigset_t *signals)
{
	sigemptyset(signals);
	sigaddset(signals, SIGHUP);
	sigaddset(signals, SIGINT);
	sigaddset(signals, SIGTERM);
	sigaddset(signals, SIGUSR2);
}

void launcher_drop_streams(void)
{
	AUTO_CLOSE int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	log_use_syslog();
	for (int fd = 0; null >= 0 && fd <= STDERR_FILENO; fd++)
		dup2(null, fd);
}

void launcher_ready(void)
{
	launcher_notify("READY=1");
	if (ready_pipe < 0)
		return;
	launcher_drop_streams();
	if (write(ready_pipe, "", 1) < 0)
		log_debug("no one waited for the mount: %m");
	close(ready_pipe);
	ready_pipe = -1;
}

void launcher_notify(UNUSED const char *state)
{
#ifdef HAVE_SYSTEMD
	sd_notify(false, state);
#endif
}

int64_t launcher_watchdog_period(void)
{
#ifdef HAVE_SYSTEMD
	uint64_t limit;

	if (sd_watchdog_enabled(false, &limit) > 0)
		return (int64_t)limit * MICROSECOND / 4;
#endif
	return 0;
}
