/* Following the application's descriptors through open, dup, close and fork. */
#include "client/direct/route.h"

#include "client/direct/cache.h"
#include "client/direct/descriptor.h"
#include "client/direct/helper.h"
#include "client/direct/table.h"
#include "client/direct/visit.h"
#include "client/direct/wal.h"
#include "client/keigo.h"

#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static pid_t owner;
atomic_bool threads_see_opens;

/* The child of a vfork shares this memory but has descriptors of its own, so what it does must not be recorded. */
static bool is_owner(void)
{
	return getpid() == owner;
}

static bool ends_with(const char *text, const char *suffix)
{
	size_t length = strlen(text), suffix_length = strlen(suffix);

	return length > suffix_length && strcmp(text + length - suffix_length, suffix) == 0;
}

/* A guess from the name, which saves other files a request to the daemon. The daemon decides. */
static bool could_be_wal(const char *path)
{
	const char *slash = strrchr(path, '/');
	const char *name = slash ? slash + 1 : path;

	return (thread_current && thread_current->tagged_wal) ||
	       (ends_with(name, ".log") && strspn(name, "0123456789-") == strlen(name) - strlen(".log"));
}

static bool could_be_table(const char *path)
{
	return ends_with(path, ".sst") || ends_with(path, ".ldb") || ends_with(path, ".blob");
}

/* O_APPEND files stay on the mount: only the kernel can make appends atomic across processes. */
static const struct file_kind *kind_for(int flags)
{
	if (flags & (O_PATH | O_DIRECTORY | O_APPEND))
		return NULL;
	return (flags & O_ACCMODE) == O_RDONLY ? &table_kind : (flags & O_ACCMODE) == O_WRONLY ? &wal_kind : NULL;
}

static void connect_to_parent(int directory_fd, const char *path)
{
	const char *slash = strrchr(path, '/');
	AUTO_FREE char *parent = slash ? strndup(path, slash + 1 - path) : strdup(".");
	struct identity identity;

	if (!parent || !mount_identify(directory_fd, parent, &identity))
		return;
	struct link *link = link_find(identity.mount);
	if (!link) {
		int fd = openat(directory_fd, parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

		link = fd < 0 ? NULL : link_obtain(identity.mount, fd);
		descriptor_close(fd);
	}
	link_unref(link);
}

bool keigo_route_opening(int directory_fd, const char *path, int flags)
{
	const struct file_kind *kind = kind_for(flags);

	if (!threads_see_opens)
		threads_see_opens = true;
	if (thread_current && thread_current->own_tag[0])
		thread_current->creates_table = path && flags & O_CREAT && could_be_table(path);
	if (!path || !kind)
		return false;
	bool is_table = could_be_table(path);
	bool is_candidate = kind == &table_kind ? is_table : could_be_wal(path);
	struct thread *thread = (is_candidate || is_table) && is_owner() ? thread_enter() : NULL;
	if (!thread)
		return false;
	VISIT;
	connect_to_parent(directory_fd, path);
	thread_leave(thread);
	return is_candidate;
}

/* Calls `change` on the file behind `fd`. Returns false if the thread cannot enter the library, as in a signal handler
 * that interrupted it. */
static bool change_file(int fd, void (*change)(struct file *file, int argument), int argument)
{
	if (!descriptor_peek(fd) || !is_owner())
		return true;
	struct thread *thread = thread_enter();
	if (!thread)
		return false;
	VISIT;
	struct file *file = file_get(thread, fd);
	if (file) {
		change(file, argument);
		file_unref(file);
	}
	thread_leave(thread);
	return true;
}

static void forget(int fd)
{
	/* A signal handler that interrupted the library must not lock, so drop the entry and leak the file. */
	if (!change_file(fd, file_drop_descriptor, fd))
		descriptor_replace(fd, descriptor_peek(fd), NULL);
}

static void yield(struct file *file, UNUSED int argument)
{
	table_yield(file);
}

/* The application must be able to open as many tables as it could without the library. */
static void give_descriptors_back(void)
{
	static atomic_uint hand;
	int end = descriptor_end();

	for (int step = 0; step < end && tables_keep_descriptors() && descriptors_are_scarce(); step++)
		change_file((int)(hand++ % end), yield, 0);
}

static void apply_own_tag(int fd)
{
	if (!thread_current || !thread_current->creates_table)
		return;
	VISIT;
	thread_current->creates_table = false;
	if (fd >= 0)
		keigo_tag_file(fd, thread_current->own_tag);
}

void keigo_route_opened(int fd, int flags, bool is_candidate)
{
	struct identity identity;

	forget(fd); /* in case the number was closed behind the library's back */
	apply_own_tag(fd);
	if (fd < 0 || !is_candidate)
		return;
	VISIT;
	if (!mount_identify(fd, "", &identity) || !S_ISREG(identity.mode))
		return;
	struct link *link = link_obtain(identity.mount, fd);
	if (link)
		file_track(fd, kind_for(flags), &identity, flags);
	link_unref(link);
	give_descriptors_back();
}

bool keigo_route_closing(int fd)
{
	if (descriptor_is_own(fd))
		return !is_owner();
	forget(fd);
	return true;
}

void keigo_route_duplicated(int from, int to)
{
	if (to < 0 || to == from)
		return;
	forget(to);
	change_file(from, file_add_descriptor, to);
}

static void abandon(struct file *file, UNUSED int argument)
{
	file_abandon(file);
}

void keigo_route_leave(int fd)
{
	change_file(fd, abandon, 0);
}

static void unpark(struct file *file, UNUSED int argument)
{
	file_unpark(file);
}

void keigo_route_unpark(int fd)
{
	change_file(fd, unpark, 0);
}

int keigo_route_end(void)
{
	return descriptor_end();
}

static void abandon_wal(struct file *file, UNUSED int argument)
{
	if (file->kind == &wal_kind)
		file_abandon(file);
}

void keigo_route_sharing(int fd)
{
	change_file(fd, abandon_wal, 0);
}

void keigo_route_forking(void)
{
	for (int fd = 0; fd < descriptor_end(); fd++)
		keigo_route_sharing(fd);
}

void keigo_route_spawning(void)
{
	VISIT;
	for (int fd = 0; fd < descriptor_end(); fd++)
		if (descriptor_peek(fd) && !(fcntl(fd, F_GETFD) & FD_CLOEXEC))
			keigo_route_sharing(fd);
}

/* The child of a fork inherits no mappings, so reset everything. Its inherited descriptors use the mount. */
static void in_child(void)
{
	int saved = errno;

	owner = getpid();
	descriptors_reset();
	threads_forget_others();
	links_reset();
	caches_reset();
	tables_reset();
	helper_reset();
	errno = saved;
}

__attribute__((constructor)) static void start(void)
{
	if (pthread_atfork(keigo_route_forking, NULL, in_child) == 0)
		owner = getpid();
}
