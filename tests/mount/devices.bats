#!/usr/bin/env bats
# Starting with tiers that are late, swapped, foreign, wiped, lost or taken.

load ../lib/keigo
load ../lib/tree

# Three tiers on the disk, the map on the first. /hot/* lives on "fast" and /cold/* on "slow".
volume_on_disk() {
	config_create state= tier_wait=0 "$@"
	config_tier fast
	config_tier mid
	config_tier slow
	config_section "rule hot" "match=/hot/*" tier=fast
	config_section "rule cold" "match=/cold/*" tier=slow
	keigo_mount
	mkdir "$MNT"/{hot,cold}
	random_file "$MNT/hot/file" 100K
	random_file "$MNT/cold/file" 100K
	expected=$(tree_describe "$MNT")
	keigo_unmount
}

# A database whose one table, $table, lives on "slow" and has a copy on "fast", a tmpfs that holds only copies.
volume_with_copy() {
	tmpfs_create fast 32M
	config_create accept_loss=no tier_wait=0
	config_tier fast
	config_tier slow
	keigo_mount
	kv --keys 200 "$MNT/db" fill flush
	table=$(echo "$MNT"/db/*.sst)
	ctl promote "$table"
	expected=$(tree_describe "$MNT")
	keigo_unmount
}

# refused_untouched TEXT
refused_untouched() {
	local before
	before=$(tree_fingerprint "$SCRATCH"/{fast,mid,slow})
	fails_with "$1" keigofs -c "$CONF" "$MNT"
	not keigo_mounted
	equal "$(tree_fingerprint "$SCRATCH"/{fast,mid,slow})" "$before"
}

# Leaves an empty directory, as a device that is not mounted does.
unplug() {
	mv "$SCRATCH/$1" "$SCRATCH/$1.away" && mkdir "$SCRATCH/$1"
}

plug() {
	mv -T "$SCRATCH/$1.away" "$SCRATCH/$1"
}

swap() {
	mv "$SCRATCH/$1" "$SCRATCH/swapping" && mv "$SCRATCH/$2" "$SCRATCH/$1" && mv "$SCRATCH/swapping" "$SCRATCH/$2"
}

@test "an empty mount point, swapped tiers and a foreign tier are refused by name, with nothing written" {
	volume_on_disk
	for tier in fast mid slow; do
		unplug $tier
		refused_untouched "tier \"$tier\": $SCRATCH/$tier has no tier marker"
		plug $tier
	done

	swap mid slow
	refused_untouched "tier \"mid\": $SCRATCH/mid is marked as tier \"slow\""
	swap mid slow

	keigo_mount --tier "slow=$SCRATCH/other"
	keigo_unmount
	swap slow other
	refused_untouched "tier \"slow\": $SCRATCH/slow belongs to another volume"
	swap slow other

	keigo_mount
	tree_is "$MNT" "$expected"
}

@test "a late tier is waited for, within a limit" {
	volume_on_disk tier_wait=300ms
	unplug slow
	refused_untouched "is its device mounted?"

	sed -i 's/^tier_wait.*/tier_wait = 2min/' "$CONF"
	: >"$SCRATCH/keigofs.log"
	{ eventually grep -q "waiting up to" "$SCRATCH/keigofs.log" && not keigo_mounted && plug slow; } 3>&- &
	keigo_mount
	wait $!
	tree_is "$MNT" "$expected"
}

@test "a second daemon is refused by pid, and a start just after umount is not" {
	volume_on_disk
	mkdir "$SCRATCH/second"
	sed -i '/^\[keigofs\]/a block_device = no' "$CONF" # so that umount does not wait
	keigo_mount
	fails_with "already mounted at $MNT (pid $(keigo_worker_pid))" keigofs -c "$CONF" "$SCRATCH/second"
	fails_with "already mounted" keigoctl fsck -c "$CONF" --repair

	worker=$(keigo_worker_pid)
	kill -STOP "$worker"
	umount -icl "$MNT"
	{ sleep 1 && kill -CONT "$worker"; } 3>&- &
	MNT=$SCRATCH/second keigo_mount
	tree_is "$SCRATCH/second" "$expected"
}

@test "going on without the tier of the WAL takes a flag, and lists the lost files" {
	config_create tier_wait=0
	config_tier fast "holds=wal"
	config_tier mid "holds=meta tables other"
	config_tier slow
	keigo_mount
	kv --keys 200 --ack "$SCRATCH/ack" "$MNT/db" fill flush sync=10
	wal=$(basename "$MNT"/db/*.log)
	on_tier "$MNT/db/$wal" fast
	keigo_unmount

	unplug fast
	refused_untouched "--lose-tier fast goes on without its 1 file"
	keigo_mount -c "$CONF" --lose-tier fast
	contains "$(<"$SCRATCH/keigofs.log")" "lost with its tier: /db/$wal"
	fails_with 'Input/output error' kv --keys 200 --must-exist "$MNT/db" verify
	fails_with "$wal has lost its bytes" ctl status
	equal "$(ls -A "$SCRATCH/fast")" ""

	# The empty directory is a replacement device from the next start on.
	keigo_remount
	fails_with "$wal" ctl scrub
	rm "$MNT/db/$wal"
	eventually ctl_holds .healthy status
	kv --keys 200 --must-exist --ack "$SCRATCH/ack" "$MNT/db" verify sync=1
	ctl_holds 'any(.role == "wal" and .tier == "fast")' ls "$MNT/db"
}

@test "LevelDB, which skips a WAL that it cannot open, does not start until a lost one is removed" {
	config_create
	config_tier slow
	keigo_mount
	kv --leveldb --keys 200 "$MNT/db" fill
	wal=$(echo "$MNT"/db/*.log)
	backing=$(where_of "$wal" backing)
	keigo_unmount
	rm "$backing"
	keigo_mount
	fails_with 'Input/output error' kv --leveldb --keys 200 --must-exist "$MNT/db" fill
	contains "$(<"$SCRATCH/keigofs.log")" "${wal##*/} cannot be read"
	rm "$wal"
	kv --leveldb --keys 200 --must-exist "$MNT/db" fill
}

@test "a lost tier that held the map is rebuilt without" {
	volume_on_disk
	unplug fast
	fails_with "--lose-tier" keigoctl fsck -c "$CONF" --rebuild
	keigoctl fsck -c "$CONF" --rebuild --lose-tier fast
	keigo_mount
	contains "$expected" "$(cat "$MNT"/lost+found/*/file | sha256sum | cut -c-64)"
}

@test "a cache that is wiped or not mounted costs only its copies" {
	volume_with_copy
	umount "$SCRATCH/fast"
	keigo_mount
	tree_is "$MNT" "$expected"
	run ctl status
	equal "$status" 1
	contains "$output" 'tier "fast" is running without'
	equal "$(ls -A "$SCRATCH/fast")" ""
	keigo_unmount

	tmpfs_create fast 32M
	keigo_mount
	tree_is "$MNT" "$expected"
	ctl status
	ctl promote "$table"
}

@test "a volatile tier keeps files only where loss is accepted, and a reboot then lists them" {
	tmpfs_create fast 32M
	fails_with "accept_loss" keigofs --tier "fast=$SCRATCH/fast" "$MNT"
	equal "$(ls -A "$SCRATCH/fast")" ""

	config_create tier_wait=0
	config_tier fast holds=other
	config_tier slow
	config_section "rule cold" match=/cold tier=slow
	keigo_mount
	echo hot >"$MNT/hot"
	echo cold >"$MNT/cold"
	keigo_unmount
	grep -v accept_loss "$CONF" >"$SCRATCH/careful.conf"
	fails_with "does not survive a reboot and holds files" keigofs -c "$SCRATCH/careful.conf" "$MNT"

	umount "$SCRATCH/fast"
	fails_with "is its device mounted?" keigofs -c "$CONF" "$MNT"
	tmpfs_create fast 32M
	keigo_mount
	contains "$(<"$SCRATCH/keigofs.log")" "lost with its tier: /hot"
	equal "$(ls "$MNT")" cold
}

@test "a tier cannot mix a volatile device with one that keeps files" {
	tmpfs_create memory 16M
	config_create accept_loss=
	config_tier disk
	keigo_mount
	echo "path = $SCRATCH/memory" >>"$CONF"
	fails_with "memory does not survive a reboot, though" ctl reload
	keigo_unmount
	fails_with "memory does not survive a reboot, though" keigofs -c "$CONF" "$MNT"
	equal "$(ls -A "$SCRATCH/memory")" ""
}

@test "reload refuses what the next worker would: a dropped device, and a change of accept_loss" {
	config_three_tiers
	mkdir "$SCRATCH/second"
	echo "path = $SCRATCH/second" >>"$CONF"
	keigo_mount
	echo kept >"$MNT/file"
	ctl pin "$MNT/file" --to fast

	sed -i.whole '$d' "$CONF"
	fails_with "second cannot leave its tier" ctl reload
	sed 's/^accept_loss = yes/accept_loss = no/' "$CONF.whole" >"$CONF"
	fails_with "accept_loss cannot change" ctl reload
	ctl upgrade
	equal "$(<"$MNT/file")" kept
}

@test "a cache that was deleted, cut or flipped while stopped gives way to the home" {
	volume_with_copy
	for damage in rm "truncate -s 100"; do
		$damage "$SCRATCH/fast/extents/log"
		keigo_mount
		tree_is "$MNT" "$expected"
		ctl promote "$table"
		keigo_unmount
	done

	printf flipped | dd of="$SCRATCH/fast/extents/log" bs=1 seek=99 conv=notrunc status=none
	keigo_mount
	tree_is "$MNT" "$expected"
}

@test "a file whose object vanished fails to read, and can be removed" {
	volume_on_disk
	rm "$SCRATCH"/slow/objects/*
	keigo_mount
	contains "$(<"$SCRATCH/keigofs.log")" "/cold/file is missing"
	fails_with "Input/output error" cat "$MNT/cold/file"
	rm "$MNT/cold/file"
	keigo_unmount
	keigoctl fsck -c "$CONF"
}

@test "on a full device, the map refuses new files but still unlinks and renames" {
	tmpfs_create only 16M
	config_create state=
	config_tier only
	keigo_mount
	touch "$MNT"/old-{1..300}
	fill_up "$SCRATCH/only"
	name=$(printf %0200d 0)
	fails_with "No space left" touch "$MNT/$name"-{1..3000}
	mv "$MNT/old-1" "$MNT/renamed"
	rm "$MNT"/old-*
	sync "$MNT"
	keigo_remount
	test -e "$MNT/renamed"
	not test -e "$MNT/old-2"
}
