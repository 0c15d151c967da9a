#!/usr/bin/env bats
# tests/floor-plan itself: it passes the daemon, and fails a copy with each kind of breach.

setup() {
	ROOT=$BATS_TEST_DIRNAME/../..
	cp -r "$ROOT/daemon" "$BATS_TEST_TMPDIR"
}

# refuses FILE LINE MESSAGE
refuses() {
	echo "$2" >>"$BATS_TEST_TMPDIR/daemon/$1"
	run "$ROOT/tests/floor-plan" "$BATS_TEST_TMPDIR"
	cp "$ROOT/daemon/$1" "$BATS_TEST_TMPDIR/daemon/$1"
	[[ $status == 1 && $output == *"$3"* ]]
}

@test "the floor plan's check finds upward includes, circles and writes to another room's fields" {
	"$ROOT/tests/floor-plan" "$BATS_TEST_TMPDIR"
	refuses core/tier.c '#include "daemon/io/sync.h"' 'points up'
	refuses core/node.c '#include "daemon/core/space.h"' 'include each other'
	refuses io/read.c 'node->cache.pins |= 1;' 'only daemon/cache/'
	refuses move/plan.c '++nodes[i]->open.writers;' 'only daemon/io/'
	refuses core/home.c 'node->durability.unsynced = false;' 'only daemon/durability/durability'
	refuses place/place.c 'node->record.has_checksum = true;' 'only daemon/durability/durability'
}

@test "the floor plan's check finds reads of a higher room's fields" {
	refuses core/home.c 'return node->io.cached_opens;' 'higher room'
	refuses names/level.c 'if (tables[i]->place.diverted)' 'higher room'
	refuses place/view.c 'const struct volume_move *part = &volume->move;' 'higher room'
	refuses core/tier.c 'return drive->place.janitor;' 'higher room'
}
