#!/usr/bin/env bats
# A volume of format 1 must open in every later release. It is built from tests/fixtures/format-1 with no code of ours.

load ../lib/keigo
load ../lib/fixture
load ../lib/tree

FIXTURE=$KEIGO_SOURCE/tests/fixtures/format-1

setup() {
	scratch_create
	fixture_restore "$FIXTURE"
	config_create state=
	config_tier fast
	config_tier slow
}

@test "a format 1 volume opens whole" {
	keigoctl fsck -c "$CONF"
	keigo_mount
	tree_is "$MNT" "$(<"$FIXTURE/tree.txt")"
	equal "$(stat -c %.9Y "$MNT/db/000009.sst")" 1700000000.123456789
	equal "$(getfattr --only-values -n user.note "$MNT/db/CURRENT")" kept
	ctl scrub
	ctl wait
	on_tier "$MNT/db/000009.sst" slow
	echo new >"$MNT/new"
	keigo_unmount
	keigoctl fsck -c "$CONF"
	equal "$(grep -h ^format "$SCRATCH"/{fast,slow}/keigofs.tier | uniq)" 'format 3'
	equal "$(sqlite3 "$SCRATCH/fast/state/map.db" 'PRAGMA user_version')" 3
	equal "$(find "$SCRATCH"/{fast,slow}/lost+found -type f)" ""
}

@test "a format 1 volume is rebuilt from its labels" {
	rm -r "$SCRATCH/fast/state"
	keigoctl fsck -c "$CONF" --rebuild
	keigoctl export -c "$CONF" / "$SCRATCH/out"
	# Only the map knew that this file had been unlinked.
	rm "$SCRATCH/out/removed"
	tree_is "$SCRATCH/out" "$(<"$FIXTURE/tree.txt")"
}

@test "a newer format is refused, untouched" {
	sed -i 's/^format 1/format 4/' "$SCRATCH/slow/keigofs.tier"
	before=$(tree_fingerprint "$SCRATCH"/{fast,slow})
	fails_with "has format 4" keigofs -c "$CONF" "$MNT"
	fails_with "has format 4" keigoctl fsck -c "$CONF" --rebuild
	equal "$(tree_fingerprint "$SCRATCH"/{fast,slow})" "$before"

	sed -i 's/^format 4/format 1/' "$SCRATCH/slow/keigofs.tier"
	sqlite3 "$SCRATCH/fast/state/map.db" "PRAGMA user_version = 4"
	before=$(cksum <"$SCRATCH/fast/state/map.db")
	fails_with "use a newer keigofs" keigofs -c "$CONF" "$MNT"
	fails_with "use a newer keigofs" keigoctl fsck -c "$CONF" --rebuild
	equal "$(cksum <"$SCRATCH/fast/state/map.db")" "$before"
}

# The fixture has its map, its labels and files on "fast", as that release left them on a tier with "holds = none".
fast_is_a_cache() {
	sed -i '/^\[tier fast\]/a holds = none' "$CONF"
}

survives_without_fast() {
	eventually ctl_holds '.healthy and .tiers[0].loss.harmless' status
	keigo_unmount
	find "$SCRATCH/fast" -mindepth 1 -delete
	keigo_mount
	tree_is "$MNT" "$(<"$FIXTURE/tree.txt")"
}

@test "a format 1 volume leaves its cache tier, and is unhealthy until it has" {
	fast_is_a_cache
	mv "$SCRATCH/fast" "$SCRATCH/away" && mkdir "$SCRATCH/fast"
	fails_with 'is its device mounted?' keigoctl fsck -c "$CONF" --rebuild
	mv -T "$SCRATCH/away" "$SCRATCH/fast"

	echo 'size = 4K' >>"$CONF"
	keigo_mount
	fails_with 'still has the only copy' ctl --json status
	keigo_unmount
	mv "$SCRATCH/fast" "$SCRATCH/away" && mkdir "$SCRATCH/fast"
	fails_with '--lose-tier fast' keigoctl fsck -c "$CONF"
	mv -T "$SCRATCH/away" "$SCRATCH/fast"

	sed -i '$d' "$CONF"
	keigo_mount
	survives_without_fast
	keigo_unmount
	rm -r "$SCRATCH/slow/state"
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	tree_is "$MNT" "$(<"$FIXTURE/tree.txt")"
}

# With MIGRATION_STRIDE=1 it takes every step.
# bats test_tags=plain
@test "the migration of a format 1 volume can be killed, or fail, at any step" {
	fast_is_a_cache
	mkdir "$SCRATCH/saved" && cp -a "$SCRATCH"/{fast,slow} "$SCRATCH/saved"
	export KEIGOFS_FAULTS=$SCRATCH/faults
	actions=(kill eio)
	for ((step = 1; ; step += ${MIGRATION_STRIDE:-19})); do
		rm -r "$SCRATCH"/{fast,slow} && cp -a "$SCRATCH"/saved/* "$SCRATCH"
		fault "${actions[(step + ${SWEEP_SEED:-0}) % 2]}" "at=$step" kinds=create,write,rename,unlink,sync,sync-dir,map-sync
		keigoctl fsck -c "$CONF" --repair || true
		fault off
		fault fired || break
		keigo_mount
		survives_without_fast
		keigo_unmount
	done
	holds "$step > 50"
}
