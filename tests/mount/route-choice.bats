#!/usr/bin/env bats
# Tables take passthrough where serving them cannot repay its round trips, and nowhere else.
# shellcheck disable=SC2094 # a table is held open while its route is asked for

load ../lib/keigo
load ../lib/tables
load ../lib/hang

setup() {
	scratch_create
	DB=$MNT/db
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

teardown() {
	thaw_all
	scratch_destroy
}

# start [KEY=VALUE...]: the settings are the first tier's, which is a tmpfs. The second is whatever lies at "slow".
start() {
	tmpfs_create fast 256M
	config_create passthrough=auto
	config_tier fast "$@"
	config_tier slow
	keigo_mount
}

# start_with_table [KEY=VALUE...]: one table on the slow tier, which is large enough to measure with.
start_with_table() {
	start "$@"
	engine_directory "$DB"
	table_create "$DB/000001.sst" 20M
	on_tier "$DB/000001.sst" slow
}

# opens_by ROUTE: the route of a new open of that table.
opens_by() {
	closed "$DB/000001.sst" && ctl_holds ".[0].route == \"$1\"" where "$DB/000001.sst" 5<"$DB/000001.sst"
}

# A busy machine makes any device look slow, so each try has a new worker measure.
measures_as_quick() {
	opens_by passthrough || { ctl upgrade >/dev/null && false; }
}

# Every table is whole, has a checksum, and is watched by it.
tables_have_checksums() {
	local tables=("$DB"/*."$1")
	ctl wait
	ctl_holds ".files == ${#tables[@]} and .skipped == 0 and .findings == []" scrub "${tables[@]}"
	printf damage | dd of="$(where_of "${tables[0]}" backing)" bs=1 seek=100 conv=notrunc status=none
	fails_with 'does not match its checksum' ctl scrub "${tables[0]}"
}

@test "the tables of a last tier that measures as quick take passthrough" {
	tmpfs_create slow 64M
	start_with_table
	eventually measures_as_quick
	grep -q 'its tables take passthrough' "$SCRATCH/keigofs.log"
	intact "$DB/000001.sst"

	random_file "$DB/000002.sst" 1000000
	eventually closed "$DB/000002.sst"
	ctl_holds '.[0] | .level == null and .route == "served"' where "$DB/000002.sst" 5<"$DB/000002.sst"
}

@test "the last tier is measured for a direct reader too" {
	start_with_table
	not grep 'round trip' "$SCRATCH/keigofs.log"
	ctl run -- kv --keys 100 "$MNT/other" fill flush close verify
	eventually grep -q 'round trip' "$SCRATCH/keigofs.log"
}

@test "a throttled last tier is served and cached, and measuring it takes few reads" {
	loop_create slow 64M
	throttle_set slow riops 0
	start_with_table
	throttle_set slow riops 3000
	fault trace kinds=read path=000001.sst
	opens_by served
	grep -q 'its tables are served and cached' "$SCRATCH/keigofs.log"
	holds "$(fault count) > 0 && $(fault count) < 2000"
}

@test "a last tier that hangs while it is measured holds up no table of the first" {
	hanging_disk_create slow
	start_with_table
	table_create "$DB/000002.sst" 1M flush
	hang slow
	process_start reader cmp "$DB/000002.sst" "$(original 000002.sst)"
	eventually test -s "$SCRATCH/reader.status"
	process_wait reader
	not grep 'round trip' "$SCRATCH/keigofs.log"
}

@test "under a pure cache the last tier is served, however quick" {
	tmpfs_create slow 64M
	start_with_table holds=none
	opens_by served
	not grep 'round trip' "$SCRATCH/keigofs.log"
}

@test "RocksDB writes its tables past the daemon where all tiers fill together, and each gets a checksum" {
	config_create passthrough=auto
	config_tier fast 'holds=wal meta tables'
	config_tier slow
	keigo_mount
	fault trace kinds=write path=.sst
	kv --keys 4000 "$DB" fill compact verify
	equal "$(fault count)" 0
	tables_have_checksums sst
}

@test "LevelDB writes its tables past the daemon, and each gets a checksum" {
	start 'holds=wal meta tables'
	fault trace kinds=write path=.ldb
	kv --leveldb --keys 4000 "$DB" fill compact verify
	equal "$(fault count)" 0
	tables_have_checksums ldb
}

@test "a LevelDB table that will be served is in the mount's page cache once it is closed, and is not read again" {
	local table
	start 'holds=wal meta' cache=16M
	fault trace kinds=write path=.ldb
	kv --leveldb --keys 4000 "$DB" fill compact
	equal "$(fault count)" 0
	for table in "$DB"/*.ldb; do
		on_tier "$table" slow
		eventually closed "$table"
		cmp "$table" "$(where_of "$table" backing)"
	done
	kv --leveldb --keys 4000 "$DB" verify
	tier_holds slow '.reads == 0'
	ctl_holds '.counters.prefilled_bytes + .tiers[0].cached_blocks > 0' status
	tables_have_checksums ldb
}

@test "LevelDB writes a quick last tier past the daemon, rather than a nearly full first one through it" {
	tmpfs_create slow 512M
	start_with_table size=12M
	eventually measures_as_quick
	fault trace kinds=write path=.ldb
	kv --leveldb --keys 4000 --table 2000000 "$MNT/level" fill compact verify
	equal "$(fault count)" 0
	tier_holds fast '.spills > 0'
}

@test "LevelDB writes no table through the daemon as the first tier runs short of safe room" {
	tmpfs_create slow 512M
	start_with_table size=168M # a little over eight times that table
	eventually measures_as_quick
	fault trace kinds=write path=.ldb
	kv --leveldb --keys 12000 --table 2000000 "$MNT/level" fill compact verify
	equal "$(fault count)" 0
	tier_holds fast '.spills > 0'
}

@test "a RocksDB flush that no WAL has announced can spill" {
	start 'holds=wal meta tables' size=12M
	db_bench --db="$DB" --benchmarks=fillseq,flush --num=20000 --value_size=1000 --disable_wal \
		--compression_type=none
	tiers_agree "$DB" '"slow"'
	tier_holds fast '.spills > 0'
}

@test "a table that might outgrow its tier is served, so that it can spill" {
	local engine
	start 'holds=wal meta tables' size=6M
	for engine in --dynamic --leveldb; do
		kv "$engine" --keys 6000 --table 64000000 "$DB$engine" fill compact verify
	done
	engine_directory "$DB"
	table_create "$DB/000001.ldb" 10M flush
	intact "$DB/000001.ldb"
	tier_holds fast '.spills > 0'
}

@test "a table that is written by passthrough outlives its worker" {
	start 'holds=wal meta tables'
	kv_in_background db --keys 4000 "$DB" fill stress pause stop compact verify
	for _ in 1 2 3; do keigo_kill_worker; done
	finish db
	kv --keys 4000 --must-exist "$DB" verify
	tables_have_checksums sst
}

@test "readahead on a passthrough descriptor fills the tier's page cache, and copies nothing through the daemon" {
	local backing
	config_create passthrough=auto
	config_tier disk
	keigo_mount
	engine_directory "$DB"
	table_create "$DB/000001.sst" 4M
	backing=$(where_of "$DB/000001.sst" backing)
	dd if="$backing" iflag=nocache count=0 status=none
	resident() { holds "$(fincore --bytes --noheadings --output RES "$backing") $1"; }
	resident '== 0'
	opens_by passthrough
	xfs_io -r -c 'fadvise -w 0 128k' "$DB/000001.sst"
	eventually resident '>= 131072'
	tier_holds disk '.reads == 0'
	cmp "$DB/000001.sst" "$(original 000001.sst)"
}
