#!/usr/bin/env bats
# Success means durable: errors of a real device, and power cuts, which no injected fault can stand in for.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct
load ../lib/sweep
load ../lib/tables

setup() {
	scratch_create
	random_file "$SCRATCH/bytes" 300K
}

# mount_flaky [KEY=VALUE...]: every file starts on the device that can fail.
mount_flaky() {
	flaky_create flaky
	config_create "$@"
	config_tier flaky 'holds=wal meta tables other'
	config_tier sound
	keigo_mount
	database_create "$MNT/db"
}

# Each sync of the file fails, whichever worker serves it, and the volume says so.
stays_failed() {
	not sync "$1"
	not sync "$1"
	keigo_kill_worker
	not sync "$1"
	ctl_holds '.healthy == false' status
}

@test "a move hides no failed write-back, whether the file is open or closed" {
	local file
	mount_flaky
	exec 5>"$MNT/db/MANIFEST-000002"
	flaky_break flaky
	cat "$SCRATCH/bytes" >&5
	# With a hole, so that no running checksum can tell of the loss.
	dd if="$SCRATCH/bytes" of="$MNT/db/other" bs=4K seek=1 status=none
	eventually closed "$MNT/db/other"
	flaky_mend flaky
	for file in other MANIFEST-000002; do
		not ctl demote "$MNT/db/$file"
		on_tier "$MNT/db/$file" flaky
		stays_failed "$MNT/db/$file"
	done
	exec 5>&-
}

@test "a passthrough WAL's failed write-back is reported at close and by every sync" {
	local wal=$MNT/db/000007.log
	mount_flaky passthrough=all
	run direct "$wal" open=wc commit=10 "run=equal \$(where_of $wal route) passthrough; flaky_break flaky" \
		write=300000 'run=flaky_mend flaky; touch $SCRATCH/lost' close
	test -e "$SCRATCH/lost"
	contains "$output" 'close('
	stays_failed "$wal"
}

@test "a direct WAL's failed sync is not retried into success" {
	local wal=$MNT/db/000007.log
	mount_flaky
	client direct "$wal" open=wc commit=10 route=direct 'run=flaky_break flaky' write=300000 route=direct \
		'run=flaky_mend flaky' sync-fails sync-fails sync-fails
	stays_failed "$wal"
}

# The kernel reports a failure once. The test takes that report, as a worker does that is killed in its sync.
# bats test_tags=plain
@test "a failed sync is reported although the worker dies in it" {
	faults_enable
	mount_flaky
	cp "$SCRATCH/bytes" "$MNT/db/kept"
	flaky_break flaky
	cp "$SCRATCH/bytes" "$MNT/db/lost"
	eventually closed "$MNT/db/lost"
	flaky_mend flaky
	not sync "$(where_of "$MNT/db/lost" backing)"
	fault kill at=1 kinds=sync path=.lost
	not sync "$MNT/db/lost"
	fault_fired
	fault kill at=1 kinds=sync path=.kept
	sync "$MNT/db/kept"
	fault_fired
	stays_failed "$MNT/db/lost"
}

# bats test_tags=plain
@test "so is a failed sync of the map" {
	faults_enable
	flaky_create state
	fstrim "$SCRATCH/state" # before the map allocates its room, so that those blocks can fail
	config_create
	config_tier disk
	keigo_mount
	ctl freeze -- true # records the first epoch, which would otherwise sync the map at a moment of its own
	flaky_break state
	fault kill at=1 kinds=map-sync
	# The janitor may sync the map at any moment, and the failure then shows here already.
	mkdir "$MNT"/{1..20} || true
	flaky_mend state
	sync "$SCRATCH/state/map.db-wal" || true # uses up the kernel's report
	not sync "$MNT"
	fault_fired
	grep -q 'the map cannot be made durable' "$SCRATCH/keigofs.log"
}

# The tier is a second keigofs. Like NFS it takes a write, and tells of its loss at close.
@test "an error that a tier gives at close reaches the program, and stays" {
	mount_flaky
	mkdir "$MNT/tier" "$SCRATCH/upper"
	CONF=$SCRATCH/upper.conf MNT=$SCRATCH/upper
	config_create "state=$SCRATCH/upper-state"
	config_section 'tier remote' "path=$SCRATCH/mnt/tier"
	mkdir "$SCRATCH/upper-state"
	keigo_mount
	run direct "$MNT/file" open=wc commit=10 'run=flaky_break flaky' write=300000 \
		'run=flaky_mend flaky; touch $SCRATCH/lost' close
	test -e "$SCRATCH/lost"
	contains "$output" 'close('
	stays_failed "$MNT/file"
	umount "$MNT"
	not process_wait "$(keigo_name)"
}

# mount_disk [ARGUMENT...]: tier and map are on one device.
mount_disk() {
	loop_create disk 64M
	mkdir "$SCRATCH/disk/tier"
	: >"$CONF"
	config_section keigofs passthrough=all
	config_section 'tier disk' "path=$SCRATCH/disk/tier"
	keigo_mount -c "$CONF" "$@"
	database_create "$MNT/db"
}

