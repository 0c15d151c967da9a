# The default split of the first tier: whatever saves the slow one the most work gets the room.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

# start SIZE HOLDS [KEY=VALUE...]
start() {
	tmpfs_create fast "$1"
	config_create "${@:3}"
	config_tier fast "holds=$2"
	config_tier slow
	keigo_mount
}

# tables_on TIER DIR: the bytes of the tables there.
tables_on() {
	ctl_query "map(select(.role == \"table\" and .tier == \"$1\") | .size) | add // 0" ls "$2"
}

read_on_and_on() {
	in_background reader fsop reread "$1" "$(original "$1")" "$SCRATCH/reader"
}

@test "tables that only checkpoints name leave the fast tier before live ones do, also after a remount" {
	start 16M '' heat_half_life=1s
	kv --keys 2000 "$DB" fill settle
	for round in {1..6}; do
		kv --keys 2000 --generation "$round" "$DB" "checkpoint=$MNT/checkpoint$round" fill settle
	done
	kv --keys 2000 "$DB" "checkpoint=$MNT/checkpoint7"
	live_is_up() {
		ctl wait && ctl_holds 'map(select(.role == "table" and .level <= 2) | .tier) | unique == ["fast"]' ls "$DB"
	}
	eventually live_is_up
	holds "$(tables_on slow "$MNT/checkpoint1") > 0"

	# The last checkpoint shares every table with the database, which makes none of them its own.
	keigo_unmount
	sed -i '/^\[tier fast\]/a size = 9M' "$CONF"
	keigo_mount
	eventually live_is_up
	tier_holds fast '.used < 9 * 1048576'
	kv --keys 2000 --generation 6 "$DB" verify
	kv --keys 2000 "$MNT/checkpoint1" verify
}

# Fourteen unread tables of the top levels fill the tier and stay open. A deep one, too large for what is left, is read.
crowd_out_a_hot_table() {
	engine_directory "$DB"
	table_create "$DB/000099.sst" 9M
	for n in {10..23}; do
		table_create "$DB/0000$n.sst" 1M compaction:2
		# shellcheck disable=SC2034 # it only has to stay open
		exec {fd}<"$DB/0000$n.sst"
	done
	tier_holds fast '.used >= 14 * 1048576'
	read_on_and_on "$DB/000099.sst"
}

@test "cold tables of the top levels give way to a hot one, though they came first and are open" {
	start 20M '' block_cache=no heat_half_life=1s wal_reserve=0
	crowd_out_a_hot_table
	eventually has_copy "$DB/000099.sst" fast
	tier_holds fast '.held == 0 and .spilled == 0'
	finish reader
	intact "$DB"/*.sst
}

@test "levels that holds names keep their tier, and passthrough" {
	start 20M 'wal meta top3' block_cache=no heat_half_life=1s wal_reserve=0
	crowd_out_a_hot_table
	eventually tier_holds slow '.reads > 20000'
	ctl wait
	tier_holds fast '.moved_out_bytes == 0 and .held > 8 * 1048576'
	finish reader
}

@test "by default, tables are read by passthrough while the whole volume is small beside the tier" {
	start 20M ''
	engine_directory "$DB"
	for n in 1 2; do table_create "$DB/00000$n.sst" 1M flush; done
	exec {one}<"$DB/000001.sst"
	table_create "$DB/000003.sst" 10M
	exec {two}<"$DB/000002.sst"
	ctl_holds '[.[] | select(.role == "table") | .route] == ["passthrough", "served", null]' ls "$DB"
	exec {one}<&- {two}<&-
}

@test "a load that overflows the fast tier starts tables lower instead of moving them back and forth" {
	start 6M '' heat_half_life=5s
	kv --keys 12000 "$DB" fill
	ctl_holds '.tiers | .[0].spills > 0 and .[0].moved_in_bytes + .[1].moved_in_bytes < .[1].written_bytes / 2' status
	kv --keys 12000 "$DB" verify
}
