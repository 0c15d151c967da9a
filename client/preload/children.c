/* Interposes the calls that pass a descriptor to another program without running fork handlers. A direct WAL must go
 * back to the mount first, or that program would see its parked offset, and could seek without the library knowing. */
#include "client/preload/next.h"

#include "client/direct/route.h"

#include <alloca.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

EXPORT int posix_spawn(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,
		       const posix_spawnattr_t *attributes, char *const arguments[], char *const environment[])
{
	keigo_route_spawning();
	return NEXT(posix_spawn)(child, path, actions, attributes, arguments, environment);
}

EXPORT int posix_spawnp(pid_t *child, const char *name, const posix_spawn_file_actions_t *actions,
			const posix_spawnattr_t *attributes, char *const arguments[], char *const environment[])
{
	keigo_route_spawning();
	return NEXT(posix_spawnp)(child, name, actions, attributes, arguments, environment);
}

/* This hands a descriptor on even if it is close-on-exec. */
EXPORT int posix_spawn_file_actions_adddup2(posix_spawn_file_actions_t *actions, int from, int to)
{
	keigo_route_sharing(from);
	return NEXT(posix_spawn_file_actions_adddup2)(actions, from, to);
}

EXPORT int system(const char *command)
{
	keigo_route_spawning();
	return NEXT(system)(command);
}

EXPORT FILE *popen(const char *command, const char *mode)
{
	keigo_route_spawning();
	return NEXT(popen)(command, mode);
}

/* The C library's exec functions call each other internally, so each must be interposed separately. */
EXPORT int execve(const char *path, char *const arguments[], char *const environment[])
{
	keigo_route_spawning();
	return NEXT(execve)(path, arguments, environment);
}

EXPORT int execvpe(const char *name, char *const arguments[], char *const environment[])
{
	keigo_route_spawning();
	return NEXT(execvpe)(name, arguments, environment);
}

EXPORT int execveat(int directory_fd, const char *path, char *const arguments[], char *const environment[], int flags)
{
	keigo_route_spawning();
	return NEXT(execveat)(directory_fd, path, arguments, environment, flags);
}

EXPORT int fexecve(int fd, char *const arguments[], char *const environment[])
{
	keigo_route_spawning();
	return NEXT(fexecve)(fd, arguments, environment);
}

EXPORT int execv(const char *path, char *const arguments[])
{
	return execve(path, arguments, environ);
}

EXPORT int execvp(const char *name, char *const arguments[])
{
	return execvpe(name, arguments, environ);
}

/* The arguments are gathered on the stack, since the child of a fork or a vfork must not allocate. */
static int exec_list(__typeof__(execve) *run, const char *path, const char *first, va_list rest, bool has_environment)
{
	size_t count = 1;
	va_list counting;

	va_copy(counting, rest);
	for (const char *argument = first; argument; argument = va_arg(counting, const char *))
		count++;
	va_end(counting);
	char **arguments = alloca(count * sizeof(*arguments));
	arguments[0] = (char *)first;
	for (size_t i = 1; i < count; i++)
		arguments[i] = va_arg(rest, char *);
	return run(path, arguments, has_environment ? va_arg(rest, char **) : environ);
}

#define EXEC_LIST(name, run, has_environment)                                                                          \
	EXPORT int name(const char *path, const char *first, ...)                                                      \
	{                                                                                                              \
		va_list rest;                                                                                          \
		va_start(rest, first);                                                                                 \
		int result = exec_list(run, path, first, rest, has_environment);                                       \
		va_end(rest);                                                                                          \
		return result;                                                                                         \
	}

EXEC_LIST(execl, execve, false)
EXEC_LIST(execle, execve, true)
EXEC_LIST(execlp, execvpe, false)

/* A malformed message is left for the kernel to refuse. */
static void share_descriptors_of(const struct msghdr *message)
{
	if (!message || !message->msg_control)
		return;
	const unsigned char *end = (unsigned char *)message->msg_control + message->msg_controllen;
	for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR((struct msghdr *)message, part)) {
		if (part->cmsg_len > (size_t)(end - (unsigned char *)part))
			return;
		if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS)
			continue;
		for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= part->cmsg_len; at += sizeof(int)) {
			int fd;

			memcpy(&fd, CMSG_DATA(part) + at, sizeof(fd));
			keigo_route_sharing(fd);
		}
	}
}

EXPORT ssize_t sendmsg(int socket, const struct msghdr *message, int flags)
{
	share_descriptors_of(message);
	return NEXT(sendmsg)(socket, message, flags);
}

EXPORT int sendmmsg(int socket, struct mmsghdr *messages, unsigned count, int flags)
{
	for (unsigned i = 0; messages && i < count; i++)
		share_descriptors_of(&messages[i].msg_hdr);
	return NEXT(sendmmsg)(socket, messages, count, flags);
}

#ifdef __x86_64__
__attribute__((used)) static void *before_vfork(void)
{
	keigo_route_forking();
	return (void *)NEXT(vfork);
}

/* vfork() returns twice on one stack, so it has to be jumped to, with no frame left in between. */
__asm__(".pushsection .text\n"
	".globl vfork\n"
	".type vfork, @function\n"
	"vfork:\n"
	"	endbr64\n"
	"	sub $8, %rsp\n"
	"	call before_vfork\n"
	"	add $8, %rsp\n"
	"	jmp *%rax\n"
	".size vfork, . - vfork\n"
	".popsection");
#else
EXPORT pid_t vfork(void)
{
	return fork();
}
#endif
