/* The stages of an export, which copying and moving share. */
#pragma once

#include "tiers/offline/private.h"

/* The hidden directory in which the tree is built. One left by an earlier run is safe to remove. */
#define STAGE ".keigofs-export"

/* One name of the tree. */
struct step {
	struct item *item;
	size_t parent; /* an index, lower than its own */
	char *path;    /* below the target */
};

/* What has become of a node. */
struct outcome {
	uint32_t names;		/* in the tree */
	const char *first_path; /* where it came out first */
	mode_t withheld;	/* permission bits to clear because its ACL was lost */
};

struct exporter {
	struct job *job;
	struct inventory inventory;
	const char *directory;
	bool moves; /* so a file may be a hard link to its object */
	bool made_target;
	int target, stage;
	char stage_name[NAME_MAX + 1];
	struct step *steps; /* parents first */
	size_t count, capacity, listing;
	struct outcome *outcomes; /* by item */
	struct flow flow;
	bool owners_lost;
};

static inline struct outcome *export_outcome(const struct exporter *exporter, const struct item *item)
{
	return &exporter->outcomes[item - exporter->inventory.items];
}

/* Opens the volume, lists the tree at `path`, and opens or makes the target. Call export_end() whatever it returns. */
MUST_CHECK int export_begin(struct exporter *exporter, struct job *job, const char *path, const char *directory,
			    bool moves);
void export_end(struct exporter *exporter);

/* Whether the item can come out as a hard link to its object, and so needs no room. */
bool export_can_link(const struct exporter *exporter, const struct item *item);
/* These fail with -ENOSPC, and the job's error set, unless the target has room for the tree, or for a copy of one file.
 */
MUST_CHECK int export_check_room(struct exporter *exporter);
MUST_CHECK int export_check_room_for(struct exporter *exporter, const struct item *item);

/* Makes one name in STAGE. A directory gets its xattrs and attributes later, from the next two. */
MUST_CHECK int export_make_entry(struct exporter *exporter, const struct step *step);
/* Onto `fd`, or by the step's path in STAGE if that is negative. An xattr that the target refuses is only reported. */
MUST_CHECK int export_copy_xattrs(struct exporter *exporter, const struct step *step, int fd);
/* Owner, mode and times, of `path` in the directory `at`. */
MUST_CHECK int export_set_attributes(struct exporter *exporter, int at, const char *path, const struct record *record);

/* After a failure: removes STAGE, and the target if this run made it. What cannot be removed is reported. */
void export_abandon(struct exporter *exporter);
/* Removes a directory of the target with all that is in it, if it is there. */
MUST_CHECK int export_discard(struct exporter *exporter, const char *name);
/* Builds the tree in STAGE of a target that is otherwise empty, durably. Directories do not have their attributes yet.
 */
MUST_CHECK int export_stage(struct exporter *exporter);
/* Moves what the stage has up into the target, and gives the directories below that their attributes, durably. */
MUST_CHECK int export_publish(struct exporter *exporter);
/* Removes the empty stage, and gives the target its attributes, durably. */
MUST_CHECK int export_finish(struct exporter *exporter);
