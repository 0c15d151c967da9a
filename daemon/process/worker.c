#include "daemon/process/worker.h"

#include "common/mounts.h"
#include "common/task.h"
#include "daemon/fuse/loop.h"
#include "daemon/fuse/wire.h"
#include "daemon/process/block_device.h"
#include "daemon/process/handover.h"
#include "daemon/process/launcher.h"
#include "daemon/process/mountpoint.h"
#include "daemon/process/service.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <linux/magic.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/vfs.h>
#include <unistd.h>

#define CLOSE_PATIENCE (30 * SECOND) /* of an umount, once everything is durable */

enum { MALLOC_ARENAS = 4, LARGEST_HEAP_BLOCK = 1 << 20 };

struct worker {
	struct handover *handover;
	int channel;
	char *lost[MAX_TIERS];
	struct service *service;
	struct connection connection;
	struct fuse_session *session;

	/* The settings that are applied here, as last read; the service serialises reloads. */
	enum log_level read_log_level;
	int64_t read_busy_poll;
	_Atomic int64_t busy_poll;
};

static int load(struct worker *worker, unsigned index, struct config **config, struct error *error)
{
	int result = handover_config(worker->handover, index, config, error);

	if (result < 0)
		return result;
	worker->read_log_level = (*config)->log_level;
	worker->read_busy_poll = (*config)->busy_poll;
	return 0;
}

static void apply(struct worker *worker)
{
	log_set_level(worker->read_log_level);
	worker->busy_poll = worker->read_busy_poll;
}

static int reread(void *context, struct config **config, struct error *error)
{
	struct worker *worker = context;
	struct handover *handover = worker->handover;
	unsigned spare = !handover->accepted;
	size_t length = 0;

	if (!*handover->file)
		return error_set(error, -EINVAL, "there is no file to reload, as the tiers were given by --tier");
	int result = config_read(handover->file, handover->texts[spare].bytes, &length, error);
	if (result < 0)
		return result;
	handover->texts[spare].length = length;
	result = load(worker, spare, config, error);
	if (result == 0 && (result = mountpoint_check_apart(handover->mountpoint, *config, error)) < 0) {
		config_destroy(*config);
		*config = NULL;
	}
	return result;
}

static void accepted(void *context)
{
	struct worker *worker = context;

	worker->handover->accepted = !worker->handover->accepted;
	apply(worker);
}

static bool has_stacked_tier(const struct config *config)
{
	struct statfs status;

	for (const struct tier_config *tier = config->tiers; tier < config->tiers + config->tier_count; tier++)
		for (unsigned i = 0; i < tier->path_count; i++)
			if (statfs(tier->paths[i], &status) == 0 &&
			    (status.f_type == OVERLAYFS_SUPER_MAGIC || status.f_type == ECRYPTFS_SUPER_MAGIC))
				return true;
	return false;
}

/* Returns the descriptor that comes with `order`. */
static int report_and_await(struct worker *worker, enum message report, enum message order)
{
	int fd;

	message_send(worker->channel, report, -1);
	return message_receive(worker->channel, &fd) == order && fd >= 0 ? fd : -ECANCELED;
}

/* Runs while the predecessor still serves, so a release that cannot take over disturbs nothing. */
static int prepare(struct worker *worker, int handover_fd, struct error *error)
{
	struct config *config;

	worker->handover = handover_adopt(handover_fd, error);
	close(handover_fd);
	if (!worker->handover)
		return -EPROTO;
	if (worker->handover->background && worker->handover->device)
		log_use_syslog();
	if (worker->handover->device && !(worker->handover->terms.flags & FUSE_POSIX_ACL))
		return error_set(error, -EPROTO, "this mount would not enforce ACLs; unmount and mount again");
	int result = load(worker, worker->handover->accepted, &config, error);
	config_destroy(config);
	if (result == 0)
		result = failures_check_map(&worker->handover->failures, error);
	return result < 0 ? result : report_and_await(worker, REPORT_LOADED, ORDER_OPEN);
}

