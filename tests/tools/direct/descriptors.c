/* Steps that open, copy, pass on and close the descriptor. */
#include "tests/tools/direct/steps.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <keigo.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

void await_child(pid_t child)
{
	int status;

	REQUIRE(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static void do_open(struct state *state, const char *value)
{
	static const struct {
		char letter;
		int flags;
	} letters[] = {{'w', O_WRONLY}, {'c', O_CREAT}, {'t', O_TRUNC},
		       {'a', O_APPEND}, {'s', O_SYNC},	{'d', O_DIRECT}};
	struct stat status;
	int flags = strchr(value, 'i') ? 0 : O_CLOEXEC;

	for (size_t i = 0; i < ARRAY_SIZE(letters); i++)
		flags |= strchr(value, letters[i].letter) ? letters[i].flags : 0;
	state->fd = strchr(value, 'k') ? keigo_open(state->path, flags, 0644) : open(state->path, flags, 0644);
	REQUIRE(state->fd >= 0 && fstat(state->fd, &status) == 0);
	state->offset = flags & O_APPEND ? status.st_size : 0;
	state->is_aligned = flags & O_DIRECT;
}

static void *close_it(void *argument)
{
	struct state *state = argument;

	REQUIRE(close(state->fd) == 0);
	return NULL;
}

static void do_close(struct state *state, const char *how)
{
	pthread_t thread;

	if (strcmp(how, "thread") == 0) {
		REQUIRE(pthread_create(&thread, NULL, close_it, state) == 0 && pthread_join(thread, NULL) == 0);
	} else if (strcmp(how, "range") == 0) {
		REQUIRE(close_range(3, ~0U, 0) == 0);
	} else if (strcmp(how, "from") == 0) {
		closefrom(3);
	} else if (strcmp(how, "stream") == 0) {
		FILE *stream = fdopen(state->fd, (fcntl(state->fd, F_GETFL) & O_ACCMODE) == O_RDONLY ? "r" : "w");
		REQUIRE(stream && fclose(stream) == 0);
	} else if (strcmp(how, "syscall") == 0) {
		REQUIRE(syscall(SYS_close, state->fd) == 0);
	} else if (strcmp(how, "unseen") == 0) {
		int (*real_close)(int) = (int (*)(int))dlsym(dlopen("libc.so.6", RTLD_LAZY | RTLD_NOLOAD), "close");
		REQUIRE(real_close(state->fd) == 0);
	} else if (strcmp(how, "keigo") == 0) {
		REQUIRE(keigo_close(state->fd) == 0);
	} else {
		close_it(state);
	}
}

static void close_others(struct state *state, UNUSED const char *value)
{
	for (int fd = state->fd + 1; fd < 2048; fd++)
		close(fd);
	REQUIRE(close_range(state->fd + 1, ~0U, 0) == 0);
}

static void check_is_new_file(int fd)
{
	char text[8] = "";

	REQUIRE(write(fd, "fresh", 5) == 5 && pread(fd, text, sizeof(text), 0) == 5 && strcmp(text, "fresh") == 0);
}

/* tmpfile() opens inside the C library, so only the close can have told the preload library. */
static void reuse(struct state *state, UNUSED const char *value)
{
	FILE *stream = tmpfile();

	while (stream && fileno(stream) < state->fd)
		stream = tmpfile();
	REQUIRE(stream && fileno(stream) == state->fd);
	check_is_new_file(state->fd);
	fclose(stream);
}

static void replace(struct state *state, UNUSED const char *value)
{
	FILE *stream = tmpfile();

	REQUIRE(stream && dup2(fileno(stream), state->fd) == state->fd);
	check_is_new_file(state->fd);
	fclose(stream);
	close(state->fd);
}

static void keep_copy(struct state *state, UNUSED const char *value)
{
	REQUIRE(dup(state->fd) >= 0);
}

static void do_dup(struct state *state, const char *how)
{
	int copy = strcmp(how, "fcntl") == 0 ? fcntl(state->fd, F_DUPFD, 20)
		   : *how		     ? dup2(state->fd, number(how))
					     : dup(state->fd);

	REQUIRE(copy >= 0 && close(state->fd) == 0);
	state->fd = copy;
}

static bool is_child;

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>

/* A child abandons what the library had allocated in its parent, which other threads may have been changing. */
int __lsan_is_turned_off(void)
{
	return is_child;
}
#endif

static void do_fork(UNUSED struct state *state, UNUSED const char *value)
{
	pid_t child = fork();

	is_child |= child == 0;
	if (child == 0)
		return;
	await_child(child);
	exit(0);
}

static void vfork_and_close(struct state *state, UNUSED const char *value)
{
	pid_t child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */

	if (child == 0)
		_exit(close(state->fd) < 0); /* NOLINT(clang-analyzer-unix.Vfork): what process launchers do */
	await_child(child);
}

static void do_exec(struct state *state, const char *command)
{
	AUTO_FREE char *script = NULL;

	REQUIRE(asprintf(&script, "FD=%d; exec %s", state->fd, command) > 0);
	execlp("bash", "bash", "-c", script, NULL);
	err(1, "exec");
}

/* The copy that arrives is one that the library does not know, as in another process. */
static void pass_over_socket(struct state *state, UNUSED const char *value)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
	struct iovec part = {&(char){0}, 1};
	struct msghdr message = {
		.msg_iov = &part, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof(control)};
	struct cmsghdr *rights = (struct cmsghdr *)control;
	int pair[2];

	*rights = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
	memcpy(CMSG_DATA(rights), &state->fd, sizeof(int));
	REQUIRE(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, pair) == 0);
	REQUIRE(sendmsg(pair[0], &message, 0) == 1 && recvmsg(pair[1], &message, 0) == 1);
	memcpy(&state->fd, CMSG_DATA(rights), sizeof(int));
}

