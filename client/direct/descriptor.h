/* A table by descriptor number. Each is unknown to the library, or an application's file that may take the direct
 * route, or one of the library's own descriptors. */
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

/* An upper bound on the descriptor numbers in the table. */
int descriptor_end(void);

/* Makes `fd` one of the library's own, under a number that is out of the application's way. Returns that number, or
 * -1 with `fd` closed. A negative `fd` gives -1. */
int descriptor_keep(int fd);

/* The library's own descriptors stay below 1/need of RLIMIT_NOFILE, so that the application has the rest. NEEDED is for
 * a file that cannot be direct without one, WELCOME for a file that is only faster with one. */
enum descriptor_need { DESCRIPTOR_NEEDED = 4, DESCRIPTOR_WELCOME = 16 };
bool descriptor_can_keep(enum descriptor_need need);

/* Whether the process is so close to RLIMIT_NOFILE that the library should close descriptors of its own. */
bool descriptors_are_scarce(void);

bool descriptor_is_own(int fd);

/* Closes a descriptor that the library opened, kept or not. A negative one is fine. */
void descriptor_close(int fd);

/* In the child of a fork: closes the library's own and forgets the rest. */
void descriptors_reset(void);
