/* What a supervisor and its workers share: a record in a memfd, and a channel for each worker.
 *
 * After an upgrade the two are different releases. So fields and messages may be added at the end, where an older
 * supervisor leaves zeros, and any other change needs a new HANDOVER_VERSION, which makes the upgrade a remount. */
#pragma once

#include "common/config.h"
#include "daemon/fuse/handshake.h"
#include "tiers/failures.h"

#include <limits.h>
#include <stdatomic.h>

enum { HANDOVER_VERSION = 1 };

struct config_text {
	uint64_t length;
	char bytes[CONFIG_MAX_SIZE];
};

struct handover {
	uint32_t version;

	/* Fixed before the first worker starts. */
	char mountpoint[PATH_MAX];
	char file[PATH_MAX]; /* of the configuration; "" if that came from flags */
	char lost[MAX_TIERS][TIER_NAME_SIZE];
	uint32_t lost_count;
	bool accept_loss;
	bool background;
	bool ignore_mismatch;
	bool ignore_unmounted;

	/* Written by the supervisor while no worker runs the service. */
	struct terms terms;
	uint64_t device; /* of the mount */
	uint32_t restarts;

	/* Written by the worker that runs the service. A reload fills the other text, and then switches. */
	bool stacked; /* see handshake_answer() */
	_Atomic uint32_t accepted;
	struct config_text texts[2];
	struct failures failures;
	atomic_bool is_closing; /* unmounted, though the connection lasts while umount waits for the worker */

	/* Written by the supervisor when it has mounted. */
	bool hears_syncs;      /* both syncfs and umount wait for the worker */
	uint32_t max_transfer; /* as agreed with the kernel; 0 stands for WIRE_MAX_TRANSFER */
};

/* In the order of a worker's life. The supervisor gives orders, and the worker reports. */
enum message {
	MESSAGE_NONE,  /* the other side has gone */
	REPORT_LOADED, /* this program understands the handover and the configuration */
	ORDER_OPEN,    /* no other worker is left; carries the service's memory */
	REPORT_OPENED,
	ORDER_SERVE, /* carries /dev/fuse */
	REPORT_SERVING,
	ORDER_LEAVE, /* finish what was begun, and leave the open files to a successor */
};

/* Creates a record of zeros, or maps the one in `fd`. Both return NULL with the cause in `error`. */
struct handover *handover_create(int *fd, struct error *error);
struct handover *handover_adopt(int fd, struct error *error);

/* The configuration in `texts[index]`, with the command line's additions. */
MUST_CHECK int handover_config(const struct handover *handover, unsigned index, struct config **config,
			       struct error *error);

/* `fd` may be -1. A failure needs no handling: it means that the other side has died, which is noticed anyway. */
void message_send(int channel, enum message message, int fd);
/* Waits for a message. `fd` gets the descriptor that came with it, or -1. */
enum message message_receive(int channel, int *fd);
