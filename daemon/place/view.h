/* The volume as the policies see it. No call here touches a tier. */
#pragma once

#include "daemon/core/node.h"
#include "policy/view.h"

/* Leaves the fields for moves under way and for tiers being relieved at zero; the planner fills those in. */
void view_of_volume(const struct volume *volume, const struct layout *layout, struct view *view);

struct file_view view_of_file(struct volume *volume, const struct layout *layout, struct node *node, int64_t now);

/* The drive of a tier that is best for `size` more bytes, leaving out the devices in `shunned`; or NULL. */
struct drive *view_choose_drive(const struct volume *volume, const struct tier *tier, uint64_t size, uint32_t shunned);

/* What the tick and the planning round have found out, for later views. */
void view_set_pricing(struct volume *volume, const struct pricing *pricing);
void view_set_reads(struct volume *volume, double read_share, bool has_untimed_reads);
void view_set_logging(struct volume *volume, bool is_logging);
void view_set_written(struct volume *volume, int64_t now);
enum stall view_set_stall(struct volume *volume, enum stall stall); /* returns the one before */
void view_set_key_tree(struct node *directory, bool is_key_tree);

/* A file that a mover is working on is left out of other moves. Called without node->lock. */
void view_set_has_job(struct node *node, bool has_job);
