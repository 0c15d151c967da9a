/* The volume as the policies see it. No call here touches a tier. */
#pragma once

#include "daemon/core/node.h"
#include "policy/view.h"

/* Leaves the fields for moves under way and for tiers being relieved at zero; the planner fills those in. */
void view_of_volume(const struct volume *volume, const struct layout *layout, struct view *view);

struct file_view view_of_file(struct volume *volume, const struct layout *layout, struct node *node, int64_t now);

/* The drive of a tier that is best for `size` more bytes, leaving out the devices in `shunned`; or NULL. */
struct drive *view_choose_drive(const struct volume *volume, const struct tier *tier, uint64_t size, uint32_t shunned);
