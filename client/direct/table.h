/* Reading a table from its best copy. Each call is made under a watch, on a lease whose grant reference held a moment
 * ago. */
#pragma once

#include "client/direct/file.h"

extern const struct file_kind table_kind;

/* pread(). Anything out of the ordinary is left to the mount, which knows what to do about a bad copy. */
enum outcome table_read(struct thread *thread, struct file *file, struct lease *lease, int fd, void *buffer,
			size_t size, uint64_t offset, size_t *done);

/* posix_fadvise(), for the backing file. */
void table_advise(struct lease *lease, off_t offset, off_t length, int advice);

/* Lets go of the file's lease, if it is a table's and takes a descriptor. */
void table_yield(struct file *file);
bool tables_keep_descriptors(void);

/* In the child of a fork, which has no leases. */
void tables_reset(void);
