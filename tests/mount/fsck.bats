#!/usr/bin/env bats
# keigoctl fsck: checking, repairing and rebuilding the map.

load ../lib/keigo
load ../lib/tree

setup() {
	scratch_create
	config_three_tiers tier_wait=0
	MAP=$SCRATCH/state/map.db
}

import_sample() {
	tree_create "$SCRATCH/source"
	setfattr -n user.note -v kept "$SCRATCH/source/db/CURRENT"
	expected=$(tree_describe "$SCRATCH/source" %T@)
	keigoctl import -c "$CONF" --copy "$SCRATCH/source" /
}

# Exports the volume to $SCRATCH/out.
look() {
	rm -rf "$SCRATCH/out"
	keigoctl export -c "$CONF" / "$SCRATCH/out"
}

# node NAME: an SQL expression for the id of the node with this name.
node() {
	echo "(SELECT node FROM names WHERE name = CAST('$1' AS BLOB))"
}

@test "fsck writes nothing, names each problem, and --repair mends them" {
	import_sample
	keigoctl --json fsck -c "$CONF" | json_holds '.ok and .problems == [] and .files == 8'
	sqlite3 "$MAP" "
		UPDATE nodes SET links = 7 WHERE id = $(node link.sst);
		DELETE FROM names WHERE node = $(node CURRENT);
		INSERT INTO names VALUES (1000, 1, CAST('ghost' AS BLOB), 9999);
		UPDATE names SET parent = $(node er) WHERE node = $(node deep)"
	echo precious >"$SCRATCH/mid/objects/abcde.stranger"
	setfattr -x user.keigo.label "$SCRATCH"/slow/objects/*.file

	before=$(tree_fingerprint "$SCRATCH"/{fast,mid,slow} "$MAP")
	run keigoctl fsck -c "$CONF"
	equal "$status" 1
	for text in "link count of 7, not 2" "CURRENT has no name" "/ghost leads to no file" "inside itself" \
		"does not explain $SCRATCH/mid/objects/abcde.stranger" "/read-only/file has no good label"; do
		contains "$output" "$text"
	done
	equal "$(tree_fingerprint "$SCRATCH"/{fast,mid,slow} "$MAP")" "$before"

	keigoctl fsck -c "$CONF" --repair
	contains "$(keigoctl fsck -c "$CONF")" clean
	equal "$(<"$SCRATCH/mid/lost+found/abcde.stranger")" precious
	look
	equal "$(cat "$SCRATCH"/out/lost+found/*.CURRENT)" MANIFEST-000005
	cmp "$(find "$SCRATCH/out/lost+found" -name link.sst)" "$SCRATCH/source/db/000007.sst"
}

@test "a file that is cut short or gone is mended from a copy, or stays a problem" {
	import_sample
	table=$(echo "$SCRATCH"/slow/objects/*.000007.sst)
	copy=$(sqlite3 "$MAP" "SELECT printf('copy.%x.%x.%s', id, checksum, stem) FROM nodes WHERE id = $(node link.sst)")
	cp "$table" "$SCRATCH/fast/objects/$copy"
	truncate -s 1000 "$table"
	fails_with "has 1000 bytes" keigoctl fsck -c "$CONF"
	keigoctl fsck -c "$CONF" --repair
	look
	tree_is "$SCRATCH/out" "$expected" %T@

	rm "$SCRATCH"/slow/objects/*.CURRENT
	fails_with "1 problem is beyond repair" keigoctl fsck -c "$CONF" --repair
	fails_with '/db/CURRENT is missing from tier "slow"' keigoctl fsck -c "$CONF"
}

@test "a corrupt map is refused, rebuilt, and kept aside" {
	import_sample
	sqlite3 "$MAP" "PRAGMA wal_checkpoint(TRUNCATE)"
	dd if=/dev/urandom of="$MAP" bs=4096 count=3 conv=notrunc status=none
	damaged=$(cksum <"$MAP")
	fails_with "fsck --rebuild" keigoctl fsck -c "$CONF" --repair

	keigoctl fsck -c "$CONF" --rebuild
	equal "$(cksum <"$(echo "$MAP".old-*[0-9])")" "$damaged"
	look
	tree_is "$SCRATCH/out" "$expected" %T@
}

@test "a rebuild that is killed while it swaps the maps can be run again" {
	import_sample
	export KEIGOFS_FAULTS=$SCRATCH/faults
	for step in 1 2 3; do
		fault kill at=$step kinds=rename path=map.
		not keigoctl fsck -c "$CONF" --rebuild
		fault fired
		fault off
		contains "$(keigoctl fsck -c "$CONF" --rebuild)" clean
	done
	look
	tree_is "$SCRATCH/out" "$expected" %T@
}

@test "a rebuild keeps the xattrs of a map that can be read, and needs none on the tiers" {
	ramfs_create plain
	config_create
	config_tier plain size=64M
	import_sample
	keigoctl fsck -c "$CONF" --rebuild
	look
	tree_is "$SCRATCH/out" "$expected" %T@
	equal "$(getfattr --only-values -n user.note "$SCRATCH/out/db/CURRENT")" kept
}

@test "the users' xattrs come back without any map, as they last were" {
	keigo_mount
	mkdir "$MNT/db" && echo bytes >"$MNT/db/file"
	large=$(head -c 9000 /dev/zero | tr '\0' x)
	setfattr -n user.gone -v soon "$MNT/db/file"
	setfattr -n user.large -v "$large" "$MNT/db/file"
	keigo_remount
	setfattr -x user.gone "$MNT/db/file"
	setfattr -n 'user.a name %' -v 0x00ff0a "$MNT/db" "$MNT/db/file"
	setfattr -n user.empty "$MNT/db"
	xattrs() { getfattr --absolute-names -d -e hex "$MNT/db" "$MNT/db/file"; }
	expected=$(xattrs)
	keigo_unmount
	rm -r "$SCRATCH/state"
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	equal "$(xattrs)" "$expected"
}

@test "a rebuild refuses to leave out a tier that it was not told is lost" {
	import_sample
	rm -r "$SCRATCH/state"
	sed -i '/^\[tier slow\]/,$d' "$CONF"
	fails_with 'tier "slow" is missing from the configuration' keigoctl fsck -c "$CONF" --rebuild
	keigoctl fsck -c "$CONF" --rebuild --lose-tier slow
	keigoctl fsck -c "$CONF" --rebuild
}

@test "a rebuild puts what has no label or no directory under /lost+found" {
	import_sample
	rm "$SCRATCH/mid/labels/$(sqlite3 "$MAP" "SELECT printf('%x', $(node read-only))")"
	setfattr -x user.keigo.label "$SCRATCH"/slow/objects/*.CURRENT
	rm -r "$SCRATCH/state"
	keigoctl fsck -c "$CONF" --rebuild
	look
	equal "$(cat "$SCRATCH"/out/lost+found/*.CURRENT)" MANIFEST-000005
	equal "$(cat "$SCRATCH"/out/lost+found/*/file)" kept
}

