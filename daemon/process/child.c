#include "daemon/process/child.h"

#include "common/log.h"
#include "daemon/process/worker.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

static _Noreturn void become_worker(pid_t supervisor, int program_fd, int handover_fd, int channel,
				    const char *mountpoint)
{
	enum { CHANNEL_FD = WORKER_HANDOVER_FD + 1 };
	char number[16];
	const char *words[] = {"keigofs", "--worker", number, mountpoint, NULL};

	snprintf(number, sizeof(number), "%d", WORKER_HANDOVER_FD);
	/* Any of the three may have a number that is about to be taken. */
	program_fd = fcntl(program_fd, F_DUPFD_CLOEXEC, CHANNEL_FD + 1);
	handover_fd = fcntl(handover_fd, F_DUPFD_CLOEXEC, CHANNEL_FD + 1);
	channel = fcntl(channel, F_DUPFD_CLOEXEC, CHANNEL_FD + 1);
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == supervisor &&
	    dup2(handover_fd, WORKER_HANDOVER_FD) >= 0 && dup2(channel, CHANNEL_FD) >= 0)
		fexecve(program_fd, (char *const *)words, environ);
	log_error("cannot execute a worker: %m");
	_exit(WORKER_EXIT_REFUSED);
}

int child_start(struct child *child, int program_fd, int handover_fd, const char *mountpoint)
{
	pid_t supervisor = getpid();
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
		return -errno;
	AUTO_CLOSE int far_end = ends[1];
	pid_t pid = fork();
	if (pid == 0)
		become_worker(supervisor, program_fd, handover_fd, far_end, mountpoint);
	if (pid < 0) {
		cleanup_close(&ends[0]);
		return -errno;
	}
	*child = (struct child){.pid = pid, .channel = ends[0], .born = clock_now()};
	return 0;
}

bool child_reap(struct child *child, int *status)
{
	if (!child->pid || waitpid(child->pid, status, WNOHANG) != child->pid)
		return false;
	cleanup_close(&child->channel);
	*child = NO_CHILD;
	return true;
}

char *child_describe_end(char *out, size_t size, int status)
{
	if (WIFSIGNALED(status))
		snprintf(out, size, "died of signal %d (%s)", WTERMSIG(status), strsignal(WTERMSIG(status)));
	else
		snprintf(out, size, "exited with status %d", WEXITSTATUS(status));
	return out;
}
