# The techniques that go beyond whole-file tiering, each seen acting through its counter in `status`.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	TABLE=$DB/000001.sst
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

# start 'KEY=VALUE ...' [FAST-TIER-KEY=VALUE...]: a tmpfs over the disk.
start() {
	local settings
	read -ra settings <<<"$1"
	tmpfs_create fast 32M
	config_create passthrough=wal wal_reserve=0 "${settings[@]}"
	config_tier fast "${@:2}"
	config_tier slow
	keigo_mount
	engine_directory "$DB"
}

counted() {
	ctl_holds ".counters.$1" status
}

# keep_busy TIER FILE: reads the file, which is on that tier, so slowly that the tier is never idle.
keep_busy() {
	fault delay kinds=read "path=$SCRATCH/$1" ms=50
	in_background busy fsop reread "$2" "$(original "$2")" "$SCRATCH/busy"
	eventually tier_holds "$1" '.busy > 0.85'
}

@test "several devices: new files go to the one that is less busy" {
	tmpfs_create one 64M
	tmpfs_create two 32M
	config_create passthrough=wal
	config_tier one
	echo "path = $SCRATCH/two" >>"$CONF"
	keigo_mount
	engine_directory "$DB"
	table_create "$TABLE" 64K
	contains "$(where_of "$TABLE" backing)" "$SCRATCH/one/"

	fault delay kinds=read "path=$SCRATCH/one" ms=50
	in_background busy fsop reread "$TABLE" "$(original "$TABLE")" "$SCRATCH/busy"
	eventually tier_holds one '.busy > 0.4'
	table_create "$DB/000002.sst" 64K
	contains "$(where_of "$DB/000002.sst" backing)" "$SCRATCH/two/"
	fault off
	finish busy
}

@test "elastic buffer: a burst takes the cache's space and nothing spills" {
	start elastic_buffer=yes
	table_create "$TABLE" 20M
	ctl promote "$TABLE"
	for n in {2..9}; do table_create "$DB/00000$n.sst" 2M flush; done
	intact "$DB"/*.sst
	counted 'borrowed_bytes > 0'
	tier_holds fast '.spills == 0 and .cached < 20 * 1048576'
	tiers_agree "$DB" 'if .level == 0 then "fast" else "slow" end'
}

@test "lazy moves: a new level shows at once, and the bytes move only when space is needed" {
	start ''
	# Space is needed once both, and room for L0 to be as large again as it was seen to be, pass 75% of the tier.
	for n in 1 2; do
		table_create "$DB/00000$n.sst" 7M flush
		ctl wait
		setfattr -n user.keigo.context -v compaction:5 "$DB/00000$n.sst"
	done
	ctl wait
	ctl_holds 'map(select(.role == "table") | [.level, .tier]) == [[5, "fast"], [5, "fast"]]' ls "$DB"
	rm "$DB/000002.sst"
	eventually counted 'moves_avoided_bytes == 7340032'
	tier_holds slow '.moves_in == 0'

	for n in 3 4 5; do table_create "$DB/00000$n.sst" 7500K flush; done
	eventually on_tier "$TABLE" slow
	intact "$DB"/*.sst
}

@test "lazy moves: a tier whose levels are named gets its way at once" {
	start '' 'holds=wal meta top3'
	table_create "$TABLE" 1M flush
	setfattr -n user.keigo.context -v compaction:5 "$TABLE"
	PATIENCE=20 eventually on_tier "$TABLE" slow
}

@test "stall relief: by default, the outputs that a stall waits on leave a saturated tier" {
	start ''
	table_create "$TABLE" 64K flush
	report_stalls
	keep_busy fast "$TABLE"
	# A reader that a busy machine holds up leaves the tier idle for a moment, so it may take several tables.
	local number=10
	one_is_diverted() {
		table_create "$DB/0000$((++number)).sst" 64K flush && on_tier "$DB/0000$number.sst" slow
	}
	eventually one_is_diverted
	counted 'diverted_files == 1'
	fault off
	finish busy
}

# What RocksDB logs, again and again, while it holds its writers back.
report_stalls() {
	local line='2026/01/02-03:04:05.000006 1 [WARN] [default] Stalling writes because we have 20 level-0 files'
	process_start stalls sh -c "until [ -e $SCRATCH/stop ]; do echo '$line'; sleep 0.1; done >>$DB/LOG"
	eventually ctl_holds '.stall == "now" and .counters.stalls > 0' status
}

@test "stall relief: flushes go where there is bandwidth, moves pause, and both are put right afterwards" {
	start stall_relief=yes 'holds=wal meta L1'
	table_create "$TABLE" 64K compaction:1
	report_stalls
	table_create "$DB/000002.sst" 1M flush
	table_create "$DB/000003.sst" 1M compaction:4
	on_tier "$DB/000002.sst" fast
	on_tier "$DB/000003.sst" slow
	counted 'diverted_files == 1'
	setfattr -n user.keigo.context -v compaction:2 "$TABLE"
	ctl wait
	on_tier "$TABLE" fast

	touch "$SCRATCH/stop"
	eventually counted 'rollbacks == 1'
	eventually tiers_agree "$DB" '"slow"'
	intact "$DB"/*.sst
}
