# Tiers that fill up: writes spill, copies give way, files return, and nothing acknowledged is lost.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
}

@test "a file that fills its tier mid-write continues on the next" {
	FAST_SIZE=4M MID_SIZE=6M config_three_tiers
	keigo_mount
	engine_directory "$DB"
	table_create "$DB/000001.sst" 10M flush
	on_tier "$DB/000001.sst" slow
	eventually takes_less fast $((1 << 20))
	intact "$DB/000001.sst"
	survives_fsck
	ctl scrub
	intact "$DB/000001.sst"
}

@test "a full compaction spills, status shows it, and the files return when there is room" {
	tmpfs_create fast 32M
	config_create passthrough=wal heat_half_life=1s
	config_tier fast 'holds=wal meta tables'
	config_tier slow
	keigo_mount
	head -c 22M /dev/zero >"$SCRATCH/fast/filler"
	kv_in_background db --keys 9000 "$DB" fill compact pause verify
	eventually tier_holds slow '.spilled > 0'
	rm "$SCRATCH/fast/filler"
	eventually tiers_agree "$DB" '"fast"'
	# A WAL that spilled stays there for its short life.
	eventually tier_holds slow '.roles.table.files == 0 and .roles.meta.files == 0 and .spilled <= .roles.wal.bytes'
	finish db
}

@test "a MANIFEST that spilled returns while its engine has it open" {
	FAST_SIZE=8M config_three_tiers
	keigo_mount
	engine_directory "$DB"
	fill_up "$SCRATCH/fast"
	exec {manifest}>"$DB/MANIFEST-000009"
	echo before >&"$manifest"
	on_tier "$DB/MANIFEST-000009" mid
	rm "$SCRATCH"/fast/filler*
	eventually on_tier "$DB/MANIFEST-000009" fast
	echo after >&"$manifest"
	exec {manifest}>&-
	survives_fsck
	equal "$(<"$DB/MANIFEST-000009")" $'before\nafter'
}

@test "fillseq of four times the fast tier finishes, and the WAL never leaves that tier" {
	FAST_SIZE=10M config_three_tiers
	export KEIGOFS_FAULTS=$SCRATCH/faults
	fault trace kinds=create path=.log
	keigo_mount
	kv --keys 42000 --memtable 500000 --table 2000000 "$DB" fillseq verify
	holds "$(grep -c "$SCRATCH/fast/" "$KEIGOFS_FAULTS.trace") > 40"
	equal "$(grep -v "$SCRATCH/fast/" "$KEIGOFS_FAULTS.trace")" ''
}

@test "when an outsider fills the WAL's tier, copies go first and then new WALs spill" {
	FAST_SIZE=16M config_three_tiers block_cache=no heat_half_life=10m
	keigo_mount
	engine_directory "$MNT/other"
	table_create "$MNT/other/000001.sst" 4M
	ctl promote "$MNT/other/000001.sst"
	fill_up "$SCRATCH/fast"
	kv --families 3 --ack "$SCRATCH/ack" "$DB" sync=300
	ctl_holds '.[0].copies == []' where "$MNT/other/000001.sst"
	ctl_holds 'map(select(.role == "wal") | .tier) | unique == ["fast"]' ls "$DB"

	ctl demote "$MNT/other/000001.sst" --to slow
	eventually tier_holds fast '.cached == 0'
	fill_up "$SCRATCH/fast"
	kv_in_background db --families 3 --ack "$SCRATCH/ack" "$MNT/second" pause
	ctl_holds 'map(select(.role == "wal") | .tier) | all(. != "fast")' ls "$MNT/second"
	finish db
	kv --families 3 --ack "$SCRATCH/ack" "$DB" sync=600 close check
	intact "$MNT/other/000001.sst"
}

@test "with every tier full, the map's too, writes fail cleanly, unlink works, and no acknowledged write is lost" {
	tmpfs_create fast 4M
	loop_create slow 24M
	mkdir "$SCRATCH"/slow/{state,files}
	config_create "state=$SCRATCH/slow/state"
	config_tier fast
	config_tier slow "path=$SCRATCH/slow/files"
	keigo_mount
	head -c 6M /dev/zero >"$MNT/ballast"
	mkdir "$MNT/small"
	fsop create "$MNT/small" 100 100
	process_start writer kv --families 3 --ack "$SCRATCH/ack" "$DB" sync
	eventually test -s "$SCRATCH/ack"
	fill_up "$SCRATCH/slow"
	fill_up "$SCRATCH/fast"
	not process_wait writer
	# A RocksDB with assertions aborts when it comes back to a file whose write has failed.
	grep -qE 'No space left|AssertFalseAndGetStatusForPrevError' "$SCRATCH/writer.log"
	fill_up "$SCRATCH/slow"
	fill_up "$SCRATCH/fast"

	fails_with 'No space left' dd if=/dev/zero of="$MNT/more" bs=1M count=8
	ctl_holds '.tiers | length == 2' status
	rm -r "$MNT/small" "$MNT/ballast"
	eventually dd if=/dev/zero of="$MNT/more" bs=1M count=1 conv=fsync
	survives_fsck
	kv --families 3 --ack "$SCRATCH/ack" --must-exist "$DB" check
}

@test "a volume that its own files have filled mounts again, and can be emptied" {
	loop_create only 16M
	config_create state=
	config_tier only
	keigo_mount
	echo kept >"$MNT/kept"
	fails_with 'No space left' dd if=/dev/zero of="$MNT/large" bs=64K
	fill_up "$SCRATCH/only"
	keigo_remount
	equal "$(<"$MNT/kept")" kept
	rm "$MNT/large"
	eventually dd if=/dev/zero of="$MNT/again" bs=1M count=2 conv=fsync
}
