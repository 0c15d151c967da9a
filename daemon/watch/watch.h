/* The watcher: follows each engine's MANIFEST, OPTIONS and LOG, to know the level of every table.
 * If it cannot read them, tables may be placed badly, but no read or write fails. */
#pragma once

#include "daemon/core/node.h"
#include "policy/view.h"

struct watch;

MUST_CHECK int watch_start(struct volume *volume, struct watch **watch);
void watch_stop(struct watch *watch); /* NULL is fine */

/* Records an adapter's report of whether the engine in `directory` is stalling writes. -ENOENT if there is no
 * engine. */
MUST_CHECK int watch_report_stall(struct node *directory, bool stalled);

/* The worst state among the engines. For the tick alone. */
enum stall watch_stall(struct volume *volume, const struct node_list *writing, int64_t now);

/* Counts the engines, and describes one whose MANIFEST cannot be read; "" if there is none. */
unsigned watch_report(struct volume *volume, char *trouble, size_t size);
