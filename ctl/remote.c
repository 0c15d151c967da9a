#include "ctl/remote.h"

#include "common/ioctl.h"
#include "ctl/command.h"
#include "ctl/terminal.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/xattr.h>
#include <unistd.h>

#define DELIVERY_TRIES 3
#define STANDSTILL (5 * SECOND) /* after which the user is told what a request waits for */

double member_number(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

const char *member_text(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

bool member_flag(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

const json_t *status_tier(const json_t *status, const char *name)
{
	const json_t *tier;

	FOR_EACH_MEMBER (tier, status, "tiers")
		if (strcmp(member_text(tier, "name"), name) == 0)
			return tier;
	return NULL;
}

static int path_error(const char *path, int code, struct error *error)
{
	if (code == ENOTCONN)
		return error_set(error, -code, "%s: the mount's daemon has died; start keigofs again", path);
	return error_set(error, -code, "%s: %s", path, strerror(code));
}

static int find_holder(const char *path, char real[PATH_MAX], struct mount *mount, struct error *error)
{
	/* A mount point that is spelt as in the mount table needs no look at the mount, which may hang. */
	if (mounts_find(path, mount) == 0 && strcmp(path, mount->point) == 0) {
		snprintf(real, PATH_MAX, "%s", path);
		return 0;
	}
	if (!realpath(path, real))
		return path_error(path, errno, error);
	int result = mounts_find(real, mount);
	if (result == -ENOENT)
		return error_set(error, result, "%s is not on a keigofs mount", path);
	return result < 0 ? path_error("/proc/self/mountinfo", -result, error) : 0;
}

struct census {
	struct mount *first;
	bool found, several;
	char points[768];
};

static void count_mount(void *context, const struct mount *mount)
{
	struct census *census = context;
	size_t used = strlen(census->points);

	snprintf(census->points + used, sizeof(census->points) - used, "%s%.200s", used ? ", " : "", mount->point);
	if (!census->found)
		*census->first = *mount;
	census->several |= mount->device != census->first->device;
	census->found = true;
}

struct file_search {
	struct stat file;
	struct mount *mount;
	bool found;
};

static void match_file(void *context, const struct mount *mount)
{
	struct file_search *search = context;
	AUTO_JSON json_t *status = NULL;
	struct error ignored;
	struct stat file;

	if (search->found || remote_status(mount, &status, &ignored) < 0 ||
	    stat(member_text(status, "config"), &file) < 0)
		return;
	search->found = file.st_dev == search->file.st_dev && file.st_ino == search->file.st_ino;
	if (search->found)
		*search->mount = *mount;
}

/* The mount table does not name the configuration of a fuseblk, so each daemon is asked for its own. */
static int find_named(const char *name, struct mount *mount, struct error *error)
{
	struct file_search search = {.mount = mount};
	char real[PATH_MAX];
	int result = find_holder(name, real, mount, error);

	if (result != -ENOENT || stat(name, &search.file) < 0 || !S_ISREG(search.file.st_mode))
		return result;
	if (mounts_each(match_file, &search) == 0 && search.found)
		return 0;
	return error_set(error, -ENOENT, "%s is not on a keigofs mount, nor the configuration of one", name);
}

int remote_find(const char *mountpoint, const char *path, struct mount *mount, struct error *error)
{
	struct census census = {.first = mount};
	char real[PATH_MAX];

	if (mountpoint)
		return find_named(mountpoint, mount, error);
	if (path)
		return find_holder(path, real, mount, error);
	int result = mounts_each(count_mount, &census);
	if (result < 0)
		return path_error("/proc/self/mountinfo", -result, error);
	if (!census.found)
		return error_set(error, -ENOENT, "no keigofs volume is mounted");
	if (!census.several || (getcwd(real, sizeof(real)) && mounts_find(real, mount) == 0))
		return 0;
	return error_set(error, -ENOTUNIQ, "several volumes are mounted; choose one with -m: %s", census.points);
}

static char *join(const char *directory, const char *rest)
{
	char *path;

	if (asprintf(&path, "%s%s", *rest && strcmp(directory, "/") == 0 ? "" : directory, rest) < 0)
		path = NULL;
	return or_die(path);
}

int remote_resolve(const struct mount *mount, const char *path, char **inside, struct error *error)
{
	struct mount holder;
	char real[PATH_MAX];
	int result = find_holder(path, real, &holder, error);

	if (result < 0)
		return result;
	if (holder.device != mount->device)
		return error_set(error, -EXDEV, "%s is not on the volume at %s", path, mount->point);
	*inside = join(holder.root, path_below(real, holder.point));
	return 0;
}

char *remote_outside(const struct mount *mount, const char *inside)
{
	const char *rest = path_below(inside, mount->root);

	return rest ? join(mount->point, rest) : or_die(strdup(inside));
}

/* Connects only to a socket that the mount's owner listens on. Returns the descriptor or a negative errno. */
static int connect_to(const char path[SOCKET_PATH_SIZE], uid_t owner)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	struct ucred peer;
	socklen_t size = sizeof(peer);

	memcpy(address.sun_path, path, sizeof(address.sun_path));
	if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0 ||
	    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
		return -errno;
	if (peer.uid != owner && peer.uid != 0)
		return -EPERM;
	int connected = fd;
	fd = -1;
	return connected;
}

/* Tries the usual socket paths first, because asking the mount for the path needs a free thread in the daemon. If they
 * fail during a change of worker, that getxattr() waits for the new one. */
static int connect_daemon(const struct mount *mount, struct error *error)
{
	char directory[SOCKET_PATH_SIZE], path[SOCKET_PATH_SIZE] = "";
	int fd;

	for (unsigned choice = 0; mount_socket_directory(mount, choice, directory); choice++) {
		mount_socket_path(mount, directory, "control", path);
		fd = connect_to(path, mount->owner);
		if (fd >= 0)
			return fd;
	}
	memset(path, 0, sizeof(path));
	if (getxattr(mount->point, KEIGO_XATTR_SOCKET, path, sizeof(path) - 1) < 0)
		return path_error(mount->point, errno, error);
	fd = connect_to(path, mount->owner);
	if (fd == -ENOENT)
		return error_set(
			error, fd,
			"%s: the daemon's socket %s is not there; in a container, pass %.*s in, or run keigoctl "
			"beside the daemon",
			mount->point, path, (int)MAX(basename(path) - path - 1, 0), path);
	if (fd < 0)
		return error_set(error, fd, "%s: cannot reach the daemon at %s: %s", mount->point, path, strerror(-fd));
	return fd;
}

static int format_request(const struct mount *mount, const struct call *call, char **line, struct error *error)
{
	struct protocol_request request = {.paths = or_die(calloc(call->path_count + 1, sizeof(char *))),
					   .duration = call->duration};
	int result = 0;

	snprintf(request.command, sizeof(request.command), "%s", call->command);
	snprintf(request.former, sizeof(request.former), "%s", call->former ? call->former : "");
	if (call->tier && (!call->tier[0] || strlen(call->tier) >= sizeof(request.tier)))
		result = error_set(error, -EINVAL, "there is no tier \"%s\"", call->tier);
	else if (call->tier)
		snprintf(request.tier, sizeof(request.tier), "%s", call->tier);
	for (size_t i = 0; result == 0 && i < call->path_count; i++)
		result = remote_resolve(mount, call->paths[i], &request.paths[request.path_count++], error);
	*line = or_die(result == 0 ? protocol_format_request(&request) : strdup(""));
	protocol_request_clear(&request);
	if (strlen(*line) > PROTOCOL_REQUEST_LIMIT)
		return error_set(error, -EMSGSIZE,
				 "the paths take more than a request's %d bytes; name their directory",
				 PROTOCOL_REQUEST_LIMIT);
	return result;
}

/* A failure is not reported here: a daemon that refuses a client closes without reading, and its reply explains more
 * than EPIPE would. */
static bool send_request(int fd, const char *line)
{
	for (size_t left = strlen(line); left;) {
		ssize_t count = send(fd, line, left, MSG_NOSIGNAL);

		if (count < 0 && errno == EINTR)
			continue;
		if (count < 0)
			return false;
		line += count;
		left -= count;
	}
	return true;
}

/* Returns 1 while there is more to come. */
static int take_message(const struct call *call, const json_t *message, json_t **result, struct error *error)
{
	json_t *body = json_object_get(message, "progress");

	if (body && call->progress)
		progress_update(call->progress, (uint64_t)member_number(body, "done"),
				(uint64_t)member_number(body, "total"));
	body = json_object_get(message, "item");
	if (body && call->item)
		call->item(call->context, body);
	body = json_object_get(message, "error");
	if (body)
		return error_set(error, -MAX((int)member_number(body, "code"), 1), "%s", member_text(body, "message"));
	body = json_object_get(message, "result");
	if (body && result)
		*result = json_incref(body);
	return body ? 0 : 1;
}

/* When a request last got anywhere, and what the user was last told that it waits for. */
struct standstill {
	int64_t since;
	double done;
	struct error said;
};

static void find_obstacle(const struct mount *mount, struct error *obstacle)
{
	AUTO_JSON json_t *status = NULL;

	if (remote_status(mount, &status, obstacle) < 0)
		return;
	const json_t *moves = json_object_get(status, "moves"),
		     *job = json_array_get(json_object_get(moves, "running"), 0);
	const char *problem = json_string_value(json_array_get(json_object_get(status, "problems"), 0));

	if (member_flag(status, "frozen"))
		error_set(obstacle, 0, "the volume is frozen until \"keigoctl thaw\"");
	else if (problem)
		error_set(obstacle, 0, "%s", problem);
	else if (job)
		error_set(obstacle, 0, "the %s of %s to tier \"%s\" has not ended", member_text(job, "kind"),
			  member_text(job, "name"), member_text(job, "to"));
	else if (member_number(moves, "pending") > 0)
		error_set(obstacle, 0, "moves are held back while the database keeps their tier busy");
	else
		error_set(obstacle, 0, "the daemon is still at work, and reports no problem");
}

/* `message` is NULL after a silence. */
static void watch_standstill(const struct mount *mount, const struct call *call, const json_t *message,
			     struct standstill *standstill)
{
	const json_t *progress = json_object_get(message, "progress");
	struct error obstacle;

	if (message && (!progress || member_number(progress, "done") != standstill->done))
		standstill->since = clock_now();
	standstill->done = progress ? member_number(progress, "done") : standstill->done;
	if (clock_now() - standstill->since < STANDSTILL)
		return;
	find_obstacle(mount, &obstacle);
	standstill->since = clock_now();
	if (strcmp(obstacle.text, standstill->said.text) == 0)
		return;
	if (call->progress)
		progress_clear(call->progress);
	command_warn("waiting: %s", obstacle.text);
	standstill->said = obstacle;
}

/* Sets `*unread` if the daemon went away with the request still in its socket, which the kernel reports as a reset. */
static int read_reply(const struct mount *mount, int fd, const struct call *call, json_t **result, bool *unread,
		      struct error *error)
{
	struct line_reader reader = {.limit = PROTOCOL_REPLY_LIMIT};
	struct standstill standstill = {.since = clock_now()};
	int status = 1;

	while (status > 0) {
		const char *line;
		ssize_t length = line_reader_next(&reader, fd, &line);
		AUTO_JSON json_t *message = length > 0 ? json_loadb(line, length, 0, NULL) : NULL;

		*unread |= length == -ECONNRESET;
		if (!call->patience && (message || length == -EAGAIN))
			watch_standstill(mount, call, message, &standstill);
		if (message)
			status = take_message(call, message, result, error);
		else if (length == -EAGAIN && !call->patience)
			continue;
		else if (length == -EAGAIN)
			status = error_set(error, -ETIMEDOUT, "the daemon has not answered for %d s; is it stopped?",
					   (int)(call->patience / SECOND));
		else if (length == 0 || length == -ECONNRESET)
			status = error_set(error, -ECONNRESET, "the daemon went away before it finished; try again");
		else
			status = error_set(error, -EPROTO, "the daemon's reply makes no sense to this keigoctl");
	}
	free(reader.data);
	return status;
}

static int exchange(const struct mount *mount, const struct call *call, const char *line, json_t **result, bool *unread,
		    struct error *error)
{
	struct timeval patience = {.tv_sec = (call->patience ?: SECOND) / SECOND};
	AUTO_CLOSE int fd = connect_daemon(mount, error);

	if (fd < 0)
		return fd;
	if (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) < 0)
		return path_error("the control socket", errno, error);
	*unread = !send_request(fd, line);
	return read_reply(mount, fd, call, result, unread, error);
}

int remote_call(const struct mount *mount, const struct call *call, json_t **result, struct error *error)
{
	AUTO_FREE char *line = NULL;
	int status = format_request(mount, call, &line, error);

	if (status < 0)
		return status;
	/* A dying worker may accept a connection and never read it. Such a request is safe to send again. */
	for (unsigned tries = 0; tries < DELIVERY_TRIES; tries++) {
		bool unread = false;

		status = exchange(mount, call, line, result, &unread, error);
		if (status != -ECONNRESET || !unread)
			break;
	}
	if (call->progress)
		progress_clear(call->progress);
	return status;
}

int remote_status(const struct mount *mount, json_t **status, struct error *error)
{
	const struct call call = {.command = "status", .patience = 20 * SECOND};
	int result = remote_call(mount, &call, status, error);

	/* A status request is safe to repeat, so retry once across a change of worker. */
	return result == -ECONNRESET || result == -ESHUTDOWN ? remote_call(mount, &call, status, error) : result;
}
