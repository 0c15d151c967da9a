#!/usr/bin/env bats
# Syncs that a direct writer makes in place, into its WAL's journal.
# shellcheck disable=SC2016,SC2034

load ../lib/keigo
load ../lib/direct
load ../lib/journal
load ../lib/sweep

setup() {
	scratch_create
	WAL=$MNT/db/000007.log
	WRITER=(keigoctl -m "$MNT" run -- direct)
}

rescue() {
	rm -rf "$SCRATCH/rescued"
	env -i PATH=/usr/bin:/bin TMPDIR="$SCRATCH" STATE="$SCRATCH/state" OUT="$SCRATCH/rescued" sh "$KEIGO_SOURCE/etc/rescue"
}

# spoil_record N OFFSET: overwrites bytes of the Nth record, counting from 0. Each of these records takes one block.
spoil_record() {
	printf spoilt | dd of="$(compgen -G "$SCRATCH/disk/objects/journal.*")" bs=1 seek=$(($1 * 4096 + $2)) \
		conv=notrunc,fsync status=none
}

# Of "commit=60000", the first 17,000 bytes are synced in the WAL, and the rest in 43 records.
IN_WAL=17000

@test "a WAL gets a journal only while it is synced in small steps, and others see just its bytes" {
	mount_disk
	client direct "$WAL" open=wct write=500000 commit=3000 "$HAS_NONE" close
	equal "$(counter wal_journals)" 0
	client direct "$WAL" open=wct commit=30000 "$HAS_JOURNAL" route=direct size verify writev=700000 size verify \
		at-once=300000 commit=5000 "$HAS_JOURNAL" close "$HAS_NONE" verify
	equal "$(counter wal_journals)" 1
	eventually tier_holds disk '.used < 1500000'
}

@test "a WAL that made good use of its journal passes it on to one successor" {
	mount_disk
	client direct "$WAL" open=wct commit=40000 close open=wct commit=4000 "$HAS_JOURNAL" close \
		open=wct commit=4000 "$HAS_NONE" close
}

@test "a sync in place costs the disk one flush, where an append costs two" {
	loop_create disk 64M
	mount_disk
	count='run=awk "{ print \$16 }" "/sys/block/$(basename "$(loop_device disk)")/stat" >>"$SCRATCH/counts"'
	direct "$SCRATCH/disk/bare" open=wct commit=1000 "$count" commit=40000 "$count" close
	client direct "$WAL" open=wct commit=20000 "$count" commit=40000 "$count" close
	mapfile -t counts <"$SCRATCH/counts"
	holds "(${counts[3]} - ${counts[2]}) * 3 < (${counts[1]} - ${counts[0]}) * 2"
}

@test "after a power cut the journal has what the WAL lacks, for the mount, export and the rescue script" {
	loop_create disk 64M
	mount_disk
	cut_after commit=60000
	holds "$(stat -c %s "$SCRATCH"/disk/objects/*.000007.log) < 60000"
	rescue
	direct "$SCRATCH/rescued/db/000007.log" verify=60000
	keigo_mount
	direct "$WAL" verify=60000
	equal "$(journals)" 0

	cut_after seed=1 commit=70000
	keigoctl export -c "$CONF" /db "$SCRATCH/out"
	direct "$SCRATCH/out/000007.log" seed=1 verify=70000
}

@test "a rebuilt map keeps what only the journal has" {
	loop_create disk 64M
	mount_disk
	keigo_remount
	cut_after commit=60000
	rm "$SCRATCH"/state/map.db*
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	direct "$WAL" verify=60000
}

@test "a replay never undoes a later change, whoever made it" {
	loop_create disk 64M
	mount_disk
	direct "$SCRATCH/expected" open=wct write=50000 close
	for change in 'truncate -s 30000' 'fallocate -p -o 25000 -l 9000' 'shred -n 0 -z -x -s 40000'; do
		cp "$SCRATCH/expected" "$SCRATCH/changed"
		$change "$SCRATCH/changed"
		cut_after commit=50000 "$HAS_JOURNAL" "run=$change $WAL && sync $WAL"
		keigo_mount
		cmp "$WAL" "$SCRATCH/changed"
	done
}

# bats test_tags=stress
@test "a writer's sync covers what came through the mount, and goes on across a worker's death" {
	loop_create disk 64M
	mount_disk
	cut_after commit=50000 unseen=3000 commit=7000
	keigo_mount
	direct "$WAL" verify=60000

	cut_after commit=50000 run=keigo_kill_worker "$HAS_JOURNAL" route=pending commit=50000 "$HAS_JOURNAL"
	keigo_mount
	direct "$WAL" verify=100000

	cut_after commit=50000 run=keigo_kill_worker "run=truncate -s 30000 $WAL && sync $WAL"
	keigo_mount
	direct "$WAL" verify=30000
}