static int open_service(struct worker *worker, int memory_fd, struct error *error)
{
	struct handover *handover = worker->handover;
	struct service_options options = {
		.reread = reread,
		.accepted = accepted,
		.reread_context = worker,
		.mountpoint = handover->mountpoint,
		.memory_fd = memory_fd,
		.failures = &handover->failures,
		.resuming = handover->restarts > 0,
		.lost = worker->lost,
		.lost_count = handover->lost_count,
		.ignore_mismatch = handover->ignore_mismatch,
	};
	int result = load(worker, handover->accepted, &options.config, error);

	if (result < 0)
		return result;
	apply(worker);
	for (unsigned i = 0; i < handover->lost_count; i++)
		worker->lost[i] = handover->lost[i];
	if (!options.resuming)
		handover->stacked = has_stacked_tier(options.config);
	return service_create(&options, &worker->service, error);
}

/* The kernel passes "-o sync" on with each write that it sends here, but not with one that it makes itself. */
static void heed_sync_option(struct worker *worker)
{
	struct mount mount;

	if (mounts_find(worker->handover->mountpoint, &mount) < 0 || mount.device != worker->handover->device ||
	    !mount.is_sync)
		return;
	worker->connection.is_sync = true;
	worker->connection.no_passthrough = "it would not honour \"-o sync\"";
}

static int connect_service(struct worker *worker, struct loop **loop, struct error *error)
{
	int fuse_fd = report_and_await(worker, REPORT_OPENED, ORDER_SERVE);
	const struct terms *terms = &worker->handover->terms;

	if (fuse_fd < 0)
		return fuse_fd;
	worker->connection = (struct connection){
		.fd = fuse_fd,
		.no_passthrough = *terms->no_passthrough ? terms->no_passthrough : NULL,
		.syncs_eagerly = !worker->handover->hears_syncs,
		.can_resend = terms->can_resend,
		.maps_uncached = handshake_maps_uncached(terms),
		.supervisor = getppid(),
		.restarts = worker->handover->restarts,
	};
	heed_sync_option(worker);
	worker->session = handshake_resume(fuse_fd, terms, service_operations(), worker->service);
	if (!worker->session)
		return error_set(error, -EPROTO, "libfuse %s cannot adopt the mount", fuse_pkgversion());
	int result = service_start(worker->service, &worker->connection, error);
	if (result == 0 &&
	    (result = loop_start(worker->session, worker->service, worker->handover->max_transfer, loop)) < 0)
		error_set(error, result, "cannot start a thread: %s", strerror(-result));
	return result;
}

