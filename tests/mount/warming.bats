# What the cache takes from a table before anyone has read it.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	ENGINE=(kv --keys 6000 --direct-reads)
}

teardown() {
	scratch_destroy
}

# start [FAST-TIER-KEY=VALUE...]
start() {
	tmpfs_create fast 64M
	config_create passthrough=wal
	config_tier fast 'holds=wal meta' cache=32M "$@"
	config_tier slow
	keigo_mount
}

engine() {
	"${ENGINE[@]}" "$@"
}

# Each table of the database has some bytes in the cache, but only a few KiB.
only_tails_are_cached() {
	ctl_holds 'map(select(.role == "table")) | length > 0 and all(.cached_blocks > 0 and .cached_blocks < 16384)' \
		ls "$DB"
}

# With a budget for its writes, the cache takes no table whole.
@test "the index and filters of a new table are cached, also if they are partitioned and written with O_DIRECT" {
	start cache_writes=1T/day
	ENGINE+=(--direct-writes --options 'block_based_table_factory={index_type=kTwoLevelIndexSearch}')
	engine "$DB" fillseq compact
	eventually only_tails_are_cached
	holds "$(status_of .counters.prefilled_bytes) > 0"
	engine "$DB" verify
}

@test "so are those of a table that moves down" {
	start 'holds=wal meta tables'
	engine "$DB" fillseq compact
	equal "$(status_of .counters.prefilled_bytes)" 0
	sed -i 's/^holds = .*/holds = wal meta/' "$CONF"
	ctl reload
	eventually tiers_agree "$DB" '"slow"'
	eventually only_tails_are_cached
}

# bats test_tags=stress
@test "the new tables of a level that is soon rewritten are cached whole" {
	local generation=0
	start
	ENGINE=(kv --keys 2000 --direct-reads)
	has_whole_table() {
		engine --generation $((++generation)) "$DB" fill flush && ctl_holds 'any(.copies == ["fast"])' ls "$DB"
	}
	eventually has_whole_table
	tier_holds fast '.copies_made == 0'
	engine --generation "$generation" "$DB" verify
}
