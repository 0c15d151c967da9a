/* Private to the store. Opening has three stages, and only the last one writes:
 *
 *  - survey.c finds out what each configured directory is.
 *  - match.c checks that they and the map make a whole volume, with caches.c and epochs.c.
 *  - join.c creates the volume, marks new devices and forgets lost ones; state.c places the map and the labels.
 *
 *  1. The map is created before any marker, and a marker before its device's row. So a map without devices means that
 *     creation was interrupted, and a marked device with no row and no objects that its joining was.
 *  2. A device's row is removed only when its files are known to be gone. If the device was volatile, where that loss
 *     was accepted, recovery then removes their names. Otherwise the names stay and fail to open, because an engine
 *     treats a missing WAL as empty, and without CURRENT starts a new database and deletes the tables. */
#pragma once

#include "tiers/failures.h"
#include "tiers/store.h"
#include "tiers/store/marker.h"
#include "tiers/store/mounting.h"
#include "tiers/store/stamp.h"

#define STATE_DIRECTORY "state"
#define MAP_DRAFT "map.new"
#define OWNER_FILE "owner"
#define STAND_IN_FILE "stands-for"
#define EXTENTS_DIRECTORY "extents"

enum { LABEL_FILE_HINTS = 1 << 16 };

/* What the store knows of one of its devices. */
struct member {
	int lock;
	bool loss_refused; /* volatile, without accept_loss */
	bool had_files;	   /* has held files since it joined, so its failures matter */
	char resolved[PATH_MAX];
	struct mounting mounting;
	struct marker marker;
	char *state_path; /* once the map has moved here */

	/* See epochs.c. `epochs` is serialised like the map; the last two belong to the thread that has set
	 * `advancing`. */
	struct epochs epochs;
	atomic_bool written, advancing;
	int64_t advanced_at;
	bool failed;
};

struct store_private {
	struct member members[MAX_DEVICES]; /* by device index */
	char *first_state_path;
	char *mountpoint; /* NULL for an offline tool */
	bool resuming, read_only, ignore_mismatch;
	bool mismatched;	   /* devices from different epochs were accepted, and recovery has yet to finish */
	struct failures *failures; /* may be NULL */
	char lost[MAX_TIERS][TIER_NAME_SIZE];
	unsigned lost_count;

	/* What the last look at the absences saw, and when. */
	uint64_t outlook;
	int64_t looked_at;

	pthread_rwlock_t anchoring; /* held to write while the anchor and `labels_fd` change */
	int labels_fd;
	/* By id modulo the size; false: the node has no file in labels/, so the anchor need not be asked. */
	atomic_bool label_files[LABEL_FILE_HINTS];
};

/* One configured directory. */
struct tier_dir {
	unsigned tier, path_index;
	const char *path;
	char resolved[PATH_MAX];
	unsigned missing; /* how many of its last components do not exist */
	bool is_silent;	  /* a cache that does not answer, and must not be touched */
	struct mounting mounting;

	enum {
		TIER_DIR_UNUSABLE, /* `failure` says why */
		TIER_DIR_ABSENT,   /* does not exist, but may be created */
		TIER_DIR_EMPTY,
		TIER_DIR_OCCUPIED, /* by something that is not ours */
		TIER_DIR_MARKED,
	} state;
	int failure;
	bool is_volatile, loss_refused, cache_only;
	bool draining;	/* known only to state_settle() */
	bool has_homes; /* also when that cannot be told */
	struct marker marker;
	struct stamp stamp;
	struct epochs epochs; /* for the map */
	struct device *device;
	int lock;

	bool is_bucket;		   /* `path` is a URL, and `device` is NULL until there is a catalog */
	struct bucket *new_bucket; /* until `device` owns it */

	bool in_store; /* the store owns `device` */
	bool skipped;  /* the volume goes on without it */
	bool outdated; /* a cache with our marker, which counts as empty */
	bool given_up; /* by --lose-tier */
	bool replaces; /* takes the place of a volatile device that was wiped */