@test "a rebuild leaves another volume's map alone, and makes no volume" {
	import_sample
	mkdir "$SCRATCH/second"
	fails_with "no volume" keigoctl fsck --tier "only=$SCRATCH/second" --rebuild
	keigoctl import --tier "only=$SCRATCH/second" --copy "$SCRATCH/source" /
	config_create
	config_section "tier only" "path=$SCRATCH/second"
	fails_with "another volume" keigoctl fsck -c "$CONF" --rebuild
	not compgen -G "$MAP.old*"
}

@test "a deleted map is rebuilt with every name that the mount gave out" {
	keigo_mount
	tree_create "$MNT/tree"
	kv --keys 3000 "$MNT/db" fill flush "checkpoint=$MNT/checkpoint"
	mv "$MNT/tree/db/deep" "$MNT/moved"
	mv "$MNT/tree/db/CURRENT" "$MNT/tree/sparse"
	rm -r "$MNT/tree/empty-directory" "$MNT/tree/db/dangling"
	ln -s db "$MNT/link"
	chmod 640 "$MNT/db/IDENTITY"
	ctl pin "$MNT/moved" --to slow
	ctl wait
	expected=$(tree_describe "$MNT")
	keigo_unmount
	keigoctl fsck -c "$CONF"

	rm "$MAP"
	fails_with "fsck --rebuild" keigofs -c "$CONF" "$MNT"
	contains "$(keigoctl fsck -c "$CONF" --rebuild)" clean
	keigo_mount
	tree_is "$MNT" "$expected"
	ctl scrub
	kv --keys 3000 --must-exist "$MNT/db" verify
	echo new >"$MNT/moved/new"
	on_tier "$MNT/moved/new" slow
}
