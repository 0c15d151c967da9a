/* What the files of the store share. Opening has three stages, and only the last one writes:
 *   survey.c  what each configured directory is
 *   match.c   whether they and the map make a whole volume
 *   join.c    making the volume, marking new devices, forgetting lost ones
 *
 * 1. The map is made before any marker, and a marker before its device's row. So a map without devices is a volume
 *    whose making was cut short, and a marked device without a row and without objects is one whose joining was.
 * 2. A device's row is removed only when its files are known to be gone. Recovery then removes their names. */
#pragma once

#include "tiers/failures.h"
#include "tiers/store.h"
#include "tiers/store/marker.h"

#define STATE_DIRECTORY "state"
#define MAP_DRAFT "map.new"
#define OWNER_FILE "owner"

enum { LABEL_FILE_HINTS = 1 << 16 };

struct store_private {
	int locks[MAX_DEVICES]; /* by device index */
	int labels_fd;
	bool resuming;
	struct failures *failures; /* may be NULL */
	char lost[MAX_TIERS][TIER_NAME_SIZE];
	unsigned lost_count;

	/* By id modulo the size; false: the node has no file in labels/, so the anchor need not be asked. */
	atomic_bool label_files[LABEL_FILE_HINTS];
};

/* One configured directory. */
struct slot {
	unsigned tier, path_index;
	const char *path;
	char resolved[PATH_MAX];

	enum {
		SLOT_UNUSABLE, /* `failure` says why */
		SLOT_ABSENT,   /* its parent is there */
		SLOT_EMPTY,
		SLOT_OCCUPIED, /* by something that is not ours */
		SLOT_MARKED,
	} state;
	int failure;
	bool is_volatile, cache_only;
	struct marker marker;
	struct device *device;
	int lock;

	bool in_store; /* the store owns `device` */
	bool skipped;  /* the volume goes on without it */
	bool replaces; /* a device that was wiped */
	bool is_known; /* the map has its row */
};

struct survey {
	const struct config *config;
	struct store *store;
	struct error *error;
	struct slot slots[MAX_DEVICES];
	unsigned count;

	char volume_id[VOLUME_ID_SIZE]; /* by the markers; "" if there is none */
	char state_path[PATH_MAX];	/* where the map is, or would be made */
	bool has_map;

	struct device_row rows[MAX_DEVICES];
	bool forget[MAX_DEVICES]; /* by row */
	unsigned row_count;
	bool is_new; /* no device has joined yet */
	char degraded[256];
};

/* A refusal with this code may pass once a late device is mounted. */
#define LATE (-ENODEV)

#define FOR_EACH_SLOT(slot, survey)                                                                                    \
	for (struct slot * (slot) = (survey)->slots; (slot) < (survey)->slots + (survey)->count; (slot)++)

/* Opens and locks every directory, reads the markers and looks for the map. -EBUSY if another process has a lock. */
MUST_CHECK int survey_take(struct survey *survey, const char *mountpoint);
/* Closes what the store did not take over. */
void survey_release(struct survey *survey);
/* Opens and locks one directory. */
MUST_CHECK int slot_open(struct slot *slot);
const char *slot_tier(const struct survey *survey, const struct slot *slot);
/* Sets the survey's error, with the tier's name and line before the text. */
#define slot_error(survey, slot, code, ...)                                                                            \
	config_tier_error((survey)->config, (slot)->tier, (slot)->path_index, (survey)->error, code, __VA_ARGS__)
/* How good a place a device is for the map and for labels; 0 is none. */
int keeping_rank(bool cache_only, bool is_volatile, bool is_remote);

/* Decide what becomes of each slot and row, or refuse: with the store's map, or where no map is to be trusted. */
MUST_CHECK int match_map(struct survey *survey);
MUST_CHECK int match_markers(struct survey *survey, bool rebuilding);

/* Makes the directories and the empty map of a new volume. */
MUST_CHECK int join_create(struct survey *survey);
/* Carries out the decisions and gives the devices to the store, whose map is active. */
MUST_CHECK int join_devices(struct survey *survey);
/* Gives the store the devices that are marked, and writes nothing. */
void join_marked(struct survey *survey);
/* Picks the anchor and makes sure of the root directory. */
MUST_CHECK int join_finish(struct store *store, bool with_root);

/* The row of an empty directory, made now by this user. */
struct record store_new_directory(node_id id, mode_t permissions);

/* Notes that this process holds the lock on the volume. */
void owner_record(const char *state_path, const char *mountpoint);
/* -EBUSY if the lock is free only because a live mount is waiting for its next worker. */
MUST_CHECK int owner_check_supervisor(const struct config *config, struct error *error);
/* Says who holds the lock. Returns true if that is a daemon whose mount is gone, and which will let go soon. */
bool owner_explain(const struct config *config, struct error *error);

/* Like store_open(), but with a new empty map under MAP_DRAFT, whatever became of the old one. */
MUST_CHECK int store_open_for_rebuild(const struct config *config, const struct store_options *options,
				      struct store **store, struct error *error);
