#!/usr/bin/env bats
# keigoctl import and export.

load ../lib/keigo
load ../lib/tree

setup() {
	scratch_create
	SOURCE=$SCRATCH/source
}

sample() {
	tree_create "$SOURCE"
	setfattr -n user.note -v 0x00ff "$SOURCE/db/CURRENT" "$SOURCE/db"
	expected=$(tree_describe "$SOURCE" %T@)
}

# exports_whole PATH
exports_whole() {
	rm -rf "$SCRATCH/out"
	keigoctl export -c "$CONF" "$1" "$SCRATCH/out" >/dev/null
	tree_is "$SCRATCH/out" "$expected" %T@
}

@test "import moves a directory in place, and export gives it back" {
	config_three_tiers
	sample
	inode=$(stat -c %i "$SOURCE/db/000007.sst")

	contains "$(keigoctl import -c "$CONF" "$SOURCE" /new/place)" "is now empty"
	equal "$(ls -A "$SOURCE")" ""
	equal "$(stat -c '%i %h %a' "$SCRATCH"/slow/objects/*.000007.sst)" "$inode 1 600"
	keigoctl fsck -c "$CONF"

	exports_whole /new/place
	contains "$(getfattr -e hex -d "$SCRATCH/out/db/CURRENT")" user.note=0x00ff
	contains "$(getfattr -e hex -d "$SCRATCH/out/db")" user.note=0x00ff
	equal "$(stat -c %b "$SCRATCH/out/sparse")" 0

	keigo_mount
	tree_is "$MNT/new/place" "$expected" %T@
	contains "$(getfattr -e hex -d "$MNT/new/place/db/CURRENT")" user.note=0x00ff
}

@test "a source that is copied stays as it was" {
	tmpfs_create other 16M
	SOURCE=$SCRATCH/other/source
	config_create
	config_tier disk
	sample

	contains "$(keigoctl import -c "$CONF" "$SOURCE" /)" "is as it was"
	contains "$(keigoctl import -c "$CONF" "$SOURCE" /)" "already holds"
	tree_is "$SOURCE" "$expected" %T@
	exports_whole /

	echo more >>"$SOURCE/db/CURRENT"
	fails_with "not empty" keigoctl import -c "$CONF" "$SOURCE" /
}

@test "a file with a name outside the source is copied, so the two stay apart" {
	config_three_tiers
	sample
	ln "$SOURCE/db/CURRENT" "$SCRATCH/outside"
	keigoctl import -c "$CONF" "$SOURCE" /
	echo changed >"$SCRATCH/outside"
	exports_whole /
}

@test "import empties a read-only directory without root's privilege" {
	config_create
	config_tier disk
	mkdir -p "$SOURCE/sealed"
	echo kept >"$SOURCE/sealed/file"
	chmod -R a-w "$SOURCE/sealed"
	expected=$(tree_describe "$SOURCE" %T@)
	setpriv --inh-caps=-dac_override --bounding-set=-dac_override keigoctl import -c "$CONF" "$SOURCE" /
	equal "$(ls -A "$SOURCE")" ""
	exports_whole /
}

@test "import adopts a database at the root of its own disk, around the tier there" {
	loop_create source 32M
	sample
	mkdir "$SOURCE/lost+found"
	config_create
	config_section 'tier disk' "path=$SOURCE/deep/keigo"
	fails_with subdirectory keigoctl import -c "$CONF" "$SOURCE" /db
	config_create
	config_section 'tier disk' "path=$SOURCE/keigo"
	fails_with 'mount the disk elsewhere' keigoctl import -c "$CONF" "$SOURCE" "$SOURCE"
	keigoctl --json import -c "$CONF" "$SOURCE" /db | json_holds '.adopted_bytes > 0 and .source_emptied'
	equal "$(cd "$SOURCE" && echo *)" 'keigo lost+found'
	contains "$(keigoctl import -c "$CONF" "$SOURCE" /db)" 'which must stay'
	exports_whole /db
}

@test "import refuses what is in use, nested or too large, and loses nothing" {
	tmpfs_create small 8M
	config_create
	config_tier small
	sample

	exec {held}<"$SOURCE/db/LOCK"
	fails_with "db/LOCK is in use" keigoctl import -c "$CONF" "$SOURCE" /db
	exec {held}<&-
	fails_with nested keigoctl import -c "$CONF" "$SCRATCH" /db
	fails_with "no path inside" keigoctl import -c "$CONF" "$SOURCE" ../db
	tree_is "$SOURCE" "$expected" %T@

	random_file "$SOURCE/large" 9M
	fails_with "No space left on device; the source is as it was" keigoctl import -c "$CONF" "$SOURCE" /db
	equal "$(ls "$SCRATCH/small/objects")" ""
	fails_with "No such file" keigoctl export -c "$CONF" /db "$SCRATCH/out"
	test -s "$SOURCE/large"
}

