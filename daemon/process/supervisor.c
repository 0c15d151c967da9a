/* Invariants:
 *  1. One worker at a time opens the volume: ORDER_OPEN goes out only after the last one was reaped.
 *  2. Requests are resent after that too, and before the new worker reads any.
 *  3. Callers block while no worker serves, so every stage between two workers has a deadline. Past it, the
 *     supervisor exits, which fails their calls and leaves a dead mount.
 *  4. A worker that dies is replaced by the same program, even if the file has since changed. Only an upgrade
 *     looks at the path again, and if that program fails to serve, the former one returns. */
#include "daemon/process/supervisor.h"

#include "common/mounts.h"
#include "daemon/fuse/wire.h"
#include "daemon/process/block_device.h"
#include "daemon/process/child.h"
#include "daemon/process/launcher.h"
#include "daemon/process/mountpoint.h"
#include "daemon/process/service.h"
#include "daemon/process/worker.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/major.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#define RESUME_LIMIT (60 * SECOND) /* for a new worker to serve */
#define LEAVE_LIMIT (10 * SECOND)  /* for an old one to finish its requests */
#define UNMOUNT_LIMIT (2 * SECOND) /* for the mount's users to go away */
#define SHORT_LIFE (10 * SECOND)

/* How many workers in a row may have a short life. SIGKILL comes from outside, and says less about the next one. */
enum { MAX_CRASHES = 5, MAX_KILLS = 50, RUNNING = -1 };

struct supervisor {
	const struct options *options;
	struct handover *handover;
	const char *program;
	int handover_fd, memory_fd, signal_fd;
	int fuse_fd;	  /* -1 until mounted */
	int program_fd;	  /* of the last worker that served */
	int candidate_fd; /* of an upgrade under way, or -1 */

	struct child worker;
	struct child successor; /* of an upgrade, until the worker has left */
	unsigned crashes, kills;
	bool served; /* a worker has served requests at some time */

	pid_t probe;
	int64_t next_probe; /* 0: none is due */
	bool announced;

	int64_t stop_deadline; /* 0 until asked to stop */
	pid_t detacher;
	int64_t next_detach;
	bool detached;
	int status; /* RUNNING, or the exit status */
};

PRINTF(2, 3) static void give_up(struct supervisor *self, const char *format, ...)
{
	char cause[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	if (self->fuse_fd < 0)
		log_error("%s", cause);
	else
		log_error("%s; %s stays a dead mount until keigofs is started again or it is unmounted", cause,
			  self->handover->mountpoint);
	self->status = EXIT_FAILURE;
}

static bool is_connected(const struct supervisor *self)
{
	struct pollfd device = {.fd = self->fuse_fd};

	return self->fuse_fd >= 0 && poll(&device, 1, 0) == 0;
}

static void start_worker(struct supervisor *self)
{
	int result = child_start(&self->worker, self->program_fd, self->handover_fd, self->handover->mountpoint);

	if (result < 0)
		give_up(self, "cannot start a worker: %s", strerror(-result));
	else if (self->fuse_fd >= 0)
		self->worker.deadline = clock_now() + RESUME_LIMIT;
}

static void end_upgrade(struct supervisor *self)
{
	cleanup_close(&self->candidate_fd);
	self->candidate_fd = -1;
}

static void start_upgrade(struct supervisor *self)
{
	if (self->candidate_fd >= 0 || self->stop_deadline || !self->served) {
		log_warning("not upgraded: keigofs is starting, stopping or already upgrading");
		return;
	}
	self->candidate_fd = open(self->program, O_PATH | O_CLOEXEC);
	int result = self->candidate_fd < 0 ? -errno
					    : child_start(&self->successor, self->candidate_fd, self->handover_fd,
							  self->handover->mountpoint);
	if (result < 0) {
		log_error("not upgraded: %s: %s", self->program, strerror(-result));
		end_upgrade(self);
		return;
	}
	self->successor.deadline = clock_now() + RESUME_LIMIT;
}

static int connect_kernel(struct supervisor *self, struct error *error)
{
	struct handover *handover = self->handover;
	const char *source = *handover->file ? handover->file : "keigofs";
	int fd = mountpoint_attach(handover->mountpoint, source, self->options->block_device,
				   self->options->mount_options, error);

	if (fd < 0)
		return fd;
	self->fuse_fd = fd;
	bool block_syncfs;
	int result = handshake_answer(fd, handover->stacked, &handover->terms, &block_syncfs, error);
	if (result < 0)
		return result;
	handover->device = mountpoint_device(handover->mountpoint);
	handover->max_transfer = HANDSHAKE_MAX_TRANSFER;
	handover->hears_syncs = block_syncfs && major(handover->device) == LOOP_MAJOR;
	return 0;
}

static void dismiss(struct child *worker, int64_t deadline)
{
	message_send(worker->channel, ORDER_LEAVE, -1);
	worker->stage = CHILD_LEAVING;
	worker->deadline = deadline;
}

static void let_serve(struct supervisor *self)
{
	struct error error;

	if (self->fuse_fd < 0) {
		if (connect_kernel(self, &error) < 0) {
			log_error("%s", error.text);
			dismiss(&self->worker, 0);
			return;
		}
	} else if (self->handover->terms.can_resend && wire_resend(self->fuse_fd) < 0 && is_connected(self)) {
		give_up(self, "the kernel did not resend the unanswered requests");
		return;
	}
	message_send(self->worker.channel, ORDER_SERVE, self->fuse_fd);
	self->worker.stage = CHILD_STARTING;
}

static void note_serving(struct supervisor *self)
{
	self->worker.stage = CHILD_SERVING;
	self->worker.deadline = 0;
	if (!self->served) {
		self->served = true;
		self->next_probe = clock_now();
	} else if (self->candidate_fd >= 0 && !self->successor.pid) {
		dup3(self->candidate_fd, self->program_fd, O_CLOEXEC);
		end_upgrade(self);
		log_info("upgraded: worker %d runs %s", self->worker.pid, self->program);
	} else {
		log_info("worker %d has taken over", self->worker.pid);
	}
}

static void take_report(struct supervisor *self, struct child *child)
{
	AUTO_CLOSE int fd = -1;
	enum message report = message_receive(child->channel, &fd);

	if (report == MESSAGE_NONE) {
		close(child->channel);
		child->channel = -1;
	} else if (report == REPORT_LOADED) {
		child->stage = CHILD_LOADED;
	} else if (report == REPORT_OPENED) {
		let_serve(self);
	} else if (report == REPORT_SERVING) {
		note_serving(self);
	}
}

static bool keeps_dying(struct supervisor *self, int status, int64_t life)
{
	if (life > SHORT_LIFE)
		self->crashes = self->kills = 0;
	if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL)
		return ++self->kills >= MAX_KILLS;
	return ++self->crashes >= MAX_CRASHES;
}