	const struct device_row *row;	      /* NULL unless the map knows its marker */
	const struct device_row *predecessor; /* a cache without files that was here, and is forgotten if this joins */
};

struct survey {
	const struct config *config;
	struct store *store;
	struct error *error;
	struct tier_dir dirs[MAX_DEVICES];
	unsigned count;

	char volume_id[VOLUME_ID_SIZE]; /* by the markers; "" if there is none */
	char state_path[PATH_MAX];	/* where the map is, or would be made */
	bool has_map;

	struct device_row rows[MAX_DEVICES];
	bool forget[MAX_DEVICES]; /* by row */
	unsigned row_count;
	bool is_new;	 /* no device has joined yet */
	bool mismatched; /* epochs differ, and --ignore-mismatch accepted that */
	struct absence absences[MAX_DEVICES];
	unsigned absence_count;
};

/* Whether a failure of the device costs nothing but cached copies. */
static inline bool store_can_spare(const struct store *store, const struct device *device)
{
	return device->cache_only && !store->private->members[device->index].had_files;
}

/* A refusal with this code may pass once a late device is mounted. */
#define LATE (-ENODEV)

#define FOR_EACH_DIR(each, survey)                                                                                     \
	for (struct tier_dir * (each) = (survey)->dirs; (each) < (survey)->dirs + (survey)->count; (each)++)
#define FOR_EACH_CONST_DIR(each, survey)                                                                               \
	for (const struct tier_dir *(each) = (survey)->dirs; (each) < (survey)->dirs + (survey)->count; (each)++)

/* The lock by which the store's user serialises the map; NULL where no other thread can use it. */
static inline void map_lock(pthread_mutex_t *lock)
{
	if (lock)
		pthread_mutex_lock(lock);
}

static inline void map_unlock(pthread_mutex_t *lock)
{
	if (lock)
		pthread_mutex_unlock(lock);
}

/* free() it, after survey_release(). NULL without memory. */
struct survey *survey_create(struct store *store, const struct config *config, struct error *error);
/* Opens and locks every directory, reads the markers and looks for the map. -EBUSY if another process has a lock. */
MUST_CHECK int survey_take(struct survey *survey, const char *mountpoint);
/* Closes what the store did not take over. */
void survey_release(struct survey *survey);
/* Opens and locks a directory that has just been made. */
MUST_CHECK int tier_dir_open(struct tier_dir *dir);
const char *tier_dir_tier(const struct survey *survey, const struct tier_dir *dir);
/* Sets the survey's error, with the tier's name and line before the text. */
#define tier_dir_error(survey, dir, code, ...)                                                                         \
	config_tier_error((survey)->config, (dir)->tier, (dir)->path_index, (survey)->error, code, __VA_ARGS__)
/* Leaves the directory out of the volume. `cause` continues "DIRECTORY, which ...". */
void tier_dir_go_without(struct survey *survey, struct tier_dir *dir, const char *cause);
/* The marker_hash() of the first path that keeps files. */
uint32_t survey_served(const struct survey *survey);
/* NULL if the map has none. */
const struct device_row *survey_row(const struct survey *survey, uint32_t device);

/* Leaves out the marked caches of other volumes, and treats our own outdated ones as blank. */
void caches_judge_marked(struct survey *survey, const char *volume_id);
/* Leaves the cache out, unless it can become a new device. */
void cache_judge_unmarked(struct survey *survey, struct tier_dir *dir);
/* Where the markers say that the directory's cache was last mounted, or NULL. */
const struct cache_place *caches_recall(const struct survey *survey, const struct tier_dir *dir);
/* Whether the directory lies on a mount that is neither the root nor above another tier that keeps files. */
bool tier_dir_has_own_mount(const struct survey *survey, const struct tier_dir *dir);
/* Whether extents/ below `root` looks as the daemon makes it. */
bool extents_are_ours(int root);
/* Durably removes the device's extents, or those and every object but homes. */
MUST_CHECK int extents_remove(const struct device *device);
MUST_CHECK int cache_empty(struct device *device);

