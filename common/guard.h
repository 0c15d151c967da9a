/* Copies to and from file mappings, in the daemon and in clients. Such a copy raises SIGBUS if the file was cut short,
 * its file system is full or its medium fails; here that becomes a result. */
#pragma once

#include "common/util.h"
#include "common/wal_page.h"

typedef void *copy_function(void *to, const void *from, size_t size);

/* Installs the SIGBUS handler, once. Any fault that is not guarded here goes to the handler that was there. */
void guard_install(void);

/* `mapped` is `to` or `from`. Returns false after a fault in it. */
MUST_CHECK bool guard_copy(copy_function *copy, void *to, const void *from, size_t size, const void *mapped);

/* Makes the first access to these pages of a mapping cheap, and changes no byte. Returns false on failure. */
bool guard_populate(char *start, size_t size, bool for_writing);

/* A WAL's shared page is a mapped file on its tier, so it raises SIGBUS if the device fails, or if a copy-on-write file
 * system is full. `GUARDED_PAGE(page);` makes access safe until the end of the enclosing block. After a fault, the page
 * is replaced by private memory whose values send every call to the mount. */
#define GUARDED_PAGE(page) UNUSED __attribute__((cleanup(guard_end_page))) bool is_guarding = guard_begin_page(page)

enum { PAGE_LOST = 2 }; /* the value of `daemon_at_work` in a replaced page */

extern _Thread_local struct wal_page *volatile guarded_page __attribute__((tls_model("initial-exec")));

static inline bool guard_begin_page(struct wal_page *page)
{
	guarded_page = page;
	atomic_signal_fence(memory_order_seq_cst);
	return true;
}

static inline void guard_end_page(UNUSED const bool *is_guarding)
{
	atomic_signal_fence(memory_order_seq_cst);
	guarded_page = NULL;
}

static inline bool guard_has_lost(const struct wal_page *page)
{
	return page->daemon_at_work == PAGE_LOST;
}
