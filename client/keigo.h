/* libkeigo: tell keigofs what a file is for, and reach its bytes without a trip through the kernel.
 *
 * Every call is thread-safe. On any other file system the tagging calls do nothing and succeed, and the I/O calls are
 * the system calls that they are named after. Failure is -1 with errno set. */
#ifndef KEIGO_H
#define KEIGO_H

#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Tags. A context is "wal", "flush" or "compaction:N", where N is the output level. Anything else is EINVAL. */

/* Before a file's first write, a tag places it. Later, it reports a change of level. */
int keigo_tag_file(int fd, const char *context);
int keigo_tag_path(const char *path, const char *context);

/* Tags each file that the calling thread creates from now on, anywhere on the mount that holds `directory`.
 * NULL or "" clears the tag. */
int keigo_tag_thread(const char *directory, const char *context);

/* Marks the calling thread's reads on the direct route as background work, which makes no file hot. That is implied
 * while the thread is tagged as a flush or a compaction. */
void keigo_set_background(int is_background);

enum keigo_stall { KEIGO_STALL_NONE, KEIGO_STALL_DELAYED, KEIGO_STALL_STOPPED };

/* Reports whether the database in `directory` is holding writes back. */
int keigo_report_stall(const char *directory, enum keigo_stall stall);

/* The bytes of memory that the calling process may use: the machine's, or less where a cgroup limits it. */
uint64_t keigo_memory_limit(void);

/* The direct route, for a program that does not load libkeigo-preload.
 *
 * keigo_open() returns an ordinary descriptor. If the file is a table opened O_RDONLY, keigo_pread() goes straight to
 * its best copy. If it is a WAL opened O_WRONLY without O_APPEND, keigo_write() and the two syncs go straight to its
 * tier. Other system calls on the descriptor keep working, with three rules:
 *
 * - Close it with keigo_close().
 * - Call keigo_leave() before anything that reads or moves a WAL's offset or changes its flags (lseek, fdopen,
 *   F_SETFL), and before handing it to another program (exec, sendmsg).
 * - Do not close descriptors that you did not open: the library holds some of its own. */
int keigo_open(const char *path, int flags, mode_t mode);
int keigo_openat(int directory_fd, const char *path, int flags, mode_t mode);
ssize_t keigo_pread(int fd, void *buffer, size_t size, int64_t offset);
ssize_t keigo_write(int fd, const void *buffer, size_t size);
int keigo_fdatasync(int fd);
int keigo_fsync(int fd);
int keigo_close(int fd);

/* Puts the descriptor back on the mount for good. */
void keigo_leave(int fd);

enum keigo_route {
	KEIGO_ROUTE_MOUNT,   /* for good */
	KEIGO_ROUTE_PENDING, /* a coming read or write will ask for the direct route */
	KEIGO_ROUTE_DIRECT,
};

/* The descriptor's route at this moment. */
enum keigo_route keigo_get_route(int fd);

#ifdef __cplusplus
}
#endif

#endif
