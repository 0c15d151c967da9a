#include "client/keigo.h"

#include "client/direct/descriptor.h"
#include "client/mount.h"
#include "common/ioctl.h"
#include "common/memory.h"
#include "common/role.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>

static int invalid(void)
{
	errno = EINVAL;
	return -1;
}

static int tag(int fd, const char *path, const char *context)
{
	struct context parsed;

	if (!context || !context_parse(context, strlen(context), &parsed))
		return invalid();
	int is_keigofs = mount_is_keigofs(fd, path);
	if (is_keigofs <= 0)
		return is_keigofs;
	return path ? setxattr(path, KEIGO_XATTR_CONTEXT, context, strlen(context), 0)
		    : fsetxattr(fd, KEIGO_XATTR_CONTEXT, context, strlen(context), 0);
}

int keigo_tag_file(int fd, const char *context)
{
	return tag(fd, NULL, context);
}

int keigo_tag_path(const char *path, const char *context)
{
	return path ? tag(-1, path, context) : invalid();
}

static int tell_directory(const char *directory, unsigned command, const void *argument)
{
	int is_keigofs = directory ? mount_is_keigofs(-1, directory) : invalid();

	if (is_keigofs <= 0)
		return is_keigofs;
	int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return -1;
	int result = ioctl(fd, command, argument);
	int saved = errno;
	descriptor_close(fd);
	errno = saved;
	return result;
}

int keigo_tag_thread(const char *directory, const char *context)
{
	struct keigo_ioc_context argument = {""};
	struct context parsed = {.kind = CONTEXT_NONE};
	struct thread *thread = thread_self();

	if (context && *context && !context_parse(context, strlen(context), &parsed))
		return invalid();
	context_format(argument.context, sizeof(argument.context), parsed);
	if (thread) {
		thread->tagged_wal = parsed.kind == CONTEXT_WAL;
		thread->tagged_background = parsed.kind == CONTEXT_FLUSH || parsed.kind == CONTEXT_COMPACTION;
	}
	int result = tell_directory(directory, KEIGO_IOC_SET_CONTEXT, &argument);
	if (!thread)
		return result;
	/* A daemon in another pid namespace cannot keep the tag, so the library puts it on each table instead. */
	bool keeps_own = result < 0 && errno == ESRCH && threads_see_opens && parsed.kind != CONTEXT_WAL;
	snprintf(thread->own_tag, sizeof(thread->own_tag), "%s", keeps_own ? argument.context : "");
	return keeps_own ? 0 : result;
}

void keigo_set_background(int is_background)
{
	struct thread *thread = thread_self();

	if (thread)
		thread->marked_background = is_background;
}

int keigo_report_stall(const char *directory, enum keigo_stall stall)
{
	static const uint32_t states[] = {
		[KEIGO_STALL_NONE] = KEIGO_IOC_STALL_NONE,
		[KEIGO_STALL_DELAYED] = KEIGO_IOC_STALL_DELAYED,
		[KEIGO_STALL_STOPPED] = KEIGO_IOC_STALL_STOPPED,
	};

	if ((unsigned)stall > KEIGO_STALL_STOPPED)
		return invalid();
	return tell_directory(directory, KEIGO_IOC_STALL, &(struct keigo_ioc_stall){states[stall]});
}

uint64_t keigo_memory_limit(void)
{
	return memory_limit(0);
}