bool epochs_agree(const struct epochs *epochs, int64_t stamped);
/* Check the devices' epochs against the map, or without a map against each other's stamps. A mismatch is -ESTALE,
 * unless `ignore_mismatch` is set. */
MUST_CHECK int epochs_check_map(struct survey *survey);
MUST_CHECK int epochs_check_peers(struct survey *survey);
/* Advance every device that needs it, at the start and at the stop. A failure is logged, and tried again later. */
void epochs_start(struct store *store);
void epochs_catch_up(struct store *store);

/* Sets the survey's `state_path` and `has_map`. */
MUST_CHECK int state_find(struct survey *survey);
/* Refuses a new configuration under which the next start would not find the map. */
MUST_CHECK int state_check_stays(struct survey *survey);
/* The best place for the map and the labels. */
const struct tier_dir *state_best_dir(const struct survey *survey);
/* Makes a directory for the map. */
MUST_CHECK int state_make(const struct survey *survey, const char *path);
/* Once the devices have joined: picks the anchor, and moves labels and map off a cache or a draining tier.
 * Where there is no room for that, it logs the cause and leaves them. */
MUST_CHECK int state_settle(struct survey *survey, bool rebuilding);

/* The key in the map that says that a device at the directory's path was once given up. Returns `key`. */
enum { LOST_KEY_SIZE = 16 };
char *tier_dir_lost_key(const struct tier_dir *dir, char key[LOST_KEY_SIZE]);

/* The key in the map that says that the files of a device without a row keep their names. Returns `key`. */
enum { GIVEN_UP_KEY_SIZE = 24 };
char *device_given_up_key(uint32_t device, char key[GIVEN_UP_KEY_SIZE]);

/* Whether --lose-tier names the tier. */
bool match_is_given_up(const struct survey *survey, const char *tier);
/* Fills the survey's rows. */
MUST_CHECK int match_read_rows(struct survey *survey, struct map *map);
/* Decide what to do with each directory and device row, or refuse. match_map() goes by the map, and match_markers() by
 * the markers alone, for a new volume, a missing map or a rebuild. */
MUST_CHECK int match_map(struct survey *survey);
MUST_CHECK int match_markers(struct survey *survey, bool rebuilding);

/* Makes the directories and the empty map of a new volume. */
MUST_CHECK int join_create(struct survey *survey);
/* Carries out the decisions and gives the devices to the store, whose map is active. */
MUST_CHECK int join_devices(struct survey *survey);
/* Gives the store the devices that are marked, and writes nothing. */
void join_marked(struct survey *survey);
/* Makes the survey's absences the store's, and logs those that are new. */
void join_absences(struct survey *survey);
/* Makes sure of the root directory, and notes where it is mounted. */
MUST_CHECK int join_root(struct store *store);
/* Raises the map and then the markers to this release's format. */
MUST_CHECK int join_upgrade(struct store *store);

/* The row of an empty directory, made now by this user. */
struct record store_new_directory(node_id id, mode_t permissions);

/* Notes that this process holds the lock on the volume. */
void owner_record(const char *state_path, const char *mountpoint);
/* -EBUSY if the lock is free only because a live mount is waiting for its next worker. */
MUST_CHECK int owner_check_supervisor(const struct config *config, struct error *error);
/* Sets `error` to say who holds the lock. Returns true if waiting may help: the holder is unknown, or is exiting. */
bool owner_explain(const struct config *config, struct error *error);

/* Like store_open(), but with a new empty map under MAP_DRAFT, whatever became of the old one. */
MUST_CHECK int store_open_for_rebuild(const struct config *config, const struct store_options *options,
				      struct store **store, struct error *error);
