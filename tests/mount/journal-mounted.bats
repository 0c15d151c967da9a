#!/usr/bin/env bats
# The journal that the daemon writes for a WAL on the plain mount. journal.bats has the replay of damaged journals.
# shellcheck disable=SC2016,SC2034

load ../lib/keigo
load ../lib/direct
load ../lib/journal
load ../lib/sweep

setup() {
	scratch_create
	WAL=$MNT/db/000007.log
	WRITER=(direct)
}

# on_each_route FUNCTION: calls it on a new volume whose WALs take passthrough, and on one whose WALs are served.
on_each_route() {
	loop_create disk 64M
	for ROUTE in passthrough served; do
		mount_disk "passthrough=$([[ $ROUTE == served ]] && echo off || echo all)"
		"$1"
		keigo_unmount
		rm -rf "$SCRATCH"/{state,disk/*}
	done
}

earns_journal() {
	local route="run=ctl_holds '.[0].route == \"$ROUTE\"' where $WAL"
	direct "$WAL" open=wct write=500000 commit=3000 "$route" "$HAS_NONE" close
	equal "$(counter wal_journals)" 0
	eventually closed "$WAL"
	count='run=awk "{ print \$16 }" "/sys/block/$(basename "$(loop_device disk)")/stat" >>"$SCRATCH/$ROUTE"'
	ROUTE=$ROUTE direct "$WAL" open=wct commit=1000 "$count" commit=14000 "$count" commit=5000 "$HAS_JOURNAL" \
		"$count" commit=42000 "$count" "$route" verify at-once=300000 commit=5000 "$HAS_JOURNAL" close verify
	mapfile -t counts <"$SCRATCH/$ROUTE"
	# Three times the syncs, and well under three times the flushes.
	holds "${counts[3]} - ${counts[2]} < (${counts[1]} - ${counts[0]}) * 5 / 2"
	eventually closed "$WAL"
	equal "$(journals) $(counter wal_journals)" '0 1'
	eventually tier_holds disk '.used < 1500000'
}

@test "a WAL that is synced in small steps gets a journal without changing its route, and saves flushes" {
	on_each_route earns_journal
}

survives_cut() {
	cut_after commit=60000
	holds "$(stat -c %s "$SCRATCH"/disk/objects/*.000007.log) < 60000"
	keigo_mount
	direct "$WAL" verify=60000

	cut_after seed=1 commit=30000 write=100000 commit=1000 commit=9000 "run=mv $WAL $MNT/db/000008.log" commit=1000
	keigo_mount
	direct "$MNT/db/000008.log" seed=1 verify=141000
}

@test "after a power cut the journal has what the WAL lacks, in its first lap and in a later one" {
	on_each_route survives_cut
}

# overwrite OFFSET SYNC STEP...: after the steps, the writer changes 100 bytes through its one descriptor.
overwrite() {
	local steps=(commit=30000 "$HAS_JOURNAL" "${@:3}" seed=1 "seek=$1")
	direct "$SCRATCH/expected" open=wct "${steps[@]/#$HAS_JOURNAL/tell}" write=100
	if [[ $2 == own ]]; then cut_after "${steps[@]}" commit=100; else cut_after "${steps[@]}" write=100 "run=$2"; fi
	keigo_mount
	cmp "$WAL" "$SCRATCH/expected"
}

keeps_overwrites() {
	overwrite 25000 own                                      # in the present lap
	overwrite 100 own                                        # before the first
	overwrite 25000 own at-once=70000 commit=1000            # in the last lap, whose records still count
	overwrite 100500 own at-once=70000 commit=1000           # in the page that two laps share
	overwrite 25000 'ctl sync'
}

@test "a writer that overwrites its WAL loses nothing that it has synced, although the daemon may not see it write" {
	on_each_route keeps_overwrites
}

mount_overlay() {
	mkdir -p "$SCRATCH"/disk "$SCRATCH"/layers/{lower,upper,work}
	mount -t overlay -o "lowerdir=$SCRATCH/layers/lower,upperdir=$SCRATCH/layers/upper,workdir=$SCRATCH/layers/work" \
		keigo-test "$SCRATCH/disk"
}

@test "nor on an overlay, whose pages do not show that it has" {
	local steps=(open=wct commit=30000 seed=1 seek=100 commit=100)
	direct "$SCRATCH/expected" "${steps[@]}"
	loop_create layers 64M
	mount_overlay
	mount_disk passthrough=all
	run direct "$WAL" "${steps[@]}" "${CUT/disk/layers}"
	equal "$status" 137
	eventually umount "$SCRATCH/disk"
	loop_remount layers
	mount_overlay
	keigo_mount
	cmp "$WAL" "$SCRATCH/expected"
}

# A new lap follows a sync of the WAL. Here the second block of its first record has reached the disk, but not the first.
@test "a power cut in a lap's first record is not taken for damage, although the WAL has zeros" {
	loop_create disk 64M
	mount_disk passthrough=off
	exec 7>"$WAL"
	for _ in {1..40}; do
		head -c 1000 /dev/zero >&7
		sync "$WAL"
	done
	sync -f "$SCRATCH/disk"
	keigo_kill
	exec 7>&-
	dd if=/dev/urandom of="$(compgen -G "$SCRATCH/disk/objects/journal.*")" bs=4096 seek=1 count=1 conv=notrunc,fsync
	keigo_mount
	cmp "$WAL" <(head -c 40000 /dev/zero)
}

keeps_changes() {
	direct "$SCRATCH/expected" open=wct write=50000 close
	for change in 'truncate -s 30000' 'dd if=/dev/zero bs=40000 count=1 conv=notrunc oflag=dsync status=none of'; do
		[[ $change == dd* ]] && change+='=' || change+=' '
		cp "$SCRATCH/expected" "$SCRATCH/changed"
		eval "$change$SCRATCH/changed"
		cut_after commit=50000 "$HAS_JOURNAL" "run=$change$WAL" "$HAS_NONE" "run=sync $WAL"
		keigo_mount
		cmp "$WAL" "$SCRATCH/changed"
	done
}

@test "another program's change ends the journal first" {
	on_each_route keeps_changes
}

outlives_worker() {
	cut_after commit=50000 run=keigo_kill_worker "$HAS_JOURNAL" commit=50000 "$HAS_JOURNAL"
	keigo_mount
	direct "$WAL" verify=100000
	direct "$WAL" open=wct commit=30000 run=keigo_kill_worker close verify
	eventually closed "$WAL"
	equal "$(journals)" 0
	ctl_holds .healthy status
}

# bats test_tags=stress
@test "synced writes go on across a worker's death" {
	on_each_route outlives_worker
}

@test "a write-back that fails is reported, and the WAL gets back all that was synced before" {
	flaky_create disk
	mount_disk passthrough=off
	direct "$WAL" open=wct commit=20000 "$HAS_JOURNAL" 'run=flaky_break disk' write=50000 commit=1000 \
		write=50000 commit=1000 'run=flaky_mend disk; flaky_forget disk' write=1000 sync-fails sync-fails
	wal_starts_with 122000
	keigo_kill
}

# bats test_tags=stress
@test "a served WAL that has a journal can still move, and spill" {
	config_create passthrough=off wal_reserve=0
	config_tier disk size=4M
	config_tier slow
	keigo_mount
	database_create "$MNT/db"
	direct "$WAL" open=wct commit=20000 "$HAS_JOURNAL" "run=ctl pin $WAL --to slow" "$HAS_NONE" commit=1000 verify
	WAL=$MNT/db/000008.log
	direct "$WAL" open=wct commit=20000 "$HAS_JOURNAL" at-once=5000000 "$HAS_NONE" commit=1000 verify
	on_tier "$WAL" slow
	eventually tier_holds disk '.used < 100000'
}

@test "a journal gives its room to its WAL when every tier is full" {
	config_create passthrough=off
	config_tier disk size=4M
	keigo_mount
	database_create "$MNT/db"
	direct "$WAL" open=wct commit=20000 "$HAS_JOURNAL" at-once=3000000 commit=1000 verify
}

@test "a journal that proves no quicker is given up, and the next takes longer to earn" {
	faults_enable
	tmpfs_create images 80M
	ln -s "$SCRATCH/images/disk" "$SCRATCH/disk.img"
	loop_create disk 64M
	ln -sf "$(loop_device disk)" "$SCRATCH/disk.img" # so that it is still found and detached once the tmpfs has gone
	mount_disk
	fault delay ms=40 kinds=sync path=/journal.
	direct "$WAL" open=wct commit=20000 "$HAS_JOURNAL" commit=100000 "$HAS_NONE" verify
	equal "$(counter wal_journals)" 1
}

@test "RocksDB and LevelDB get it, and lose no acknowledged write in a power cut" {
	local engine
	loop_create disk 128M
	config_create
	config_tier disk
	for engine in --dynamic --leveldb; do
		keigo_mount
		rm -f "$SCRATCH/ack"
		process_start db kv "$engine" --ack "$SCRATCH/ack" "$MNT/db$engine" sync=60 "mark=$SCRATCH/$engine" sleep=300
		eventually test -e "$SCRATCH/$engine"
		equal "$(journals)" 1
		loop_power_cut disk
		keigo_kill
		process_kill_tree "$(<"$SCRATCH/db.pid")"
		loop_remount disk
		keigo_mount
		kv "$engine" --ack "$SCRATCH/ack" --must-exist "$MNT/db$engine" check
		keigo_unmount
	done
}

# bats test_tags=plain
@test "synced bytes survive torn and reordered sectors, on either route" {
	local UNDONE=0 REPLAYS=0 setting
	shaky_create disk 320M
	for setting in ext4:all xfs:all ext4:off; do
		loop_unmount disk
		loop_format disk "${setting%:*}"
		rm -rf "$SCRATCH/state"
		mount_disk "passthrough=${setting#*:}"
		for round in 1 3; do cut_while_writing "$round" $((round * round * 150000)); done
		keigo_unmount
	done
	holds "$UNDONE > 0 && $REPLAYS > 0"
}