static void replace_worker(struct supervisor *self)
{
	self->handover->restarts++;
	if (!self->successor.pid) {
		start_worker(self);
		return;
	}
	self->worker = self->successor;
	self->worker.deadline = clock_now() + RESUME_LIMIT;
	self->successor = NO_CHILD;
}

/* The mount point is gone, but the kernel still has the mount: in a container, as a bind mount, or for open files. */
static void report_cut_off(struct supervisor *self)
{
	struct mount mount;
	pid_t holder = mounts_find_holder(self->handover->device, &mount);

	if (holder)
		log_error(
			"stopped while process %d still has the volume at %s, in a container or as a bind mount; it is "
			"cut off until that is mounted anew",
			holder, mount.point);
	else
		log_error(
			"stopped while the volume was still in use away from %s, as in a container; those programs are "
			"cut off",
			self->handover->mountpoint);
	self->status = EXIT_FAILURE;
}

static void worker_ended(struct supervisor *self, const struct child *worker, int status)
{
	bool orderly = WIFEXITED(status) && (status == 0 || WEXITSTATUS(status) == WORKER_EXIT_REFUSED);
	bool was_candidate = self->candidate_fd >= 0 && !self->successor.pid;
	char end[64];

	if (!orderly && (self->served || !self->stop_deadline))
		log_error("worker %d %s", worker->pid, child_describe_end(end, sizeof(end), status));
	if (was_candidate) {
		log_error("not upgraded: %s could not take over; going back to the former program", self->program);
		end_upgrade(self);
	}
	if (self->detached && is_connected(self) && !self->handover->is_closing)
		report_cut_off(self);
	else if (!self->served || !is_connected(self) || self->detached)
		self->status = status == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
	else if (self->stop_deadline && worker->stage == CHILD_LEAVING && clock_now() >= self->stop_deadline)
		give_up(self, "stopped while files were in use");
	else if (!orderly && worker->stage >= CHILD_STARTING && !self->handover->terms.can_resend)
		give_up(self, "this kernel cannot resend requests to a new worker (Linux 6.9 can)");
	else if (status != 0 && !was_candidate && self->options->no_restart)
		give_up(self, "--no-restart was given");
	else if (status != 0 && keeps_dying(self, status, clock_now() - worker->born))
		give_up(self, "the worker keeps dying");
	else
		replace_worker(self);
}

static void probe_ended(struct supervisor *self, int status)
{
	int64_t period = launcher_watchdog_period();

	self->probe = 0;
	self->next_probe = period ? clock_now() + period : 0;
	if (status == 0)
		launcher_notify("WATCHDOG=1");
	if (self->announced)
		return;
	if (status != 0 && is_connected(self)) {
		give_up(self, "the new mount does not answer: %s", strerror(WEXITSTATUS(status)));
		return;
	}
	self->announced = true;
	launcher_ready();
}

static void reap(struct supervisor *self)
{
	struct child worker = self->worker;
	char end[64];
	int status;

	if (self->probe > 0 && waitpid(self->probe, &status, WNOHANG) > 0)
		probe_ended(self, status);
	if (self->detacher > 0 && waitpid(self->detacher, &status, WNOHANG) > 0) {
		self->detacher = 0;
		self->detached = status == 0;
	}
	if (child_reap(&self->successor, &status)) {
		log_error("not upgraded: %s %s", self->program, child_describe_end(end, sizeof(end), status));
		end_upgrade(self);
	}
	if (child_reap(&self->worker, &status))
		worker_ended(self, &worker, status);
}

