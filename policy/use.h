/* A name gives a file its first home. After that, what is done to the file decides. */
#pragma once

#include "policy/view.h"

enum use {
	USE_AS_NAMED, /* nothing is known that its name does not say */
	USE_SYNCED,   /* a program keeps waiting for its syncs, as for those of a WAL */
	USE_FADING,   /* it has been deleted or replaced, but lately, or it is still being read */
	USE_NONE,     /* such a file that nothing reads any more */
};

enum use use_of(const struct view *view, const struct file_view *file);

/* Whether nothing has been done to the file for a while. */
bool use_is_idle(const struct config *config, const struct file_view *file);

/* Whether that many of file_view.syncs are enough to move a file to the fast tier. */
bool use_is_synced_often(double syncs);

/* Whether a sync counts toward USE_SYNCED, given how much the file has grown since the last. One that follows a large
 * write waits for bandwidth and not for latency, and its file would soon fill the tier. */
bool use_is_commit(uint64_t growth);
