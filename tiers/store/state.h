/* Keeping the map where it has room to grow. */
#pragma once

#include "tiers/store.h"

/* If the map's file system is full and the map has used up the room set aside there, moves it to a device that has
 * room; the next start or reload moves it back. Call it before a change that adds rows, outside any transaction, and
 * serialised like the map. A failure is logged, and the change then meets it too. */
void state_make_room(struct store *store, const struct config *config);