static void take_signal(struct worker *worker, int signal_fd)
{
	struct signalfd_siginfo signal;
	struct error error;

	if (read(signal_fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	if (signal.ssi_signo != SIGHUP)
		kill(worker->connection.supervisor, (int)signal.ssi_signo);
	else if (service_reload(worker->service, &error) < 0)
		log_error("not reloaded: %s", error.text);
}

/* Returns when the connection ends, the supervisor says so, or the service needs a new worker, which the supervisor
 * then starts. The signals have been blocked since the fork. */
static void serve(struct worker *worker, struct loop *loop)
{
	sigset_t signals;

	launcher_signals(&signals);
	AUTO_CLOSE int signal_fd = signalfd(-1, &signals, SFD_CLOEXEC);
	struct pollfd events[] = {{signal_fd, POLLIN}, {worker->channel, POLLIN}, {loop_ended_fd(loop), POLLIN}};

	if (worker->handover->background)
		launcher_drop_streams();
	message_send(worker->channel, REPORT_SERVING, -1);
	while (!events[1].revents && !events[2].revents) {
		loop_set_busy_poll(loop, worker->busy_poll);
		if (poll(events, ARRAY_SIZE(events), 1000) == 0) {
			loop_trim(loop);
			service_look_for_arrivals(worker->service);
			if (service_needs_new_worker(worker->service))
				break;
		} else if (events[0].revents) {
			take_signal(worker, signal_fd);
		}
	}
	service_prepare_to_stop(worker->service);
	loop_await_lull(loop, clock_now() + 2 * SECOND);
}

/* A connection also ends when it is aborted, and programs may then go on writing through passthrough.
 * "umount -f" aborts just before it unmounts, hence the wait. */
static bool is_unmounted(const struct handover *handover)
{
	for (int tries = 0; tries < 20; tries++) {
		if (mountpoint_device(handover->mountpoint) != handover->device)
			return true;
		clock_sleep(10 * MILLISECOND);
	}
	log_error("the connection to the kernel was aborted; %s stays dead until the next start", handover->mountpoint);
	return false;
}

struct closing {
	struct service *service;
	bool unmounted;
	int result;
};

static void destroy_service(void *argument)
{
	struct closing *closing = argument;

	closing->result = service_destroy(closing->service, closing->unmounted) ?: closing->result;
	if (closing->result < 0)
		log_error("the volume was not closed cleanly: %s; the next start recovers it",
			  strerror(-closing->result));
}

/* The umount of a fuseblk waits unkillably for the answer to its DESTROY `request`. That is best given once the tiers
 * are closed, so that they can be unmounted next. But closing waits for a cache disk that hangs, and a cache must not
 * hold up umount. So everything is made durable first, and the answer is given after a time limit at the latest. */
static void close_for_umount(struct closing *closing, int fuse_fd, uint64_t request)
{
	struct task *task = NULL;

	closing->result = service_sync(closing->service);
	int64_t deadline = clock_now() + (service_has_hung_cache(closing->service) ? 0 : CLOSE_PATIENCE);
	if (task_start(&task, destroy_service, closing) < 0)
		destroy_service(closing);
	if (!task_await(task, deadline))
		log_warning("unmounted and synced, but the tiers are not closed yet");
	/* Wait for the kernel to end the connection: the supervisor would replace a worker that left before. */
	if (wire_reply_bare(fuse_fd, request, 0) == 0)
		poll(&(struct pollfd){fuse_fd, 0}, 1, 10 * 1000);
	task_destroy(task);
}

/* `awaiting` is the request of an umount that waits for this, or 0. */
static int close_service(struct worker *worker, bool unmounted, uint64_t awaiting)
{
	struct closing closing = {worker->service, unmounted};

	if (awaiting)
		close_for_umount(&closing, worker->connection.fd, awaiting);
	else
		destroy_service(&closing);
	if (worker->session)
		fuse_session_destroy(worker->session);
	return closing.result;
}

static int finish(struct worker *worker, struct loop *loop)
{
	uint64_t awaiting = loop_unmount_request(loop);
	int end = loop_stop(loop);
	bool unmounted = end == -ENODEV && is_unmounted(worker->handover);

	if (awaiting)
		worker->handover->is_closing = true;
	if (end < 0 && end != -ENODEV)
		log_error("cannot read requests: %s", strerror(-end));
	return close_service(worker, unmounted, awaiting) == 0 && (unmounted || end == 0) ? EXIT_SUCCESS : EXIT_FAILURE;
}

int worker_run(int handover_fd)
{
	struct worker worker = {.channel = handover_fd + 1};
	struct loop *loop = NULL;
	struct error error = {""};

	prctl(PR_SET_NAME, "keigofs"); /* it was executed by descriptor, and named after that */
	fcntl(worker.channel, F_SETFD, FD_CLOEXEC);
	/* By default, malloc keeps freed memory in a heap for each of many threads, and more of it after each large
	 * block. */
	mallopt(M_ARENA_MAX, MALLOC_ARENAS);
	mallopt(M_MMAP_THRESHOLD, LARGEST_HEAP_BLOCK);
	block_device_hold_namespace();
	int result = prepare(&worker, handover_fd, &error);
	if (result >= 0)
		result = open_service(&worker, result, &error);
	bool opened = result == 0;
	if (opened)
		result = connect_service(&worker, &loop, &error);
	if (result == 0) {
		serve(&worker, loop);
		return finish(&worker, loop);
	}
	if (result != -ECANCELED)
		log_error("%s", *error.text ? error.text : strerror(-result));
	if (opened)
		close_service(&worker, worker.handover->restarts == 0, 0);
	return WORKER_EXIT_REFUSED;
}
