/* Objects: the backing files in a device's objects/ directory, and all I/O on them.
 * Every call returns 0 or a count, or a negative errno. Short transfers and EINTR are dealt with here. */
#pragma once

#include "tiers/device.h"

#include <sys/stat.h>

typedef uint64_t node_id;

enum {
	STEM_SIZE = 64,
	OBJECT_NAME_SIZE = 128,
	OBJECT_ALIGN = 4096,
};

enum object_kind {
	OBJECT_HOME,	/* 2a.000123.sst: the file itself */
	OBJECT_COPY,	/* copy.2a.CHECKSUM.000123.sst: a whole copy that format 2 cached. It can replace a lost or
			   damaged home. A mount removes it */
	OBJECT_BLOCKS,	/* blocks.2a.CHECKSUM: a cache of format 1, known only so as to be removed */
	OBJECT_PART,	/* part.2a.SERIAL: a copy being made; never trusted */
	OBJECT_LENGTH,	/* length.2a: its home is padded, and the first 8 bytes here (host order) are the true length */
	OBJECT_CURSOR,	/* cursor.2a: the position of a direct writer whose file is not padded */
	OBJECT_JOURNAL, /* journal.2a: synced bytes that its home may lack after a power cut (common/journal.h) */
	OBJECT_SPARE,	/* spare.0.SERIAL: space that format 1 kept for a WAL, known only so as to be removed */
};

/* Whether recovery applies an object of this kind to the file's home. */
static inline bool object_amends_home(enum object_kind kind)
{
	return kind == OBJECT_LENGTH || kind == OBJECT_JOURNAL;
}

struct object_name {
	enum object_kind kind;
	node_id id;
	uint64_t tag;	      /* the checksum or the serial */
	char stem[STEM_SIZE]; /* from the file's first name */
};

/* A name cut to fit and reduced to [A-Za-z0-9._-]; never empty. */
void object_stem(char stem[STEM_SIZE], const char *name);
char *object_name_format(char out[OBJECT_NAME_SIZE], const struct object_name *name);
bool object_name_parse(const char *text, struct object_name *name);

/* An open object. Reference counted; it stays readable after its name is removed. Reads and syncs may run beside
 * any call. The caller serialises the calls that change it. */
struct object;

enum object_flags {
	OBJECT_WRITE = 1 << 0,
	OBJECT_CREATE = 1 << 1,	    /* implies OBJECT_WRITE; -EEXIST if it is there */
	OBJECT_UNCACHED = 1 << 2,   /* reads leave nothing in the page cache: O_DIRECT where the device has it */
	OBJECT_RANDOM = 1 << 3,	    /* the kernel reads nothing ahead */
	OBJECT_SEQUENTIAL = 1 << 4, /* it reads twice as far ahead as usual */
};

MUST_CHECK int object_open(struct device *device, const struct object_name *name, unsigned flags,
			   struct object **object);
struct object *object_ref(struct object *object);
void object_unref(struct object *object); /* NULL is fine */
struct device *object_device(const struct object *object);

/* The object's own descriptor, for registering with passthrough. Others may then change the file through it, and
 * every call here stays correct. */
int object_share_fd(struct object *object);

/* A new open file description (O_CLOEXEC is added), for another process. The same holds as above. */
MUST_CHECK int object_reopen(struct object *object, int open_flags);

/* Short only at the end of the file. Any alignment works, but aligning buffer, size and offset to OBJECT_ALIGN saves a
 * copy. A fault in a mapping is -EIO, never a signal. */
MUST_CHECK ssize_t object_read(struct object *object, void *buffer, size_t size, uint64_t offset);
/* All or an error. A crash never leaves the file longer than the bytes that reached it. */
MUST_CHECK int object_write(struct object *object, const void *buffer, size_t size, uint64_t offset);
/* The same, but with O_DIRECT where the device and the alignment allow. */
MUST_CHECK int object_write_direct(struct object *object, const void *buffer, size_t size, uint64_t offset);
/* Sets `bits` in an aligned word of the first page, atomically with respect to processes that have it mapped. */
MUST_CHECK int object_set_bits(struct object *object, size_t offset, uint64_t bits);
MUST_CHECK int object_truncate(struct object *object, uint64_t size);
MUST_CHECK int object_allocate(struct object *object, int fallocate_mode, uint64_t offset, uint64_t length);
MUST_CHECK int object_stat(struct object *object, struct stat *status);
MUST_CHECK int object_set_mtime(struct object *object, struct timespec mtime);
MUST_CHECK off_t object_seek(struct object *object, uint64_t offset, int data_or_hole);

/* Makes bytes and size durable, but not the name. Never returns -ENOSYS. After a failure every later call fails,
 * also on a later open of the same file: the kernel has dropped the bytes and would report success. */
MUST_CHECK int object_sync(struct object *object);

/* Call after a successful sync, if a process that has died may have consumed the kernel's one report of a failure.
 * Checks what evidence remains: the result of syncfs(), and cached pages that differ from the device. */
MUST_CHECK int object_confirm_sync(struct object *object);

/* A sync that neither repeats an earlier failure nor records a new one. Its success covers only what has been written
 * since the last sync, so it is for a caller that writes the lost bytes again. */
MUST_CHECK int object_sync_anew(struct object *object);

/* Returns the error of any write-back that has failed since the object was opened, or 0, without syncing. With
 * `closing` it also flushes as close() does, which is when a network file system writes back and reports errors. An
 * error is recorded like a failed sync. */
MUST_CHECK int object_check(struct object *object, bool closing);
bool object_has_failed(const struct object *object);

/* Hints: start writing a range back; drop the object's clean pages from the page cache. */
void object_start_writeback(struct object *object, uint64_t offset, uint64_t length);
void object_drop_pages(struct object *object);
void object_drop_range(struct object *object, uint64_t offset, uint64_t length);

/* Whether nearly all of the object's first `size` bytes can be read without the device, judged from a sample. */
bool object_is_resident(struct object *object, uint64_t size);

/* A hint: start reading a range into the page cache. An object store takes it for the start of a long scan. */
void object_prefetch(struct object *object, uint64_t offset, uint64_t length);

/* The one xattr of an object, user.keigo.label. Setting fails with -ENOTSUP or -E2BIG where it cannot be held. */
MUST_CHECK int object_set_label(struct device *device, const struct object_name *name, const void *label, size_t size);
MUST_CHECK ssize_t object_get_label(struct device *device, const struct object_name *name, void *label, size_t size);

MUST_CHECK int object_stat_name(struct device *device, const struct object_name *name, struct stat *status);
MUST_CHECK int object_rename(struct device *device, const struct object_name *from, const struct object_name *to);
/* A missing object is no error. */
MUST_CHECK int object_remove(struct device *device, const struct object_name *name);

/* 1 if any other open file or mapping, in any process, can write to it; 0 if none, or if the device cannot tell. */
MUST_CHECK int object_has_writers(struct device *device, const struct object_name *name);

/* Calls `visit` with each entry of objects/; `name` is NULL for one that is no object's. Stops at a non-zero result. */
MUST_CHECK int object_scan(struct device *device,
			   int (*visit)(void *context, const char *entry, const struct object_name *name),
			   void *context);

/* Moves an entry of objects/ to lost+found/, replacing nothing. */
MUST_CHECK int object_set_aside(struct device *device, const char *entry);

/* A flag that a home object or a label on the device has changed, so that it needs a new epoch (tiers/store/epochs.c).
 * The calls above set it themselves. Safe from any thread. */
void device_note_change(struct device *device);
bool device_has_changed(const struct device *device);
void device_forget_change(struct device *device);
