# Room for WALs, and tiers' sizes: ENOSPC comes only when every tier is full, and a size holds on any file system.

load ../lib/keigo
load ../lib/direct
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
}

# live_wal FIELD
live_wal() {
	ctl_query "map(select(.role == \"wal\" and .route != null)) | max_by(.path) | .$1" ls "$DB"
}

@test "a WAL that outgrows the fast tier goes on below, whatever the engine and the route" {
	local large=(--keys 9000 --memtable 20000000)
	FAST_SIZE=6M config_three_tiers
	keigo_mount
	kv "${large[@]}" --options allow_fallocate=false "$MNT/rocksdb" fill close verify
	kv "${large[@]}" --leveldb "$MNT/leveldb" fill close verify
	client kv "${large[@]}" "$MNT/direct" fill close verify
	holds "$(counter direct_wals) > 0"
	# After a WAL that a flush cut short, and in a run whose options are not those of the last.
	kv --keys 100 "$DB" fill
	kv "${large[@]}" --options allow_fallocate=false --ack "$SCRATCH/ack" "$DB" sync=3 flush fill close verify
	random_file "$SCRATCH/copied" 9M
	cp "$SCRATCH/copied" "$DB/999999.log"
	cmp "$SCRATCH/copied" "$DB/999999.log"
}

@test "a WAL takes passthrough once it is known to fit, and not if its column families together may outgrow the tier" {
	FAST_SIZE=16M config_three_tiers
	keigo_mount
	kv_in_background db --keys 100 --memtable 4000000 "$DB" fill flush pause
	equal "$(live_wal route)" passthrough
	finish db
	DB=$MNT/families
	kv_in_background db --keys 100 --memtable 4000000 --families 5 "$DB" fill flush pause
	equal "$(live_wal route)" served
	finish db
}

@test "the first WAL of a run is served if the last run's memtables might outgrow even a large tier" {
	FAST_SIZE=6G config_three_tiers
	keigo_mount
	kv_in_background db --keys 100 --memtable 8000000000 --options allow_fallocate=false "$DB" fill pause
	equal "$(live_wal route)" passthrough
	finish db
	kv_in_background db --keys 100 --memtable 8000000000 --options allow_fallocate=false "$DB" fill pause
	equal "$(live_wal route)" served
	finish db
}

@test "the room of a WAL on passthrough is kept from the files that fill its tier meanwhile" {
	tmpfs_create fast 24M
	config_create wal_reserve=0 high_watermark=100% low_watermark=99%
	config_tier fast 'holds=wal other'
	config_tier slow
	keigo_mount
	head -c 8M /dev/zero >"$SCRATCH/fast/filler"
	engine_directory "$DB"
	exec {first}>"$DB/000001.log"
	head -c 3M /dev/zero >&"$first"
	exec {second}>"$DB/000002.log" {first}>&-
	equal "$(live_wal route)" passthrough
	for i in {1..40}; do head -c 500K /dev/zero >"$MNT/other-$i"; done
	head -c 3M /dev/zero >&"$second"
	exec {second}>&-
}

@test "archived WALs make way for the live one in the background, whatever move_rate says" {
	FAST_SIZE=6M config_three_tiers movers=1 move_rate=64K
	keigo_mount
	kv --keys 25000 --memtable 500000 --table 2000000 --options WAL_ttl_seconds=3600 "$DB" fillseq verify
	holds "$(find "$DB/archive" -type f | wc -l) > 40"
	eventually tier_holds fast '.free + .cached >= .wal_reserve'
	kv_in_background db --keys 25000 --memtable 500000 --options WAL_ttl_seconds=3600 "$DB" get=0-1 pause
	equal "$(live_wal tier)" fast
	finish db
}

@test "the MANIFESTs of many databases leave a small tier to their WALs" {
	local i manifest
	FAST_SIZE=16M config_three_tiers
	keigo_mount
	for i in {1..30}; do
		mkdir "$MNT/$i"
		exec {manifest}>"$MNT/$i/MANIFEST-000001"
		fallocate --keep-size --length 4M "$MNT/$i/MANIFEST-000001"
		echo edit >&"$manifest"
		head -c 100K /dev/zero >"$MNT/$i/000002.log"
	done
	for i in {1..30}; do
		equal "$(tier_of "$MNT/$i/000002.log") $(tier_of "$MNT/$i/MANIFEST-000001")" "fast fast"
	done
}

@test "a tier's size holds where files are slow to show their blocks, and holes still count for nothing" {
	# shellcheck disable=SC2034
	KEIGO_WRAPPER=(env "LD_PRELOAD=$KEIGO_BUILD/tests/tools/liblate-blocks.so")
	config_create high_watermark=100% low_watermark=99% wal_reserve=0
	config_tier fast size=8M 'holds=wal tables other'
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	xfs_io -f -c 'pwrite 0 64k' -c 'pwrite 1g 64k' "$MNT/sparse" >/dev/null
	for name in 00000{1,2,3}.{sst,log,other}; do
		dd if=/dev/zero of="$DB/$name" bs=1M count=2 conv=fsync status=none
		eventually closed "$DB/$name"
		equal "$(stat --cached=never -c %b "$DB/$name")" 4096
	done
	holds "$(disk_bytes fast) < 8500000 && $(tier_status fast used) > 5000000"
	equal "$(stat --cached=never -c %b "$MNT/sparse")" 256
}

@test "a very large tier keeps no more than 8 GiB empty for WALs" {
	tmpfs_create fast 1T
	config_create
	config_tier fast
	config_tier slow
	keigo_mount
	tier_holds fast '.wal_reserve == 8 * pow(2; 30)'
}

@test "a write that overwrites some bytes before it finds the tier full goes on below" {
	tmpfs_create fast 8M
	config_create wal_reserve=0
	config_tier fast holds=tables
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	direct "$DB/000009.sst" open=wct seed=1 write=100000 "run=on_tier $DB/000009.sst fast && fill_up $SCRATCH/fast" \
		seed=2 seek=0 at-once=110000 close verify
	on_tier "$DB/000009.sst" slow
}
