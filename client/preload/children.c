/* The ways of starting a process that run no fork handlers. A child that shares a WAL could seek in it, which
 * its parent would not see. */
#include "client/preload/next.h"

#include "client/direct/route.h"

#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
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
