/* What each descriptor number of the process is to the library: nothing, a file of the application's that may take
 * the direct route, or one of the library's own. */
#pragma once

#include "client/direct/thread.h"

enum { DESCRIPTOR_LIMIT = 1 << 18 }; /* higher numbers stay on the mount */

extern struct file *_Atomic descriptor_files[DESCRIPTOR_LIMIT];

/* The file behind `fd`, or NULL. It may be freed at any moment, unless it is watched. */
static inline struct file *descriptor_peek(int fd)
{
	return (unsigned)fd < DESCRIPTOR_LIMIT ? atomic_load(&descriptor_files[fd]) : NULL;
}

/* Likewise, and the thread is watching the file that is returned. */
static inline struct file *descriptor_watch(struct thread *thread, int fd)
{
	struct file *file = descriptor_peek(fd);

	thread_watch(thread, file);
	if (file && descriptor_peek(fd) == file)
		return file;
	thread_unwatch(thread);
	return NULL;
}

/* Changes the file behind `fd` if it is `from`. */
bool descriptor_replace(int fd, struct file *from, struct file *to);

/* No number from here on was ever known to the library. */
int descriptor_end(void);

/* Makes `fd` one of the library's own, under a number that is out of the application's way. Returns that number, or
 * -1 with `fd` closed. A negative `fd` gives -1. */
int descriptor_keep(int fd);

/* The library keeps to this fraction of the process's limit, so that the application has the rest. */
enum descriptor_need { DESCRIPTOR_NEEDED = 4, DESCRIPTOR_WELCOME = 16 };
bool descriptor_can_keep(enum descriptor_need need);

/* Whether the application's files need some of those that the library has kept. */
bool descriptors_are_scarce(void);

bool descriptor_is_own(int fd);

/* Closes a descriptor that the library opened, kept or not. A negative one is fine. */
void descriptor_close(int fd);

/* In the child of a fork: closes the library's own and forgets the rest. */
void descriptors_reset(void);