static void take_signal(struct supervisor *self)
{
	struct signalfd_siginfo signal;

	if (read(self->signal_fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	if (signal.ssi_signo == SIGCHLD) {
		reap(self);
	} else if (signal.ssi_signo == SIGHUP) {
		kill(self->successor.pid ? self->successor.pid : self->worker.pid, SIGHUP);
	} else if (signal.ssi_signo == SIGUSR2) {
		start_upgrade(self);
	} else if (!self->stop_deadline) {
		launcher_notify("STOPPING=1");
		self->stop_deadline = clock_now() + UNMOUNT_LIMIT;
		if (self->fuse_fd < 0) /* it may be waiting for a tier */
			kill(self->worker.pid, SIGKILL);
	}
}

/* The worker ends by itself once the kernel lets go of the mount. That never happens while the mount is in use, or
 * also shows elsewhere. */
static void advance_stop(struct supervisor *self, int64_t now)
{
	if (!self->detached && self->probe <= 0 && self->detacher <= 0 && now >= self->next_detach) {
		self->detacher = mountpoint_detach(self->handover->mountpoint, self->handover->device);
		self->next_detach = now + 100 * MILLISECOND;
	}
	if (now >= self->stop_deadline && is_connected(self) && !self->handover->is_closing)
		dismiss(&self->worker, now + LEAVE_LIMIT);
}

static void enforce_deadline(struct supervisor *self, struct child *child, int64_t now)
{
	if (!child->deadline || now < child->deadline)
		return;
	if (child->killed && child == &self->worker) {
		give_up(self, "worker %d is stuck in the kernel", child->pid);
		mountpoint_abort(self->handover->mountpoint, self->handover->device);
		return;
	}
	log_error("worker %d takes too long, and is killed", child->pid);
	kill(child->pid, SIGKILL);
	child->killed = true;
	child->deadline = now + LEAVE_LIMIT;
}

static void advance(struct supervisor *self)
{
	struct child *worker = &self->worker;
	int64_t now = clock_now();

	if (worker->stage == CHILD_LOADED) {
		message_send(worker->channel, ORDER_OPEN, self->memory_fd);
		worker->stage = CHILD_OPENING;
	} else if (worker->stage == CHILD_SERVING && self->stop_deadline) {
		advance_stop(self, now);
	} else if (worker->stage == CHILD_SERVING && self->successor.stage == CHILD_LOADED) {
		dismiss(worker, now + (self->handover->terms.can_resend ? LEAVE_LIMIT : RESUME_LIMIT));
		self->successor.deadline = 0;
	}
	if (self->next_probe && now >= self->next_probe && !self->stop_deadline) {
		self->probe = mountpoint_probe(self->handover->mountpoint);
		self->next_probe = self->probe > 0 ? 0 : now + SECOND;
	}
	enforce_deadline(self, &self->successor, now);
	enforce_deadline(self, worker, now);
}

/* The timeout for poll(), in milliseconds. Deadlines are long, and need no precision. */
static int patience(const struct supervisor *self)
{
	if (self->stop_deadline || self->worker.deadline || self->successor.deadline)
		return 100;
	if (self->next_probe)
		return (int)(MIN(MAX(self->next_probe - clock_now(), 0), 60 * SECOND) / MILLISECOND) + 1;
	return -1;
}

/* One event at a time, as each can change what the descriptors stand for. */
static void await_event(struct supervisor *self)
{
	struct pollfd events[] = {
		{self->worker.channel, POLLIN}, {self->successor.channel, POLLIN}, {self->signal_fd, POLLIN}};

	if (poll(events, ARRAY_SIZE(events), patience(self)) <= 0)
		return;
	if (events[0].revents)
		take_report(self, &self->worker);
	else if (events[1].revents)
		take_report(self, &self->successor);
	else
		take_signal(self);
}

int supervisor_run(const struct options *options, struct handover *handover, int handover_fd, const char *program)
{
	sigset_t signals;

	block_device_hold_namespace();
	launcher_signals(&signals);
	sigaddset(&signals, SIGCHLD);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	struct supervisor self = {
		.options = options,
		.handover = handover,
		.program = program,
		.handover_fd = handover_fd,
		.memory_fd = memfd_create("keigofs-service", MFD_CLOEXEC),
		.signal_fd = signalfd(-1, &signals, SFD_CLOEXEC),
		.program_fd = open("/proc/self/exe", O_PATH | O_CLOEXEC),
		.fuse_fd = -1,
		.candidate_fd = -1,
		.worker = NO_CHILD,
		.successor = NO_CHILD,
		.status = RUNNING,
	};

	if (self.memory_fd < 0 || self.signal_fd < 0 || self.program_fd < 0 ||
	    ftruncate(self.memory_fd, SERVICE_MEMORY_SIZE) < 0)
		give_up(&self, "cannot set up the supervisor: %m");
	else
		start_worker(&self);
	while (self.status == RUNNING) {
		await_event(&self);
		if (self.status == RUNNING)
			advance(&self);
	}
	return self.status;
}
