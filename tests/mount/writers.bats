#!/usr/bin/env bats
# An engine's writer waits for no slower tier. Most of these make that tier's calls hang, and let the writer finish.

load ../lib/keigo
load ../lib/direct
load ../lib/tables
load ../lib/sweep

setup() {
	scratch_create
	faults_enable
	DB=$MNT/db
}

teardown() {
	keigo_kill
	scratch_destroy
}

# hang_calls FAULT-OPTION...
hang_calls() {
	fault delay ms=600000 "$@"
}

# finishes COMMAND...: fails where the command hangs.
finishes() {
	process_start finishing "$@"
	process_wait finishing
}

# write_wal NUMBER SIZE: leaves it open, as an engine does until its memtable is flushed.
write_wal() {
	local fd
	exec {fd}>"$DB/$(printf %06d "$1").log"
	head -c "$2" /dev/zero >&"$fd"
}

@test "flushes go on while a compaction's new output and other files' labels hang on the slow tier" {
	config_create
	config_tier fast
	config_tier slow
	config_section 'rule output' 'match=*/999999.sst' tier=slow
	keigo_mount
	kv --keys 100 "$DB" fill
	for name in one two; do echo bytes >"$MNT/$name" && on_tier "$MNT/$name" slow; done
	kv_in_background db --keys 600 --options disable_auto_compactions=true "$DB" flush pause fill flush
	hang_calls path=/slow/ kinds=xattr,sync,sync-dir
	process_start compaction sh -c "exec >$DB/999999.sst; echo block; exec sleep 600"
	eventually on_tier "$DB/999999.sst" slow
	for name in one two; do mv "$MNT/$name" "$MNT/$name.renamed"; done
	finish db
}

@test "a directory's sync needs no second sync of the map after a table's" {
	config_create
	config_tier fast
	keigo_mount
	engine_directory "$DB"
	dd if=/dev/zero of="$DB/000007.sst" bs=4K count=1 conv=fsync status=none
	eventually closed "$DB/000007.sst"
	hang_calls kinds=map-sync
	finishes sync "$DB"
}

@test "a database in memory is written, flushed and compacted while the map's device hangs" {
	tmpfs_create fast 64M
	config_create
	config_tier fast 'holds=wal meta tables'
	config_tier slow
	keigo_mount
	kv_in_background db --keys 2000 --ack "$SCRATCH/ack" "$DB" flush pause fill sync=20 flush verify
	hang_calls kinds=map-sync
	finish db
	keigo_kill
	fault off
	keigo_mount
	kv --keys 2000 --ack "$SCRATCH/ack" --must-exist "$DB" check verify
}

# The map is on the slow tier's own file system.
mount_memory_over_disk() {
	tmpfs_create fast 16M
	loop_create slow 128M
	config_create state=
	config_tier fast
	config_tier slow
	keigo_mount
	database_create "$DB"
}

@test "the room of deleted WALs in memory comes back while the map's device hangs" {
	local i
	mount_memory_over_disk
	hang_calls kinds=map-sync
	echo bytes >"$MNT/other"
	eventually fault_fired
	for i in {1..4}; do
		head -c 4M /dev/zero >"$DB/00000$i.log"
		on_tier "$DB/00000$i.log" fast
		rm "$DB/00000$i.log"
		eventually no_object '*.log'
		sleep 0.3 # long enough, in all, for the tier's epoch to fall due
	done
}

map_has_outgrown() {
	holds "$(stat -c %s "$SCRATCH/slow/state/map.db") > $1"
}