# bats test_tags=plain
@test "an import that is killed at any step is finished by the next" {
	tmpfs_create device 32M
	SOURCE=$SCRATCH/device/source
	export KEIGOFS_FAULTS=$SCRATCH/device/faults
	config_create "state="
	config_section "tier only" "path=$SCRATCH/device/tier"
	mkdir -p "$SCRATCH/device/original/db"
	cd "$SCRATCH/device/original"
	echo table >db/table
	ln db/table link
	ln -s db/table symlink
	expected=$(tree_describe . %T@)

	for ((step = 1; ; step++)); do
		rm -rf "$SOURCE" "$SCRATCH"/device/{tier,out}
		cp -a "$SCRATCH/device/original" "$SOURCE"
		fault kill at=$step kinds=rename,unlink,map-sync
		if keigoctl import -c "$CONF" "$SOURCE" /db >/dev/null; then break; fi 2>/dev/null
		fault fired
		fault off
		keigoctl import -c "$CONF" "$SOURCE" /db
		equal "$(ls -A "$SOURCE")$(ls -A "$SCRATCH/device/tier/lost+found")" ""
		keigoctl export -c "$CONF" /db "$SCRATCH/device/out"
		tree_is "$SCRATCH/device/out" "$expected" %T@
	done
	holds "$step > 15"
}

@test "export shows nothing until it is whole, and overwrites nothing" {
	config_three_tiers
	sample
	keigoctl import -c "$CONF" --copy "$SOURCE" /
	export KEIGOFS_FAULTS=$SCRATCH/faults
	fault enospc kinds=write path=000007.sst
	fails_with "No space left" keigoctl export -c "$CONF" / "$SCRATCH/out"
	equal "$(ls "$SCRATCH/out")" ""
	fault off

	keigoctl export -c "$CONF" / "$SCRATCH/out"
	tree_is "$SCRATCH/out" "$expected" %T@
	fails_with "not empty" keigoctl export -c "$CONF" / "$SCRATCH/out"
	fails_with nested keigoctl export -c "$CONF" / "$SCRATCH/slow/out"
}

@test "export names what is damaged or missing, and saves the rest" {
	config_three_tiers
	sample
	keigoctl import -c "$CONF" --copy "$SOURCE" /
	printf flipped | dd of="$(echo "$SCRATCH"/slow/objects/*.000007.sst)" conv=notrunc status=none
	rm "$SCRATCH"/slow/objects/*.CURRENT

	run keigoctl export -c "$CONF" / "$SCRATCH/out"
	equal "$status" 1
	contains "$output" "000007.sst is damaged"
	contains "$output" "CURRENT is left out"
	equal "$(<"$SCRATCH/out/read-only/file")" kept
}

@test "export goes on past a file that its device cannot read" {
	config_three_tiers
	sample
	keigoctl import -c "$CONF" --copy "$SOURCE" /
	export KEIGOFS_FAULTS=$SCRATCH/faults
	fault eio kinds=read path=000007.sst

	fails_with "000007.sst is left out: Input/output error" keigoctl export -c "$CONF" / "$SCRATCH/out"
	not test -e "$SCRATCH/out/db/000007.sst"
	cmp "$SOURCE/db/CURRENT" "$SCRATCH/out/db/CURRENT"
	equal "$(<"$SCRATCH/out/read-only/file")" kept
}

@test "a volume that is mounted with --tier and --state is named in the same way" {
	local flags=(--tier "disk=$SCRATCH/disk" --state "$SCRATCH/map")
	sample
	keigoctl import "${flags[@]}" "$SOURCE" /
	test -s "$SCRATCH/map/map.db"
	keigo_mount "${flags[@]}"
	keigo_unmount
	keigoctl fsck "${flags[@]}"
	keigoctl export "${flags[@]}" / "$SCRATCH/out"
	tree_is "$SCRATCH/out" "$expected" %T@
	fails_with '--state goes with --tier' keigoctl fsck -c "$CONF" --state "$SCRATCH/map"
}

@test "a blockchain node's directory lands by path rules, and leaves again" {
	config_three_tiers
	config_section "rule ancient" "match=*/ancient/*" tier=slow
	config_section "rule blocks" "match=*/blocks/*.dat" tier=mid
	config_section "rule state" "match=*/chainstate/*" tier=fast
	mkdir -p "$SOURCE"/{blocks,ancient}
	kv --leveldb --keys 2000 "$SOURCE/chainstate" fill compact
	kv --leveldb --keys 2000 "$SOURCE/blocks/index" fill
	random_file "$SOURCE/blocks/blk00000.dat" 1M
	random_file "$SOURCE/ancient/bodies.0000.cdat" 1M
	echo started >"$SOURCE/debug.log"

	keigoctl import -c "$CONF" "$SOURCE" /node
	test -s "$SCRATCH"/mid/objects/*.blk00000.dat
	test -s "$SCRATCH"/slow/objects/*.cdat
	test -s "$SCRATCH"/fast/objects/*.CURRENT

	keigo_mount
	kv --leveldb --keys 2000 --must-exist "$MNT/node/chainstate" verify
	kv --leveldb --keys 2000 --must-exist "$MNT/node/blocks/index" verify
	random_file "$MNT/node/ancient/bodies.0001.cdat" 1M
	ctl wait
	on_tier "$MNT/node/ancient/bodies.0001.cdat" slow
	on_tier "$MNT/node/blocks/blk00000.dat" mid
	ctl_holds 'all(.tier == "fast" or .tier == null)' ls "$MNT/node/chainstate"
	ctl_holds 'any(.role == "wal") and any(.role == "table")' ls "$MNT/node/chainstate"
	equal "$(where_of "$MNT/node/debug.log" role)" other
	fails_with "already mounted" keigoctl export -c "$CONF" /node "$SCRATCH/out"
	expected=$(tree_describe "$MNT/node" %T@)
	keigo_unmount

	exports_whole /node
	kv --leveldb --keys 2000 --must-exist "$SCRATCH/out/chainstate" verify
	kv --leveldb --keys 2000 --must-exist "$SCRATCH/out/blocks/index" verify
}
