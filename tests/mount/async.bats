#!/usr/bin/env bats
# The asynchronous queue and its parallel log.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct

# The map is on the machine's disk, which is never cut.
mount_disk() {
	config_create
	config_tier disk
	keigo_mount
}

# has_all_acknowledged DIRECTORY: by RocksDB's own tool, the numbered writes have no gap, and reach the last that was
# completed or read.
has_all_acknowledged() {
	local acknowledged last
	read -r acknowledged <"$SCRATCH/ack"
	ldb --db="$1" --try_load_options --no_value scan >"$SCRATCH/keys"
	last=$((10#$(ldb --db="$1" get last)))
	holds "$acknowledged > 0 && $last >= $acknowledged"
	equal "$(grep -c ^n/ "$SCRATCH/keys") $(tail -n 1 "$SCRATCH/keys")" "$last $(printf n/%09d "$last")"
}

# cut_after OPTIONS STEP...: the power fails while the writes go on.
cut_after() {
	rm -rf "$MNT/db" "$SCRATCH"/{ack,due}
	process_start writer async "$MNT/db" "$1" latent "ack=$SCRATCH/ack" "${@:2}" "run=: >$SCRATCH/due" writes=99999999
	eventually test -e "$SCRATCH/due" -o -e "$SCRATCH/writer.status"
	not test -e "$SCRATCH/writer.status"
	shaky_order disk hold >/dev/null
	kill -STOP "$(<"$SCRATCH/writer.pid")"
	shaky_order disk cut >/dev/null
	keigo_kill
	process_kill_tree "$(<"$SCRATCH/writer.pid")"
	shaky_restart disk
}

# bats test_tags=stress
@test "a queue keeps its promises to many threads, with callbacks and polled, while groups overlap" {
	tmpfs_create fast 64M
	config_create
	config_tier fast
	keigo_mount
	async "$MNT/db" write_buffer_size=65536 requests bad bounded threads polled threads
	keigo_unmount

	rm -r "$SCRATCH/state"
	loop_create disk 512M
	mount_disk
	async "$MNT/db" '' latent several writes=500 threads spoil writes=500
}

@test "a queue works on any file system, one group at a time, and with the engine's other ways of logging" {
	tmpfs_create plain 64M
	async "$SCRATCH/plain/polled" '' polled requests bad bounded idle
	contains "$(async "$SCRATCH/plain/db" '' requests writes=3000)" 'overlapped 0'
	fails_with 'turn inplace_update_support off' \
		async "$SCRATCH/plain/db" 'inplace_update_support=true;allow_concurrent_memtable_write=false' requests

	loop_create disk 128M
	mount_disk
	for options in manual_wal_flush=true enable_pipelined_write=true "wal_dir=$MNT/wal" recycle_log_file_num=2; do
		rm -rf "$MNT/db"
		async "$MNT/db" "$options;write_buffer_size=200000" requests "ack=$SCRATCH/ack" writes=2000
		has_all_acknowledged "$MNT/db"
	done
}

@test "several groups are in flight while the device has latency to hide, and one once it rations requests" {
	loop_create disk 64M
	mount_disk
	client async "$MNT/db" '' latent several rationed one
	equal "$(counter wal_journals)" 1
}

# bats test_tags=plain
@test "a power cut that leaves a hole before later records loses no write that was completed or read" {
	shaky_create disk 64M
	mount_disk
	cut_after '' several hole
	STATE="$SCRATCH/state" OUT="$SCRATCH/rescued" sh "$KEIGO_SOURCE/etc/rescue"
	has_all_acknowledged "$SCRATCH/rescued/db"
	keigo_mount
	has_all_acknowledged "$MNT/db"
	ctl_holds .healthy status
}

# bats test_tags=plain
@test "nor does one at any other moment: in a new WAL, after a failed record, after the worker's death" {
	shaky_create disk 64M
	mount_disk
	for round in ' several' 'write_buffer_size=2000000 writes=7500' 'manual_wal_flush=true several' \
		' several spoil writes=100' ' several run=keigo_kill_worker writes=1000'; do
		# shellcheck disable=SC2086
		cut_after "${round%% *}" ${round#* }
		keigo_mount
		has_all_acknowledged "$MNT/db"
	done
}

@test "once a sync has failed, no later write completes, and reads show none of them" {
	loop_create disk 64M
	mount_disk
	# Debian's RocksDB aborts when its info log fails.
	async "$MNT/db" "db_log_dir=$SCRATCH" latent "ack=$SCRATCH/ack" several 'run=loop_power_cut disk' failing \
		>"$SCRATCH/said"
	grep -q 'IO error' "$SCRATCH/said"
	keigo_kill
	loop_remount disk
	keigo_mount
	has_all_acknowledged "$MNT/db"
}

@test "the manual's example runs, and in C++ a batch that a TransactionDB refuses fails alone" {
	tmpfs_create fast 64M
	config_create
	config_tier fast
	keigo_mount
	equal "$(example-async "$MNT/c")" '10000 writes are durable'
	equal "$(ldb --db="$MNT/c" scan | wc -l)" 10000
	equal "$(example-queue "$MNT/c++" | xargs)" \
		'b: locked a: OK b: locked c: OK b: locked refused d: OK scan: OK a=1 b=held c=1 d=1'
}
