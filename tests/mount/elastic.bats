#!/usr/bin/env bats
# The elastic buffer: RocksDB's write limits, as the adapter lifts them and as `advise` prints them.

load ../lib/keigo
load ../lib/direct
load ../lib/sweep
load ../lib/tables

OWN='max_write_buffer_number=2;level0_slowdown_writes_trigger=10;level0_stop_writes_trigger=12'
OWN+=';soft_pending_compaction_bytes_limit=8000000;hard_pending_compaction_bytes_limit=9000000'
LIMITS='max_write_buffer_number|level0_(slowdown|stop)_writes_trigger|(soft|hard)_pending_compaction_bytes_limit'

setup() {
	scratch_create
	DB=$MNT/db
	export KEIGO_ELASTIC_L0=1
	faults_enable
}

# start FAST-TIER-SIZE
start() {
	tmpfs_create fast 200M
	config_create passthrough=off
	config_tier fast "size=$1" 'holds=wal meta L0'
	config_tier slow
	keigo_mount
}

# burst KV-OPTION...: starts a fill, while compactions are all but stopped.
burst() {
	fault delay kinds=sync "path=$SCRATCH/slow/objects/" ms=3000
	process_start db keigoctl -m "$MNT" run -- kv "$@" "$DB" fill "mark=$SCRATCH/db.ready" "await=$SCRATCH/db" verify
}

sorted() {
	tr -s '; \t' '\n' | sort -u | xargs
}

# Prints the limits that the engine runs with, each value once.
limits_in_force() {
	sed -nE "s/.* Options\.($LIMITS): *([0-9]+)/\1=\4/p" "$DB/LOG" | sorted
}

# limits_on_file [DIRECTORY]
limits_on_file() {
	grep -hE "^  ($LIMITS)=" "${1:-$DB}"/OPTIONS-*[0-9] | sorted
}

logged() {
	grep -qE "$1" "$DB/LOG"
}

@test "all five limits of every family are lifted at open, and a burst that fits does not stall" {
	start 160M
	burst --keys 12000 --families 2 --options "$OWN"
	eventually test -e "$SCRATCH/db.ready"
	fault off
	finish db
	equal "$(limits_in_force)" "$(sorted <<<'max_write_buffer_number=64;level0_slowdown_writes_trigger=200
		level0_stop_writes_trigger=400;soft_pending_compaction_bytes_limit=524288000
		hard_pending_compaction_bytes_limit=1048576000')"
	not logged '(Stalling|Stopping) writes|keigofs slowed|SetOptions'
}

@test "OPTIONS files keep the program's limits, after a kill and in checkpoints and backups" {
	start 160M
	process_start db keigoctl -m "$MNT" run -- kv --keys 500 --families 2 --options "$OWN" "$DB" fill \
		"checkpoint=$MNT/checkpoint" "backup=$SCRATCH/backup" "mark=$SCRATCH/db.ready" "await=$SCRATCH/db"
	eventually test -e "$SCRATCH/db.ready"
	process_kill_tree "$(<"$SCRATCH/db.pid")"
	contains "$(limits_in_force)" max_write_buffer_number=64
	logged 'max_total_wal_size: [1-9]'
	equal "$(limits_on_file)" "$(sorted <<<"$OWN")"
	equal "$(limits_on_file "$MNT/checkpoint")" "$(sorted <<<"$OWN")"
	equal "$(grep -h max_total_wal_size "$DB"/OPTIONS-*[0-9] | sorted)" max_total_wal_size=0
	ldb --db="$MNT/checkpoint" --try_load_options checkconsistency
}

@test "built in, it keeps what the program sets later, and changes nothing off keigofs" {
	start 160M
	equal "$(elastic-open "$DB")" 'default 64 400, second 64 77, third 64 400'
	equal "$(sed -n 's/^  level0_stop_writes_trigger=//p' "$(printf '%s\n' "$DB"/OPTIONS-* | tail -n 1)" | xargs)" '36 77 36'
	equal "$(elastic-open "$SCRATCH/plain")" 'default 2 36, second 2 77, third 2 36'
}

@test "transactions keep no more flushed memtables than they did" {
	start 160M
	client db_bench --db="$DB" --benchmarks=fillseq --num=10 --transaction_db --write_buffer_size=1000000 >/dev/null
	contains "$(limits_in_force)" max_write_buffer_number=37
	logged 'max_write_buffer_size_to_maintain: 2000000$'
}