@test "a map on the slow tier has its checkpoints while nothing waits for them" {
	local before
	mount_memory_over_disk
	before=$(stat -c %s "$SCRATCH/slow/state/map.db")
	# A mover that hangs keeps the tier busy.
	random_file "$DB/000009.log" 10K
	eventually closed "$DB/000009.log"
	fault delay ms=600000 kinds=sync path=/slow/objects/part
	process_start mover keigoctl -m "$MNT" pin "$DB/000009.log" --to slow
	eventually fault_fired
	touch "$MNT"/file-{1..300}
	holds "$(stat -c %s "$SCRATCH/slow/state/map.db-wal") > 5000000"
	equal "$(stat -c %s "$SCRATCH/slow/state/map.db")" "$before"
	touch "$MNT"/file-{301..2000}
	holds "$(stat -c %s "$SCRATCH/slow/state/map.db-wal") < 34000000"
	keigo_kill
	fault off
	keigo_mount
	equal "$(compgen -G "$MNT/file-*" | wc -l)" 2000
	before=$(stat -c %s "$SCRATCH/slow/state/map.db")
	touch "$MNT"/later-{1..300}
	eventually map_has_outgrown "$before"
}

@test "the map moves to a faster disk that is added to its volume" {
	loop_create slow 64M
	loop_create fast 64M
	config_create state=
	config_tier slow
	keigo_mount
	echo bytes >"$MNT/file"
	keigo_unmount
	config_create state=
	config_tier fast
	config_tier slow
	keigo_mount
	test -e "$SCRATCH/fast/state/map.db"
	not test -e "$SCRATCH/slow/state/map.db"
	keigo_remount
	equal "$(<"$MNT/file")" bytes
}

@test "a WAL that finds its tier full starts below, and waits neither for a move nor for a sync there" {
	local i
	tmpfs_create fast 12M
	config_create passthrough=all
	config_tier fast
	config_tier slow
	keigo_mount
	database_create "$DB"
	random_file "$SCRATCH/wal" 1M
	hang_calls path=/slow/objects kinds=sync,sync-dir
	for i in {10..25}; do
		finishes cp "$SCRATCH/wal" "$DB/0000$i.log"
		if ((i == 19)); then eventually fault_fired; fi
	done
	on_tier "$DB/000025.log" slow
	for i in {10..25}; do cmp "$DB/0000$i.log" "$SCRATCH/wal"; done
}

@test "room for more WALs is made in the background as unflushed ones pile up" {
	local i at_rest
	tmpfs_create fast 48M
	config_create passthrough=off
	config_tier fast 'holds=wal meta tables'
	config_tier slow
	keigo_mount
	database_create "$DB"
	for i in {10..15}; do table_create "$DB/0000$i.sst" 4M; done
	at_rest=$(tier_status fast wal_reserve)
	for i in {1..18}; do write_wal "$i" 1M; done
	eventually tier_holds fast ".wal_reserve > 2 * $at_rest and .moved_out_bytes > 0 and .free >= .wal_reserve"
}

@test "closed WALs leave a full tier before its tables do" {
	local i
	tmpfs_create fast 24M
	config_create
	config_tier fast 'holds=wal meta tables'
	config_tier slow
	keigo_mount
	database_create "$DB"
	for i in {10..15}; do table_create "$DB/0000$i.sst" 1M; done
	for i in {20..39}; do
		head -c 1M /dev/zero >"$DB/0000$i.log"
		eventually closed "$DB/0000$i.log"
		ctl wait
	done
	for i in {10..15}; do on_tier "$DB/0000$i.sst" fast; done
	tier_holds fast '.moved_out_bytes > 0 and .spills == 0'
}

waited() {
	status_of '(.writer_wait_seconds // 0) * 1e6 | round'
}

@test "status counts the time for which a WAL's writer waited for keigofs, and not that of its device or of other files" {
	local before
	config_create passthrough=off
	config_tier fast
	keigo_mount
	database_create "$DB"
	exec {wal}>"$DB/000007.log"
	echo record >&"$wal"
	fault delay ms=500 kinds=map-sync
	before=$(waited)
	sync "$DB/000007.log"
	holds "$(waited) - $before >= 500000 && $(counter writer_waits) > 0"
	contains "$(ctl status --all)" 'spent waiting for keigofs'
	contains "$(ctl metrics)" keigofs_writer_wait_seconds_total

	before=$(waited)
	echo bytes >"$MNT/other"
	sync "$MNT/other"
	equal "$(waited)" "$before"
	fault delay ms=2000 kinds=write path=000007.log
	echo record >&"$wal"
	holds "$(waited) - $before < 2000000"
}
