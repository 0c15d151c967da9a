#include "daemon/control/answer.h"

#include "common/log.h"
#include "daemon/control/describe.h"
#include "daemon/control/freezing.h"
#include "daemon/control/sync.h"
#include "daemon/move/user_request.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

struct task {
	const struct verb *verb;
	struct volume *volume;
	struct session *session;
	struct protocol_request request;

	int unreported; /* the error that kept a finding from the client */
	json_t *result;
	struct error error;
};

enum need { NEVER, MAYBE, ALWAYS };

struct verb {
	const char *name;
	int (*run)(struct task *task);
	int (*ask_mover)(struct volume *volume, struct request *request);
	enum need paths, tier;
	bool logged;
};

static int run_status(struct task *task)
{
	AUTO_FREE struct volume_report *report = calloc(1, sizeof(*report));
	int result = report ? report_volume(task->volume, report) : -ENOMEM;

	if (result == 0)
		task->result = describe_volume(report);
	return result;
}

static int send_file(void *context, const struct file_report *file)
{
	return session_item(context, describe_file(file));
}

static int run_files(struct task *task)
{
	for (size_t i = 0; i < task->request.path_count; i++) {
		const char *path = task->request.paths[i];
		int result = report_files(task->volume, path, send_file, task->session);

		if (result < 0)
			return error_set(&task->error, result, "%s%s: %s", report_mountpoint(task->volume), path,
					 strerror(-result));
	}
	task->result = json_object();
	return 0;
}

static int run_upgrade(struct task *task)
{
	AUTO_FREE struct volume_report *report = calloc(1, sizeof(*report));
	int result = report ? report_volume(task->volume, report) : -ENOMEM;

	if (result < 0)
		return result;
	if (report->supervisor <= 0 || kill(report->supervisor, SIGUSR2) < 0)
		return error_set(&task->error, -ESRCH, "the supervisor is gone, so nothing can start a new worker");
	task->result = json_pack("{s:i}", "pid", report->pid);
	return 0;
}

static int send_progress(void *context, uint64_t done, uint64_t total)
{
	struct task *task = context;

	return task->unreported ? task->unreported : session_progress(task->session, done, total);
}

static void send_finding(void *context, const char *path, const char *tier, const char *what, bool repaired)
{
	struct task *task = context;

	if (!task->unreported)
		task->unreported = session_item(task->session, describe_finding(path, tier, what, repaired));
}

static int run_request(struct task *task)
{
	struct request request = {
		.paths = (const char *const *)task->request.paths,
		.path_count = task->request.path_count,
		.tier = task->request.tier[0] ? task->request.tier : NULL,
		.former = task->request.former,
		.duration = task->request.duration,
		.progress = send_progress,
		.finding = send_finding,
		.context = task,
	};
	int result = task->verb->ask_mover(task->volume, &request);

	task->error = request.error;
	task->result = json_pack("{s:I, s:I, s:I, s:I, s:I, s:o}", "files", (json_int_t)request.files, "bytes",
				 (json_int_t)request.bytes, "skipped", (json_int_t)request.skipped, "unchecked",
				 (json_int_t)request.unchecked, "checksummed", (json_int_t)request.checksummed, "note",
				 protocol_text(request.note[0] ? request.note : NULL));
	return result < 0 ? result : task->unreported;
}

/* Not counted among the long requests, which may all be waiting for it. */
static int run_thaw(struct task *task)
{
	struct request request = {0};
	int result = request_thaw(task->volume, &request);

	task->error = request.error;
	task->result = json_object();
	return result;
}

static const struct verb verbs[] = {
	{"status", run_status},
	{"files", run_files, .paths = ALWAYS},
	{"promote", run_request, request_promote, .paths = ALWAYS, .tier = MAYBE},
	{"demote", run_request, request_demote, .paths = ALWAYS, .tier = MAYBE},
	{"pin", run_request, request_pin, .paths = ALWAYS, .tier = ALWAYS, .logged = true},
	{"unpin", run_request, request_unpin, .paths = ALWAYS, .logged = true},
	{"repin", run_request, request_repin, .tier = ALWAYS, .logged = true},
	{"wait", run_request, request_wait},
	{"drain", run_request, request_drain, .tier = ALWAYS, .logged = true},
	{"undrain", run_request, request_undrain, .tier = ALWAYS, .logged = true},
	{"claim", run_request, request_claim, .tier = ALWAYS, .logged = true},
	{"scrub", run_request, request_scrub, .paths = MAYBE},
	{"sync", run_request, request_sync},
	{"freeze", run_request, request_freeze, .logged = true},
	{"thaw", run_thaw, .logged = true},
	{"reload", run_request, request_reload, .logged = true},
	{"upgrade", run_upgrade, .logged = true},
};

static int check_need(struct task *task, enum need need, bool given, const char *what)
{
	if (need == (given ? NEVER : ALWAYS))
		return error_set(&task->error, -EINVAL, "%s %s \"%s\"", task->verb->name, given ? "takes no" : "needs",
				 what);
	return 0;
}

static int choose_verb(struct task *task)
{
	for (size_t i = 0; i < ARRAY_SIZE(verbs); i++)
		if (strcmp(verbs[i].name, task->request.command) == 0)
			task->verb = &verbs[i];
	if (!task->verb)
		return error_set(&task->error, -EOPNOTSUPP, "keigofs " KEIGOFS_VERSION " has no command \"%s\"",
				 task->request.command);
	int result = check_need(task, task->verb->paths, task->request.path_count, "paths");
	return result < 0 ? result : check_need(task, task->verb->tier, task->request.tier[0], "tier");
}

static int run_verb(struct answerer *answerer, struct task *task)
{
	const struct protocol_request *request = &task->request;
	int result;

	if (task->verb->logged)
		log_info("user %u asks: %s%s%s%s%s%s", task->session->uid, request->command,
			 request->path_count ? " " : "", request->path_count ? request->paths[0] : "",
			 request->path_count > 1 ? " and more" : "", request->tier[0] ? ", tier " : "", request->tier);
	if (!task->verb->ask_mover)
		return task->verb->run(task);
	if (answerer->long_requests++ < MAX_LONG_REQUESTS)
		result = task->verb->run(task);
	else
		result = error_set(&task->error, -EBUSY, "%d requests are under way already; wait for one to end",
				   MAX_LONG_REQUESTS);
	answerer->long_requests--;
	return result;
}

void answer(struct answerer *answerer, struct session *session)
{
	struct task task = {.volume = answerer->volume, .session = session};
	int result = session_receive(session, &task.request, &task.error);

	if (result == 0)
		result = choose_verb(&task);
	if (result == 0)
		result = run_verb(answerer, &task);
	session_finish(session, result, task.result, &task.error);
	protocol_request_clear(&task.request);
}