@test "the memtables stay within an eighth of the cgroup's memory, and within the program's own cap" {
	start 160M
	memory_group 128M
	in_memory_group keigoctl -m "$MNT" run -- kv --keys 10 --memtable 1048576 "$DB" fill
	contains "$(limits_in_force) " 'max_write_buffer_number=16 '
	client kv --keys 10 --memtable 1048576 --options db_write_buffer_size=5M "$DB" verify
	contains "$(limits_in_force) " 'max_write_buffer_number=5 '
}

# Until a compaction has been timed, delayed_write_rate stands for its speed.
@test "as L0 fills the fast tier, writers are slowed before the engine holds them back" {
	start 16M
	# The cap on memory leaves the memtables out of this.
	burst --keys 16000 --options "$OWN;delayed_write_rate=500000;db_write_buffer_size=700000"
	eventually logged 'keigofs slowed writes'
	fault off
	process_kill_tree "$(<"$SCRATCH/db.pid")"
	contains "$(grep -m 1 -E 'keigofs slowed|writes because we have [0-9]+ level-0' "$DB/LOG")" 'keigofs slowed'
	contains "$(limits_in_force)" level0_slowdown_writes_trigger=57
}

@test "as memtables fill their memory, writers are slowed before the engine holds them back" {
	start 160M
	fault delay ms=3000 kinds=write path=.sst
	process_start db keigoctl -m "$MNT" run -- kv --keys 9000 \
		--options 'delayed_write_rate=300000;db_write_buffer_size=6M' "$DB" fill "await=$SCRATCH/db"
	eventually logged 'keigofs slowed writes'
	fault off
	process_kill_tree "$(<"$SCRATCH/db.pid")"
	contains "$(grep -m 1 -E 'keigofs slowed|writes because we have [0-9]+ immutable' "$DB/LOG")" 'keigofs slowed'
}

@test "a load with compactions turned off is not slowed for its L0" {
	start 8M
	client kv --keys 9000 --options "$OWN;disable_auto_compactions=true;max_write_buffer_number=64" "$DB" fill
	contains "$(limits_in_force)" level0_slowdown_writes_trigger=28
	not logged 'keigofs slowed'
}

@test "universal compaction is not slowed for a database that lies in L0" {
	start 8M
	client kv --keys 12000 --options "compaction_style=kCompactionStyleUniversal;num_levels=1;max_write_buffer_number=64" \
		"$DB" fill
	not logged 'keigofs slowed'
}

@test "unless it is asked to, the adapter changes no option" {
	start 160M
	KEIGO_ELASTIC_L0=0 client kv --keys 10 --options "$OWN" "$DB" fill
	equal "$(limits_in_force)" "$(sorted <<<"$OWN")"
}

@test "advise prints the adapter's limits, for the engine's memory, as options that RocksDB takes" {
	local lifted advised
	start 160M
	memory_group 128M
	# shellcheck disable=SC2016
	process_start db sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$(<"$SCRATCH/.memory")" \
		keigoctl -m "$MNT" run -- kv --keys 10 --families 2 --options "$OWN" "$DB" fill \
		"mark=$SCRATCH/db.ready" "await=$SCRATCH/db"
	eventually test -e "$SCRATCH/db.ready"
	lifted=$(limits_in_force)
	contains "$lifted " 'max_write_buffer_number=32 '
	ctl_holds '.write_limits | length == 1 and .[0].memory == 16777216 and (.[0].column_families | keys) == ["b", "default"]' advise
	advised=$(ctl_query '.write_limits[0] | "\(.db_options);\(.column_families.b)"' advise "$DB")
	contains "$(ctl advise)" "column family \"b\": ${advised#*;}"
	finish db

	kv --keys 10 --families 2 --options "$advised" "$DB" verify
	equal "$(limits_in_force)" "$lifted"
	logged 'max_total_wal_size: 16777216$'
	in_memory_group keigoctl --json advise "$DB" | json_holds '.write_limits == []'
}

@test "advise passes over what is no RocksDB database, and over damaged OPTIONS files" {
	start 160M
	kv --leveldb --keys 10 "$MNT/leveldb" fill
	database_create "$DB"
	printf '[CFOptions "\n[CFOptions "a"]\n  write_buffer_size=0\n  max_write_buffer_number=-1\n' >"$DB/OPTIONS-000005"
	ctl_holds '.write_limits == []' advise
}