static void inherit(struct state *state, const char *value)
{
	state->fd = (int)number(value);
}

static void run_shell(struct state *state, const char *command)
{
	AUTO_FREE char *script = NULL;
	pid_t child = 0;

	REQUIRE(asprintf(&script, "source \"$KEIGO_SOURCE/tests/lib/keigo.bash\"; FD=%d PID=%d; %s", state->fd,
			 getpid(), command) > 0);
	unsetenv("LD_PRELOAD");
	REQUIRE(posix_spawnp(&child, "bash", NULL, NULL, (char *[]){(char *)"bash", (char *)"-ec", script, NULL},
			     environ) == 0);
	await_child(child);
}

static void expect_route(struct state *state, const char *value)
{
	static const char *const names[] = {"mount", "pending", "direct"};

	for (int64_t deadline = clock_now() + 30 * SECOND; strcmp(names[keigo_get_route(state->fd)], value) != 0;) {
		/* Only a lease lapses by itself. */
		if (strcmp(value, "pending") != 0 || clock_now() > deadline)
			errx(1, "the route is %s, not %s", names[keigo_get_route(state->fd)], value);
		clock_sleep(MILLISECOND);
	}
}

static void name_thread(UNUSED struct state *state, const char *value)
{
	prctl(PR_SET_NAME, value);
}

static void tag_thread(UNUSED struct state *state, const char *value)
{
	REQUIRE(keigo_tag_thread(getenv("MNT"), value) == 0);
}

static void tag_file(struct state *state, const char *value)
{
	REQUIRE(keigo_tag_file(state->fd, value) == 0);
}

static void switch_file(struct state *state, const char *value)
{
	state->path = value;
}

static void hold_copies(struct state *state, const char *count)
{
	for (uint64_t i = number(count); i; i--) {
		int fd = open(state->path, O_RDONLY);

		REQUIRE(fd >= 0 && pread(fd, &(char){0}, 1, 0) == 1);
	}
}

static void set_append(struct state *state, UNUSED const char *value)
{
	REQUIRE(fcntl(state->fd, F_SETFL, O_APPEND) == 0);
}

const struct step descriptor_steps[] = {
	{"file", switch_file, "PATH: go on with another file"},
	{"open", do_open, "letters: write, create, truncate, append, sync, direct, inheritable; k for keigo_open()"},
	{"hold", hold_copies, "N: open it that many times, and read a byte from each"},
	{"inherit", inherit, "FD: use that descriptor"},
	{"send", pass_over_socket, "go on with a copy that has come over a socket"},
	{"close", do_close, "nothing, thread, range, from, stream, syscall, unseen or keigo"},
	{"close-others", close_others, "close every higher descriptor"},
	{"reuse", reuse, "the closed number, opened again, is a new file"},
	{"replace", replace, "so is the open number, after dup2"},
	{"dup", do_dup, "nothing, fcntl or a number: go on with a copy and close the original"},
	{"keep-copy", keep_copy, "dup it, and go on with the original"},
	{"fork", do_fork, "the child takes the remaining steps"},
	{"exec", do_exec, "COMMAND: with $FD"},
	{"vfork", vfork_and_close, "a child closes its copy"},
	{"set-append", set_append, "by F_SETFL"},
	{"run", run_shell, "COMMAND: in bash with the test library, $FD and $PID, and no preload"},
	{"route", expect_route, "mount, pending or direct"},
	{"name", name_thread, "NAME: of the thread"},
	{"tag-thread", tag_thread, "CONTEXT: on $MNT"},
	{"tag", tag_file, "CONTEXT"},
	{0},
};
