#!/usr/bin/env bats
# A volume of format 2 must open in every later release. This one was written by release 1.0.0, and then lost power.
# Its cache has extents and a whole copy, and most of its WAL is only in the journal.

load ../lib/keigo
load ../lib/fixture
load ../lib/tree

FIXTURE=$KEIGO_SOURCE/tests/fixtures/format-2

setup() {
	scratch_create
	fixture_restore "$FIXTURE"
	config_create state=
	config_tier cache holds=none size=32M
	config_tier fast 'holds=wal meta'
	config_tier slow
}

# is_whole DIR: has all that a label holds.
is_whole() {
	tree_is "$1" "$(<"$FIXTURE/tree.txt")"
	equal "$(<"$1/db/000010.log")" "$(seq -f 'record %g' 80)"
	equal "$(stat -c %.9Y "$1/db/000007.sst") $(stat -c %t:%T "$1/null")" '1700000000.123456789 1:3'
	contains "$(getfacl -pn "$1/db/LOG")" user:42:r--
	contains "$(getfacl -pn "$1/empty")" default:group:43:r-x
}

has_xattrs() {
	equal "$(getfattr --absolute-names --only-values -n user.note "$1/db/CURRENT")" kept
	contains "$(getfattr --absolute-names -e hex -n user.bytes "$1/db")" 0x00ff0a
}

@test "a format 2 volume opens whole" {
	keigoctl fsck -c "$CONF"
	keigo_mount
	dd if="$MNT/db/000008.sst" bs=4K skip=100 count=1 iflag=direct status=none | grep -qa 'hot block'
	is_whole "$MNT"
	has_xattrs "$MNT"
	ctl_holds '.checksummed == 0' scrub "$MNT/db/000007.sst" "$MNT/db/000008.sst" "$MNT/db/000009.blob"
	ctl wait
	ctl_holds '.healthy' status
	equal "$(where_of "$MNT/db/000008.sst" pin) $(where_of "$MNT/pinned/file" pin)" 'slow fast'
	echo new >"$MNT/pinned/new"
	on_tier "$MNT/pinned/new" fast
	rm "$MNT/pinned/new"
	keigo_remount
	is_whole "$MNT"
	keigo_unmount
	keigoctl fsck -c "$CONF"
	equal "$(find "$SCRATCH"/{cache,fast,slow}/lost+found -type f)" ""
}

@test "a format 2 volume is exported whole without ever being mounted" {
	keigoctl export -c "$CONF" --move / "$SCRATCH/out"
	is_whole "$SCRATCH/out"
	has_xattrs "$SCRATCH/out"
	equal "$(find "$SCRATCH"/{cache,fast,slow} -type f \( -path '*/objects/*' -o -path '*/extents/*' \))" ""
}

@test "a format 2 volume is rebuilt from its labels" {
	# A rebuild takes an object that is newer than its label for changed, and the fixture keeps no times.
	touch -d @1700000000 "$SCRATCH"/slow/objects/*
	rm -r "$SCRATCH/fast/state"
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	is_whole "$MNT"
}

@test "an export takes a damaged table from its whole copy, which no offline command drops" {
	printf X | dd of="$SCRATCH/slow/objects/9.000007.sst" conv=notrunc status=none
	keigoctl fsck -c "$CONF" --repair
	fails_with "000007.sst is damaged" keigoctl export -c "$CONF" --move / "$SCRATCH/out"
	keigoctl export -c "$CONF" --move /pinned "$SCRATCH/other"
	keigoctl export -c "$CONF" /db "$SCRATCH/out"
	equal "$(<"$SCRATCH/out/000007.sst")" 'table seven'
}

@test "a mount keeps the whole copy of a table that is cut short, for fsck to mend it from" {
	truncate -s 3 "$SCRATCH/slow/objects/9.000007.sst"
	keigo_mount
	keigo_unmount
	keigoctl fsck -c "$CONF" --repair
	keigo_mount
	equal "$(<"$MNT/db/000007.sst")" 'table seven'
}