cut_power() {
	loop_power_cut disk
	keigo_kill
	loop_remount disk
	keigo_mount
}

write_every_role() {
	local name
	for name in 000007.log 000008.sst MANIFEST-000009 other; do cp "$SCRATCH/bytes" "$MNT/db/$name"; done
}

every_role_is_whole() {
	local name
	for name in 000007.log 000008.sst MANIFEST-000009 other; do cmp "$SCRATCH/bytes" "$MNT/db/$name"; done
}

@test "with -o sync, every write, truncation and change of names outlives a power cut" {
	mount_disk -o sync
	write_every_role
	client direct "$MNT/db/000010.log" open=wc write=5000
	cp "$SCRATCH/bytes" "$MNT/db/long"
	truncate -s 1000 "$MNT/db/long"
	mv "$MNT/db/long" "$MNT/db/short"
	cut_power
	every_role_is_whole
	direct "$MNT/db/000010.log" verify=5000
	cmp <(head -c 1000 "$SCRATCH/bytes") "$MNT/db/short"
}

@test "what keigoctl sync has covered outlives a power cut, and what came after it does not" {
	mount_disk
	write_every_role
	client direct "$MNT/db/000010.log" open=wc write=5000 route=direct 'run=ctl sync'
	cp "$SCRATCH/bytes" "$MNT/db/later"
	cut_power
	every_role_is_whole
	direct "$MNT/db/000010.log" verify=5000
	not cmp "$SCRATCH/bytes" "$MNT/db/later"
}

@test "keigoctl sync and unmount name a file that has lost bytes" {
	mount_flaky
	flaky_break flaky
	cp "$SCRATCH/bytes" "$MNT/db/other"
	flaky_mend flaky
	fails_with "cannot sync $MNT/db/other" ctl sync
	fails_with 'is unmounted, but not all' ctl unmount
	not keigo_mounted
}

@test "keigoctl unmount refuses a mount in use, and returns with the tiers free" {
	mount_disk
	write_every_role
	exec 5<"$MNT/db/other"
	fails_with 'is in use' ctl unmount
	exec 5<&-
	keigoctl unmount "$MNT"
	umount "$SCRATCH/disk"
	process_wait keigofs
}

@test "over a block device, syncfs syncs and umount returns with the tiers free" {
	mount_disk -o block_device
	write_every_role
	sync -f "$MNT"
	cut_power
	every_role_is_whole
	keigo_unmount
	keigo_mount -c "$CONF" -o block_device
	write_every_role
	umount -ic "$MNT"
	umount "$SCRATCH/disk"
	process_wait keigofs
}

@test "with -o sync, a truncation needs no later change to outlive a power cut" {
	mount_disk -o sync
	cp "$SCRATCH/bytes" "$MNT/db/other"
	truncate -s 1000 "$MNT/db/other"
	cut_power
	cmp <(head -c 1000 "$SCRATCH/bytes") "$MNT/db/other"
}

@test "with -o sync, nor does a change of an xattr" {
	mount_disk -o sync
	setfattr -n user.colour -v green "$MNT/db/LOCK"
	cut_power
	equal "$(getfattr --only-values -n user.colour "$MNT/db/LOCK")" green
}

# The map has a device of its own, so that no sync of the WAL takes it along.
@test "a sync that the daemon never sees covers the name that a WAL got while it was open" {
	local cut='run=loop_power_cut state; keigo_kill; kill -KILL $PID'
	loop_create state 32M
	config_create passthrough=all
	config_tier disk
	keigo_mount
	database_create "$MNT/db"
	run client direct "$MNT/db/000001.log" open=wc commit=1000 'run=mv $MNT/db/00000{1,2}.log' commit=1000 \
		route=direct "$cut"
	equal "$status" 137
	loop_remount state
	keigo_mount
	direct "$MNT/db/000002.log" verify=2000

	run direct "$MNT/db/000003.log" open=wcs write=1000 'run=ln $MNT/db/00000{3,4}.log' write=1000 \
		'run=equal $(where_of $MNT/db/000003.log route) passthrough' "$cut"
	equal "$status" 137
	loop_remount state
	keigo_mount
	direct "$MNT/db/000004.log" verify=2000
}

@test "a stop is not called clean if a table's write-back fails on the way" {
	mount_flaky
	flaky_break flaky
	cp "$SCRATCH/bytes" "$MNT/db/000008.sst"
	eventually umount -ic "$MNT"
	not process_wait keigofs
	grep -q 'not closed cleanly' "$SCRATCH/keigofs.log"
}

# XFS fails the first store to a page that has been written back.
@test "a direct writer whose disk has failed gets errors, not SIGBUS" {
	local fails='run=sync -f $SCRATCH/disk && loop_power_cut disk' step
	loop_create disk 300M xfs
	config_create
	config_tier disk
	for step in write=100 sync-fails; do
		keigo_mount
		engine_directory "$MNT/db"
		run client direct "$MNT/db/000007.log" open=wct commit=1000 route=direct "$fails" "$step" close
		equal "$status" 1
		contains "$output" 'Input/output error'
		keigo_kill
		loop_remount disk
	done
}
