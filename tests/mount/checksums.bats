#!/usr/bin/env bats
# Every table and blob file gets a checksum, however it arrived, and scrub says what it left out.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	random_file "$SCRATCH/bytes" 300001
	config_create
	config_tier disk
}

start() {
	keigo_mount
	engine_directory "$MNT/db"
}

# has_checksum PATH: asks the label, since a scrub would take the checksum itself.
has_checksum() {
	getfattr --absolute-names --only-values -n user.keigo.label "$(where_of "$1" backing)" | grep -q '^checksum '
}

# damage_is_found PATH
damage_is_found() {
	eventually closed "$1"
	eventually has_checksum "$1"
	ctl_holds '.files == 1 and .checksummed == 0' scrub "$1"
	printf damage | dd of="$(where_of "$1" backing)" bs=1 seek=1000 conv=notrunc,fsync status=none
	fails_with 'does not match its checksum' ctl scrub "$1"
}

back_to_front() {
	dd if="$SCRATCH/bytes" of="$1" bs=64K skip=1 seek=1 status=none
	dd if="$SCRATCH/bytes" of="$1" bs=64K count=1 conv=notrunc status=none
}

@test "a table gets a checksum whatever the order of its writes, and whichever name it was written under" {
	local name
	start
	back_to_front "$MNT/db/000001.sst"
	back_to_front "$MNT/db/000002.blob"
	back_to_front "$MNT/download"
	mv "$MNT/download" "$MNT/db/000003.sst"
	cp "$SCRATCH/bytes" "$MNT/restored"
	ln "$MNT/restored" "$MNT/db/000004.sst"
	rm "$MNT/restored"
	dd if="$SCRATCH/bytes" of="$MNT/db/000005.sst" bs=64K conv=sync oflag=direct status=none
	truncate -s 300001 "$MNT/db/000005.sst"
	for name in "$MNT"/db/00000*; do
		cmp "$SCRATCH/bytes" "$name"
		damage_is_found "$name"
	done
	dd if="$SCRATCH/bytes" of="$MNT/db/000006.sst" bs=1M seek=20 status=none
	damage_is_found "$MNT/db/000006.sst"
}

@test "a table gets a checksum although its worker died, or it was imported in place" {
	mkdir "$SCRATCH/source"
	engine_directory "$SCRATCH/source"
	cp "$SCRATCH/bytes" "$SCRATCH/source/000001.sst"
	keigoctl import -c "$CONF" "$SCRATCH/source" /db
	start
	exec 5>"$MNT/db/000002.sst"
	cat "$SCRATCH/bytes" >&5
	keigo_kill_worker
	cat "$SCRATCH/bytes" >&5
	exec 5>&-
	damage_is_found "$MNT/db/000001.sst"
	damage_is_found "$MNT/db/000002.sst"
}

@test "the checksum of a table that was never synced outlives an unmount" {
	local backing
	start
	cp "$SCRATCH/bytes" "$MNT/db/000001.sst"
	backing=$(where_of "$MNT/db/000001.sst" backing)
	keigo_unmount
	printf damage | dd of="$backing" bs=1 seek=1000 conv=notrunc,fsync status=none
	keigo_mount
	fails_with 'does not match its checksum' ctl scrub
}

@test "after keigoctl wait, the checksum of a table that was never synced outlives the worker" {
	start
	cp "$SCRATCH/bytes" "$MNT/db/000001.sst"
	eventually closed "$MNT/db/000001.sst"
	ctl wait
	printf damage | dd of="$(where_of "$MNT/db/000001.sst" backing)" bs=1 seek=1000 conv=notrunc,fsync status=none
	keigo_kill_worker
	fails_with 'does not match its checksum' ctl scrub
}

@test "scrub fails over a table that it cannot check, and names it" {
	start
	table_create "$MNT/db/000001.sst" 100K
	exec 5>"$MNT/db/000002.sst"
	back_to_front "$MNT/db/000002.sst"
	# Whoever has the backing file open for writing can still change it.
	exec 6>>"$(where_of "$MNT/db/000002.sst" backing)" 5>&-
	eventually closed "$MNT/db/000002.sst"
	run ctl scrub
	equal "$status" 1
	contains "$output" 'NOT CHECKED: 1 table'
	contains "$output" 000002.sst
	[[ $output != *sound* ]]
	exec 6>&-
	ctl_holds '.files == 2 and .unchecked == 0' scrub
	contains "$(ctl scrub)" 'all sound'
}

@test "scrub takes a checksum that is missing" {
	# At this rate the background would need minutes for it.
	config_create move_rate=1K
	config_tier disk
	start
	random_file "$SCRATCH/bytes" 8M
	back_to_front "$MNT/db/000001.sst"
	eventually closed "$MNT/db/000001.sst"
	ctl_holds '.files == 1 and .checksummed == 1 and .unchecked == 0' scrub
	damage_is_found "$MNT/db/000001.sst"
}
