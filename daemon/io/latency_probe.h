/* Measuring whether a drive reads so quickly that serving its tables, in order to cache them, would only cost. Every
 * doubt, such as a busy machine or too little to read, counts as "no": a served table can still be helped later. */
#pragma once

#include "daemon/core/node.h"

/* The last verdict. */
bool latency_probe_is_quick(const struct volume *volume, const struct drive *drive);

struct probe_reader {
	pid_t thread;
	bool is_starting; /* an engine that is opening its first tables */
};

/* For a reader that is opening a table. Measures if that is due. Callers wait for a measurement under way, since the
 * route that they choose lasts for as long as their tables are open; but only for its first second, as the drive may
 * hang. */
void latency_probe_refresh(struct volume *volume, struct drive *drive, struct probe_reader reader);

/* Waits for measurements to end. Call it once no request is running. */
void latency_probes_stop(struct volume *volume);
