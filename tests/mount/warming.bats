# Hot keys stay cached when a compaction, a flush or a move takes their blocks elsewhere.

load ../lib/keigo
load ../lib/tables
load ../lib/direct

# A thousand keys: 250 blocks, and a sixth of the database.
HOT=get=2000-3000

setup() {
	scratch_create
	DB=$MNT/db
	ENGINE=(kv --keys 6000 --direct-reads)
}

# start [FAST-TIER-KEY=VALUE...]: with a budget for its writes, the cache makes no whole copies of new tables.
start() {
	tmpfs_create fast 64M
	config_create passthrough=wal
	config_tier fast 'holds=wal meta' cache=16M cache_writes=1T/day "$@"
	config_tier slow
	keigo_mount
}

engine() {
	"${ENGINE[@]}" "$@"
}

tables() {
	ls "$DB"/*.sst
}

# admitted_since COUNT: the cache has taken in the hot blocks since it had admitted so many.
admitted_since() {
	eventually tier_holds fast ".blocks_admitted >= $1 + 240"
}

# The first lookups of the hot keys, by a new process, hardly touch the slow tier.
hot_keys_hit() {
	local slow fast
	slow=$(tier_status slow hits) fast=$(tier_status fast hits)
	engine "$DB" "$HOT"
	eventually tier_holds fast ".hits >= $fast + 700"
	holds "$(tier_status slow hits) - $slow <= 25"
}

survives_compaction() {
	local old admitted
	engine "$DB" fillseq compact "$HOT" "$HOT"
	old=$(tables) admitted=$(tier_status fast blocks_admitted)
	engine --generation 2 "$DB" fill compact
	equal "$(tables | grep -cFx "$old")" 0
	admitted_since "$admitted"
	hot_keys_hit
	tier_holds fast '.cached_blocks < 9000000' # all of them would take 12 MB
	engine --generation 2 "$DB" verify
}

@test "hot keys hit at once after compactions have rewritten them, and cold ones are left out" {
	start
	ENGINE+=(--direct-writes --options compression=kLZ4Compression)
	engine "$DB" fillseq compact
	equal "$(counter prefilled_bytes)" 0
	survives_compaction
	holds "$(counter heirs) > 0 && $(counter opaque_tables) == 0"
}

@test "the same on the direct route, with a partitioned index" {
	start
	ENGINE=(client "${ENGINE[@]}" --options 'block_based_table_factory={block_cache=64K;index_type=kTwoLevelIndexSearch}')
	survives_compaction
}

@test "a flush is cached once the flushes before it were read" {
	start
	ENGINE=(kv --keys 3000 --memtable 8000000 --direct-reads --options disable_auto_compactions=true)
	engine "$DB" fill flush
	engine --generation 2 "$DB" fill flush
	equal "$(counter prefilled_bytes)" 0
	engine "$DB" get=0-3000
	admitted=$(tier_status fast blocks_admitted)
	engine --generation 3 "$DB" fill flush
	eventually tier_holds fast ".blocks_admitted >= $admitted + 700"
	hot_keys_hit
}

@test "a table that moves down leaves its hot blocks in the cache" {
	start 'holds=wal meta tables'
	engine "$DB" fillseq compact "$HOT" "$HOT"
	sed -i 's/^holds = .*/holds = wal meta/' "$CONF"
	ctl reload
	eventually tiers_agree "$DB" '"slow"'
	admitted_since 0
	tier_holds fast '.cached_blocks < 3000000'
	hot_keys_hit
}
