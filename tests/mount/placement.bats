# Which tier a file gets: by role, level, rule and room.

load ../lib/keigo
load ../lib/tables

BY_LEVEL='if .level <= 1 then "fast" elif .level == 2 then "mid" else "slow" end'

# Without passthrough for tables, none is held in place, so every tier can be predicted.
start_by_level() {
	tmpfs_create fast 64M
	config_create passthrough=wal heat_half_life=1s
	config_tier fast 'holds=wal meta L0-L1'
	config_tier mid holds=L2
	config_tier slow
	keigo_mount
}

well_placed() {
	ctl_holds '.counters | .table_bytes > 4000000 and .well_placed_bytes >= 0.95 * .table_bytes' status
}

@test "RocksDB: 95% of table bytes are first written on the right tier, and the rest get there" {
	start_by_level
	kv_in_background db --keys 10000 "$MNT/db" fill files pause verify
	levels_agree "$MNT/db" "$SCRATCH/db.log"
	well_placed
	eventually tiers_agree "$MNT/db" "$BY_LEVEL"
	ctl_holds '[.[] | select(.role == "wal" or .role == "meta") | .tier // "fast"] | unique == ["fast"]' ls "$MNT/db"
	finish db
}

@test "LevelDB: 95% of table bytes are first written on the right tier, and the rest get there" {
	start_by_level
	kv --leveldb --keys 20000 "$MNT/db" fill files >"$SCRATCH/live"
	levels_agree "$MNT/db" "$SCRATCH/live"
	well_placed
	eventually tiers_agree "$MNT/db" "$BY_LEVEL"
	kv --leveldb --keys 20000 "$MNT/db" verify
}

@test "tables that change level without a rewrite follow it, under open descriptors" {
	start_by_level
	kv_in_background db --keys 12000 --families 2 "$MNT/db" fillseq files pause verify
	grep -q trivial_move "$MNT/db/LOG"
	levels_agree "$MNT/db" "$SCRATCH/db.log"
	eventually tiers_agree "$MNT/db" "$BY_LEVEL"
	eventually tier_holds slow '.moves_in > 0'
	finish db
}

@test "top3 under dynamic levels is L0, the base level and the next" {
	config_three_tiers passthrough=wal heat_half_life=1s
	sed -i '/^\[tier fast\]/a holds = wal meta top3' "$CONF"
	keigo_mount
	kv --dynamic --keys 600 "$MNT/small" fill compact files >"$SCRATCH/live"
	equal "$(cut -d' ' -f2 "$SCRATCH/live" | sort -u)" 6
	eventually tiers_agree "$MNT/small" '"fast"'

	# The base level is the one that L0 last compacted into, even if it has run empty since. After a fill that outruns
	# compaction, that can still be L5; later writes go to the levels above.
	kv --dynamic --keys 14000 "$MNT/db" fill settle
	has_level_below_top3() {
		kv --dynamic --keys 1500 "$MNT/db" fill files >"$SCRATCH/live" &&
			base=$(grep -oP 'Compacting \d+@0 .*to L\K[1-6]' "$MNT/db/LOG" | tail -n 1) && holds "${base:-6} + 2 <= 6"
	}
	eventually has_level_below_top3
	levels_agree "$MNT/db" "$SCRATCH/live"
	eventually tiers_agree "$MNT/db" "if .level <= $base + 1 then \"fast\" else \"mid\" end"
}

@test "a tag places a file before its first write, and moves it when it changes" {
	start_by_level
	engine_directory "$MNT/db"
	table_create "$MNT/db/000001.sst" 64K flush
	table_create "$MNT/db/000002.sst" 64K compaction:2
	table_create "$MNT/db/000003.sst" 64K compaction:5
	ctl_holds '[.[] | select(.role == "table") | [.level, .tier]] == [[0, "fast"], [2, "mid"], [5, "slow"]]' ls "$MNT/db"
	ctl_holds '[.tiers[].moves_in] | add == 0' status
	setfattr -n user.keigo.context -v compaction:4 "$MNT/db/000001.sst"
	eventually on_tier "$MNT/db/000001.sst" slow
	intact "$MNT"/db/*.sst
}

@test "path rules come before roles, and follow a rename" {
	config_three_tiers
	config_section 'rule ancient' 'match=*/ancient/*' tier=slow
	config_section 'rule index' 'match=*.idx' tier=fast
	keigo_mount
	mkdir "$MNT/ancient"
	kv --keys 1000 "$MNT/ancient/db" fill
	ctl_holds 'map(.tier // "slow") | unique == ["slow"]' ls "$MNT/ancient"
	echo index >"$MNT/a.idx"
	echo plain >"$MNT/b.dat"
	on_tier "$MNT/a.idx" fast
	on_tier "$MNT/b.dat" mid
	mv "$MNT/b.dat" "$MNT/ancient/"
	eventually on_tier "$MNT/ancient/b.dat" slow
}

@test "a backing file is plain, whole, and named after its file" {
	start_by_level
	kv --keys 500 "$MNT/db" fill flush
	table=$(find "$MNT/db" -name '*.sst' | head -n 1)
	backing=$(where_of "$table" backing)
	[[ $backing == "$SCRATCH"/*."${table##*/}" ]]
	cmp "$table" "$backing"
}

# fills_in_order STYLE: about 20M go to three tiers of 8M and a larger fourth, on file systems with room to spare.
fills_in_order() {
	config_create passthrough=wal
	for tier in one two three four; do
		tmpfs_create $tier 64M
		config_tier $tier "size=$([[ $tier == four ]] && echo 48M || echo 8M)" cache=0
	done
	sed -i '/^\[tier one\]/a holds = wal meta tables' "$CONF"
	keigo_mount
	kv --style "$1" --keys 19000 --memtable 500000 "$MNT/db" fill settle &
	writer=$!
	until process_gone "$writer"; do
		# The slack is for the files being written.
		for tier in one two three; do takes_less $tier $((9 << 20)); done
		sleep 0.05
	done
	wait "$writer"
	ctl_holds '.tiers[:3] | all(.written_bytes + .moved_in_bytes > 2000000 and .used <= 8388608)' status
	kv --style "$1" --keys 19000 "$MNT/db" verify
}

@test "four small tiers fill in order and keep to their sizes: leveled" {
	fills_in_order level
}

@test "four small tiers fill in order and keep to their sizes: universal" {
	fills_in_order universal
}

@test "four small tiers fill in order and keep to their sizes: FIFO" {
	fills_in_order fifo
}

@test "one tier is enough, and flags replace the file" {
	mkdir "$SCRATCH/only"
	keigo_mount --tier "only=$SCRATCH/only"
	kv --keys 2000 "$MNT/db" fill
	keigo_unmount
	keigo_mount --tier "only=$SCRATCH/only"
	kv --keys 2000 "$MNT/db" verify
}

@test "without accept_loss, a volatile tier gets copies and no file" {
	config_three_tiers accept_loss=
	keigo_mount
	kv --keys 2000 "$MNT/db" fill
	ctl_holds 'all(.tier != "fast")' ls "$MNT/db"
	tier_holds fast '.cache_only and .used == 0'
}