@test "after a write-back error, whoever opens the WAL gets all that was synced, or an error" {
	flaky_create disk
	mount_disk
	client direct "$WAL" open=wct commit=20000 "$HAS_JOURNAL" 'run=flaky_break disk' commit=100000 at-once=100000 \
		sync-fails sync-fails
	fails_with 'Input/output error' cat "$WAL"
	fails_with 'Input/output error' truncate -s 100 "$WAL"
	keigo_kill_worker
	holds "$(stat -c %s "$WAL") >= 120000"
	fails_with 'Input/output error' cat "$WAL"
	equal "$(journals)" 1

	flaky_mend disk
	wal_starts_with 120000
	equal "$(journals)" 0
	not sync "$WAL"
	keigo_kill
	umount "$SCRATCH/disk"
	PATIENCE=10 eventually mount -o loop "$SCRATCH/disk.pool/image" "$SCRATCH/disk"
	keigo_mount
	wal_starts_with 120000
}

@test "so does a reader that had it open, while the writer knows of no error yet" {
	flaky_create disk
	mount_disk
	direct "$SCRATCH/expected" open=wct write=120000
	mkfifo "$SCRATCH/go"
	client direct "$WAL" open=wct commit=20000 "$HAS_JOURNAL" \
		"run=process_start reader sh -c 'exec <$WAL; cat $SCRATCH/go; cat $SCRATCH/go; cmp - $SCRATCH/expected'" \
		'run=: >$SCRATCH/go; flaky_break disk' commit=100000 \
		'run=flaky_mend disk; flaky_forget disk; : >$SCRATCH/go; process_wait reader' sync-fails
}

@test "a damaged record is told from a torn last one, by the mount, fsck, export and the rescue script" {
	local place journal
	loop_create disk 64M
	mount_disk
	cut_after commit=60000
	spoil_record 42 500
	rescue
	direct "$SCRATCH/rescued/db/000007.log" verify=59000
	keigo_mount
	direct "$WAL" verify=59000

	# A record's bytes, its length, and the lap of the first.
	for place in '5 500' '5 24' '0 8'; do
		cut_after commit=60000
		spoil_record "${place% *}" "${place#* }"
		fails_with 'damaged: ./db/000007.log' rescue
		fails_with 'its journal on tier "disk" is damaged' keigoctl fsck -c "$CONF"
		rm -rf "$SCRATCH/out"
		fails_with 'its journal could not be replayed' keigoctl export -c "$CONF" /db "$SCRATCH/out"
		keigo_mount
		grep -q '000007.log has lost synced writes' "$SCRATCH/keigofs.log"
		ctl_holds '.healthy == false' status
		equal "$(stat -c %s "$WAL")" 60000
		fails_with 'Input/output error' cat "$WAL"
		keigo_kill

		journal=$(compgen -G "$SCRATCH/disk/objects/journal.*")
		mv "$journal" "$SCRATCH/disk/lost+found"
		keigo_mount
		direct "$WAL" "verify=$((IN_WAL + ${place% *} * 1000))"
	done
}

@test "a broken record is no loss where the WAL has its bytes" {
	local record
	loop_create disk 64M
	mount_disk
	for record in 0 5; do
		cut_after commit=60000 'run=sync -f $SCRATCH/disk'
		spoil_record "$record" 500
		rescue
		keigo_mount
		direct "$WAL" verify=60000
	done

	# The WAL has the bytes of the later records, but not those of the broken one.
	cut_after commit=60000 'run=sync -f $SCRATCH/disk'
	spoil_record 30 500
	fallocate -p -o $((IN_WAL + 30000)) -l 1000 "$SCRATCH"/disk/objects/*.000007.log
	fails_with 'its journal on tier "disk" is damaged' keigoctl fsck -c "$CONF"
}

@test "a replay that finds no room moves the WAL to another tier, or waits for room" {
	loop_create disk 32M
	mount_disk
	cut_after commit=60000
	fill_up "$SCRATCH/disk"
	keigo_mount
	fails_with 'Input/output error' cat "$WAL"
	rm "$SCRATCH/disk/filler"
	direct "$WAL" verify=60000
	rm "$WAL"
	keigo_kill

	config_tier slow
	keigo_mount
	cut_after seed=1 commit=60000
	fill_up "$SCRATCH/disk"
	# The first start dies with the new home in place, and the map still pointing at the old one.
	faults_enable
	fault kill at=2 kinds=sync-dir path=/slow/objects
	not keigoctl fsck -c "$CONF" --repair
	fault off
	compgen -G "$SCRATCH/slow/objects/*.000007.log"
	keigo_mount
	direct "$WAL" seed=1 verify=60000
	equal "$(journals)" 0
	keigo_unmount
	volume_is_sound
}

@test "a tier with no room for a journal syncs the WAL itself" {
	loop_create disk 64M
	config_create
	config_tier disk size=2M
	keigo_mount
	database_create "$MNT/db"
	cut_after commit=60000 route=direct "$HAS_NONE"
	keigo_mount
	direct "$WAL" verify=60000
}

# bats test_tags=plain
@test "synced bytes survive torn and reordered sectors, at any point of any lap" {
	local UNDONE=0 REPLAYS=0
	shaky_create disk 320M
	for file_system in ext4 xfs; do
		loop_unmount disk
		loop_format disk "$file_system"
		rm -rf "$SCRATCH/state"
		mount_disk
		for round in 1 2 3 4 5 6; do
			cut_while_writing "$round" $((round * round * 150000))
		done
		keigo_unmount
	done
	holds "$UNDONE > 0 && $REPLAYS == 12"
}
