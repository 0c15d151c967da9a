/* Reading a table from its home or from the extent cache. The caller holds a watch, and has just checked that the
 * lease's grant is valid. */
#pragma once

#include "client/direct/file.h"

extern const struct file_kind table_kind;

/* pread(). On any error or short read, the call goes to the mount, where the daemon handles the fault. */
enum outcome table_read(struct thread *thread, struct file *file, struct lease *lease, int fd, void *buffer,
			size_t size, uint64_t offset, size_t *done);

/* posix_fadvise(), for the backing file. */
void table_advise(struct lease *lease, off_t offset, off_t length, int advice);

/* Frees a descriptor by retiring the file's lease, if it is a table's and has one. */
void table_yield(struct file *file);
bool tables_keep_descriptors(void);

/* In the child of a fork, which has no leases. */
void tables_reset(void);
