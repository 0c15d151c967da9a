# Files are known for what they are wherever an engine puts them, and tables start well without a LOG.

load ../lib/keigo
load ../lib/tables
load ../lib/direct

setup() {
	scratch_create
	DB=$MNT/db
}

# start [FAST-TIER-KEY=VALUE...]
start() {
	tmpfs_create fast 64M
	config_create
	config_tier fast "$@"
	config_tier slow
	keigo_mount
}

# all_are DIR ROLE [TIER]
all_are() {
	ctl_holds "length > 0 and all(.role == \"$2\" and (.tier // \"${3:-}\" | contains(\"${3:-}\")))" ls "$1"
}

@test "a WAL in a directory of its own is fast and direct, wherever the database is, and its archive is neither" {
	start
	client kv --ack "$SCRATCH/ack" --options "wal_dir=$MNT/wal" "$DB" sync=20
	all_are "$MNT/wal" wal fast
	holds "$(counter direct_wals) == 1"

	kv --keys 20 --options "wal_dir=$MNT/lone" "$SCRATCH/db" fill
	all_are "$MNT/lone" wal fast

	keigo_remount
	echo text >"$MNT/wal/900000.log"
	all_are "$MNT/wal" wal fast
	kv --keys 100 --options "wal_dir=$MNT/kept;WAL_ttl_seconds=1000" "$MNT/other" fill flush
	all_are "$MNT/kept/archive" other
}

@test "a program that is no engine may name its files as it likes" {
	start
	mkdir "$MNT/logs"
	echo text | tee "$MNT"/logs/{000001.log,20240101.log,000002.sst}
	all_are "$MNT/logs" other slow
}

@test "Pebble's failover directory holds WALs" {
	start
	pebble run "$DB" 1 "$MNT/secondary"
	all_are "$MNT/secondary" wal fast
}

@test "tables and blobs in db_paths have roles and levels, also for two databases with the same numbers" {
	start
	local options=(--keys 700 --options 'enable_blob_files=true;min_blob_size=1000')
	kv_in_background first --keys 900 --db-path "$MNT/first" "$DB" fill files pause verify
	kv --keys 700 --db-path "$MNT/second" "$MNT/db2" fill files >"$SCRATCH/live"
	levels_agree "$MNT/first" "$SCRATCH/first.log"
	levels_agree "$MNT/second" "$SCRATCH/live"
	finish first

	keigo_remount
	kv --keys 700 --db-path "$MNT/second" "$MNT/db2" compact files >"$SCRATCH/live"
	levels_agree "$MNT/second" "$SCRATCH/live"
	kv "${options[@]}" --db-path "$MNT/third" "$MNT/db3" fill flush
	ctl_holds 'map(.role) | unique == ["blob", "table"]' ls "$MNT/third"
}

@test "a database that is copied or linked in has its levels, whichever files come first" {
	start
	kv --keys 900 "$SCRATCH/db" fill files >"$SCRATCH/live"
	mkdir "$MNT"/{tables-first,tables-last,store,linked}
	cp "$SCRATCH"/db/*.sst "$MNT/tables-first"
	cp "$SCRATCH"/db/[A-Z]* "$MNT/tables-first"
	cp "$SCRATCH"/db/[A-Z]* "$MNT/tables-last"
	ctl wait
	cp "$SCRATCH"/db/*.sst "$MNT/tables-last"
	cp "$SCRATCH"/db/*.sst "$MNT/store"
	ln "$MNT"/store/*.sst "$MNT/linked"
	cp "$SCRATCH"/db/{CURRENT,MANIFEST-*} "$MNT/linked"
	for copy in tables-first tables-last linked; do levels_agree "$MNT/$copy" "$SCRATCH/live"; done

	# Of two databases that share tables, the one that runs moves them.
	kv --keys 900 --options disable_auto_compactions=true "$MNT/plain" fillseq flush
	mkdir "$MNT/clone"
	ln "$MNT"/plain/*.sst "$MNT/clone"
	cp -n "$MNT"/plain/* "$MNT/clone" || true
	kv --keys 900 "$MNT/clone" files >"$SCRATCH/live"
	grep -qv ' 0 ' "$SCRATCH/live"
	levels_agree "$MNT/clone" "$SCRATCH/live"
}

@test "tables that were copied into db_paths are found once the database opens, and a copy of them is left alone" {
	start
	kv --keys 900 --db-path "$SCRATCH/tables" "$SCRATCH/db" fill files >"$SCRATCH/live"
	cp -r "$SCRATCH/tables" "$SCRATCH/db" "$MNT"
	ctl wait
	all_are "$MNT/tables" other
	kv_in_background rocks --keys 900 --db-path "$MNT/tables" "$DB" files pause verify
	cp -r "$SCRATCH/tables" "$MNT/spare"
	levels_agree "$MNT/tables" "$SCRATCH/live"
	all_are "$MNT/spare" other
	finish rocks
}

@test "with a quiet LOG, RocksDB's tables start where they belong" {
	start 'holds=wal meta top2'
	kv --keys 5000 --options info_log_level=ERROR_LEVEL "$DB" fill settle
	not grep -q Compacting "$DB/LOG"
	tier_holds slow '.written_bytes > 1000000'
	well_placed 85
}

@test "Pebble's flushes and compactions are told apart" {
	start 'holds=wal meta L0'
	pebble run "$DB" 4
	well_placed 100
	tier_holds slow '.written_bytes > 0'
}
