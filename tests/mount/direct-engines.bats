#!/usr/bin/env bats
# RocksDB and LevelDB under `keigoctl run`.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct

setup() {
	scratch_create
	config_three_tiers
	keigo_mount
}

# shuffle FILE: moves the database from tier to tier until FILE exists. Files change and vanish under a command.
shuffle() {
	until [[ -e $1 ]]; do
		for tier in slow mid; do
			ctl pin "$MNT/db" --to "$tier" >/dev/null 2>&1 || true
			ctl promote "$MNT/db" >/dev/null 2>&1 || true
		done
	done
}

verify_while_moving() {
	client kv "$@" "$MNT/db" fill
	shuffle "$SCRATCH/done" &
	client kv "$@" "$MNT/db" stress sleep=2 stop compact verify
	touch "$SCRATCH/done"
	wait $!
	holds "$(counter direct_wals) > 1"
	# LevelDB keeps its mappings.
	if [[ $1 == --leveldb ]]; then equal "$(counter direct_reads)" 0; else holds "$(counter direct_reads) > 1000"; fi
	holds "$(status_of '[.tiers[].moves_in] | add') > 0"
	keigo_remount
	kv "$@" "$MNT/db" verify
}

# bats test_tags=stress
@test "RocksDB verifies while its files are moved" {
	verify_while_moving
}

# In one open only: on any file system, RocksDB 7.8 can loop for ever when it recovers a recycled WAL.
@test "RocksDB recycles its WALs" {
	client kv --recycle "$MNT/db" fill fill verify
	grep -q "reusing log" "$MNT/db/LOG"
	holds "$(counter direct_wals) > 10"
}

@test "RocksDB verifies with O_DIRECT while its files are moved" {
	verify_while_moving --families 2 --direct-reads --direct-writes
}

@test "LevelDB verifies while its files are moved" {
	verify_while_moving --leveldb
}

# kill_while_syncing KV-OPTION...: three times, each at another point.
kill_while_syncing() {
	local pid before
	before=$(counter direct_wals)
	for _ in 1 2 3; do
		keigoctl run -- kv "$@" --ack "$SCRATCH/ack" "$MNT/db" sync=5 "mark=$SCRATCH/up" sync &
		pid=$!
		eventually rm "$SCRATCH/up"
		sleep "0.0$((RANDOM % 5))$((RANDOM % 10))"
		kill -KILL "$pid"
		wait "$pid" || equal $? 137
		kv "$@" --must-exist --ack "$SCRATCH/ack" "$MNT/db" check
	done
	holds "$(counter direct_wals) >= $before + 3"
	rm -r "$MNT/db" "$SCRATCH/ack"
}

@test "a client killed during synced writes loses none, in each recovery mode" {
	for mode in TolerateCorruptedTailRecords AbsoluteConsistency PointInTimeRecovery SkipAnyCorruptedRecords; do
		kill_while_syncing --value-size 100 --options "wal_recovery_mode=k$mode"
	done
	kill_while_syncing --leveldb
}

# spied COMMAND...: records the level that each table has before its first byte.
spied() {
	SPY_LOG=$SCRATCH/created client bash -c 'LD_PRELOAD+=:$0 exec "$@"' "$KEIGO_BUILD/tests/tools/libspy.so" "$@"
}

# Compares that record with the "NUMBER LEVEL" lines on standard input, which come from the engine's own log.
all_were_tagged() {
	sort >"$SCRATCH/logged"
	holds "$(grep -c ' 0$' "$SCRATCH/logged") > 3 && $(grep -c ' 2$' "$SCRATCH/logged") > 3"
	equal "$(sort "$SCRATCH/created" | comm -13 - "$SCRATCH/logged")" ""
	equal "$(counter untagged_tables)" 0
	# A number is logged twice when a reopened engine reuses that of an output that it gave up.
	holds "$(counter tagged_tables) >= $(cut -d' ' -f1 "$SCRATCH/logged" | sort -u | wc -l)"
}

@test "stock db_bench tags each output, of subcompactions and recovery too" {
	options=("--db=$MNT/db" --num=12000 --value_size=400 --write_buffer_size=200000 --target_file_size_base=100000
		--max_bytes_for_level_base=600000 --subcompactions=4 --max_background_jobs=6 --compression_type=none)
	export ASAN_OPTIONS+=:detect_leaks=0
	spied db_bench "${options[@]}" --benchmarks=fillrandom,compact,overwrite
	spied db_bench "${options[@]}" --benchmarks=readrandom --reads=10 --use_existing_db
	grep -q '"num_subcompactions": [2-9]' "$MNT"/db/LOG*
	recorded=$(cat "$MNT"/db/OPTIONS-*)
	not grep -qiE 'listeners=.*keigo' <<<"$recorded"
	for log in "$MNT"/db/LOG*; do
		sed -nE -e 's/.*JOB ([0-9]+)\] Compacting .* to L([0-9]+).*/job \1 \2/p' \
			-e 's/.*JOB ([0-9]+)\] Generated table #([0-9]+).*/table \1 \2/p' \
			-e 's/.*Level-0 (flush )?table #([0-9]+): [1-9][0-9]* bytes OK.*/flush \2/p' "$log" |
			awk '$1 == "job" { level[$2] = $3 } $1 == "table" { print $3, level[$2] } $1 == "flush" { print $2, 0 }'
	done | all_were_tagged
}

@test "LevelDB tags each output" {
	spied kv --leveldb "$MNT/db" fill compact fill close verify
	sed -nE -e 's/.*Generated table #([0-9]+)@([0-9]+).*/\1 \2/p' \
		-e 's/.*Level-0 table #([0-9]+): [1-9][0-9]* bytes OK.*/\1 -1/p' "$MNT"/db/LOG* |
		awk '{ print $1, $2 + 1 }' | all_were_tagged
}

@test "RocksDB reports its stalls, with no log to tell of them" {
	# Any compaction that is due stalls it, and the count of L0 tables, which the daemon can see, never does.
	local stalling='info_log_level=HEADER_LEVEL;soft_pending_compaction_bytes_limit=1'
	stalling+=';level0_slowdown_writes_trigger=1000;level0_stop_writes_trigger=1000'
	client kv --keys 1000 --options "$stalling" "$MNT/db" fill stress "await=$SCRATCH/seen" &
	# The daemon looks ten times a second, and can miss a short stall.
	eventually ctl_holds '.counters.stalls > 0' status
	touch "$SCRATCH/seen"
	wait $!
}

@test "keigoctl run passes on arguments, environment and status" {
	run client sh -c 'echo "$0 $1"; exit 7' --json -m
	equal "$status $output" "7 --json -m"
	keigoctl run -- "$SCRATCH/absent" && status=0 || status=$?
	equal "$status" 127
	run keigoctl run
	equal "$status" 2
	equal "$(client keigoctl run -- printenv LD_PRELOAD | grep -o libkeigo-preload | wc -l)" 1
	needed=$(readelf -d "$KEIGO_BUILD"/client/libkeigo{,-preload}.so | grep NEEDED)
	not grep -E 'rocksdb|leveldb|sqlite|fuse' <<<"$needed"
}
