# Unmodified engines on the mount: their data, their system calls, and their files' levels.

load ../lib/keigo
load ../lib/tables

# same_failures COMMAND...: runs it in a directory of the mount and in a plain one, and fails if a system call gives an
# error on the mount alone. Waits that time out or are interrupted say nothing about a file system.
same_failures() {
	local side
	for side in "$MNT" "$SCRATCH"; do
		mkdir -p "$side/traced"
		ASAN_OPTIONS+=:detect_leaks=0 env -C "$side/traced" strace -fqqZ --seccomp-bpf -o "$SCRATCH/trace" \
			-e trace=%file,%desc,%statfs,msync "$@" >"$SCRATCH/${side##*/}.out"
		sed -nE 's/^[0-9]+ +(<\.\.\. )?([a-z0-9_]+).* = -1 (E[A-Z]+).*/\2 \3/p' "$SCRATCH/trace" |
			sort -u >"$SCRATCH/${side##*/}.failures"
	done
	grep -q ENOENT "$SCRATCH/mnt.failures"
	equal "$(comm -23 "$SCRATCH/mnt.failures" "$SCRATCH/${SCRATCH##*/}.failures")" ''
}

# fill_and_compare KV-OPTION...
fill_and_compare() {
	kv "$@" "$MNT/db" fill files >"$SCRATCH/live"
	levels_agree "$MNT/db" "$SCRATCH/live"
	keigo_remount
	levels_agree "$MNT/db" "$SCRATCH/live"
	kv "$@" "$MNT/db" verify
}

start() {
	config_three_tiers
	keigo_mount
}

@test "no system call of RocksDB, LevelDB or Pebble fails on the mount alone" {
	start
	same_failures kv --keys 2000 rocks fill compact close verify destroy
	same_failures kv --keys 2000 --leveldb level fill compact close verify destroy
	equal "$(ls -A "$MNT/traced")" ''
	same_failures pebble run pebble 7
	equal "$(pebble verify "$MNT/traced/pebble")" 5
}

@test "RocksDB: levels equal the engine's list" {
	start
	fill_and_compare
	holds "$(cut -d' ' -f2 "$SCRATCH/live" | sort -u | wc -l) >= 2"
}

@test "RocksDB: so they do with dynamic levels, column families and a MANIFEST that rolls over" {
	start
	fill_and_compare --dynamic --families 3 --keys 8000 --options max_manifest_file_size=2048
	grep -q ' 6 ' "$SCRATCH/live"
}

@test "RocksDB: so they do under universal and FIFO compaction" {
	start
	fill_and_compare --style universal
	rm -r "$MNT/db"
	fill_and_compare --style fifo
}

@test "LevelDB: levels equal the engine's list" {
	start
	fill_and_compare --leveldb --keys 14000 --memtable 1000000
	grep -q ' 2 ' "$SCRATCH/live"
}

@test "Pebble: levels follow its markers, its recycled WAL stays fast, and its checkpoint is whole" {
	start
	pebble run "$MNT/db" 11 >"$SCRATCH/live"
	equal "$(pebble verify "$MNT/db/checkpoint")" "$(wc -l <"$SCRATCH/live")"
	rm -r "$MNT/db/checkpoint"
	levels_agree "$MNT/db" "$SCRATCH/live"
	ctl_holds '[.[] | select(.role == "wal") | .tier] == ["fast"]' ls "$MNT/db"
	keigo_remount
	levels_agree "$MNT/db" "$SCRATCH/live"
	equal "$(pebble verify "$MNT/db")" "$(wc -l <"$SCRATCH/live")"
}

@test "stock db_bench runs, and ldb finds its database consistent" {
	start
	db_bench --db="$MNT/db" --benchmarks=filluniquerandom,overwrite,readrandom --num=5000 --value_size=1024 \
		--write_buffer_size=262144 --target_file_size_base=262144 >"$SCRATCH/bench" 2>&1
	contains "$(<"$SCRATCH/bench")" '(5000 of 5000 found)'
	keigo_remount
	equal "$(ldb --db="$MNT/db" checkconsistency)" OK
}

@test "mapped reads, direct I/O, recycled WALs and blob files work, with and without passthrough" {
	tmpfs_create fast 5G # or a first WAL, whose size nothing foretells, would not be safe by passthrough
	for passthrough in auto off; do
		config_create passthrough=$passthrough
		config_tier fast
		config_tier slow
		keigo_mount
		for mode in --mmap-reads '--direct-reads --direct-writes' --recycle --leveldb '--options enable_blob_files=true'; do
			read -ra options <<<"$mode"
			# RocksDB 7.8 can loop for ever when it recovers a recycled WAL, on any file system.
			reopen=$([[ $mode == --recycle ]] && echo flush || echo close)
			kv --keys 1500 "${options[@]}" "$MNT/db" fill stress stop "$reopen" verify
			[[ $mode != *blob* ]] || ctl_holds 'any(.role == "blob" and .tier == "slow")' ls "$MNT/db"
			rm -r "$MNT/db"
		done
		kv_in_background holder --keys 10 "$MNT/$passthrough" fill pause
		ctl_holds "any(.route == \"passthrough\") == (\"$passthrough\" == \"auto\")" ls "$MNT/$passthrough"
		finish holder
		keigo_unmount
	done
}

@test "two databases and ordinary files share a mount, and a second instance is locked out" {
	start
	kv_in_background rocks "$MNT/rocks" fill files pause verify
	kv --leveldb "$MNT/level" fill files >"$SCRATCH/live"
	mkdir "$MNT/notes"
	for name in debug.log 000001.log 000002.sst; do echo text >"$MNT/notes/$name"; done
	levels_agree "$MNT/rocks" "$SCRATCH/rocks.log"
	levels_agree "$MNT/level" "$SCRATCH/live"
	ctl_holds 'length == 3 and all(.role == "other")' ls "$MNT/notes"
	fails_with 'lock' kv "$MNT/rocks" verify
	finish rocks
}

@test "a MANIFEST that makes no sense costs no I/O" {
	start
	mkdir "$MNT/db"
	random_file "$(original MANIFEST-000002)" 100K
	cp "$(original MANIFEST-000002)" "$MNT/db/MANIFEST-000002"
	echo MANIFEST-000002 >"$MNT/db/CURRENT"
	random_file "$(original 000004.sst)" 1M
	cp "$(original 000004.sst)" "$MNT/db/000004.sst"
	ctl_holds '.[0] | .role == "table" and .level == null' where "$MNT/db/000004.sst"
	keigo_remount
	intact "$MNT/db/000004.sst" "$MNT/db/MANIFEST-000002"
}

@test "a checkpoint and a backup, taken across three tiers under writes, outlive their source" {
	config_create
	config_tier fast "holds=wal meta L0-L1"
	config_tier mid holds=L2
	config_tier slow
	keigo_mount
	kv --keys 8000 "$MNT/db" fill settle
	# Compaction may have left any level empty.
	tables=("$MNT"/db/*.sst)
	ctl pin "${tables[0]}" --to fast
	ctl pin "${tables[1]}" --to mid
	ctl pin "${tables[2]}" --to slow
	eventually ctl_holds '[.[] | select(.role == "table") | .tier] | unique | length == 3' ls "$MNT/db"
	kv --keys 8000 "$MNT/db" stress "checkpoint=$MNT/checkpoint" "backup=$MNT/backup" stop destroy
	kv --keys 8000 --must-exist "$MNT/checkpoint" verify
	kv --keys 8000 "$MNT/restored" "restore=$MNT/backup" verify
}

@test "a checkpoint copies no table bytes" {
	start
	kv "$MNT/db" fill settle "checkpoint=$MNT/checkpoint"
	tables=("$MNT"/checkpoint/*.sst)
	holds "${#tables[@]} > 10"
	for table in "${tables[@]}"; do [[ $table -ef $MNT/db/${table##*/} ]]; done
	eventually ctl_holds "[.tiers[].roles.table.files] | add == ${#tables[@]}" status
}

@test "an ingested table gets its level from the MANIFEST, and keeps a true checksum" {
	start
	kv --generation 2 "$MNT/db" "ingest=$MNT/outside.sst" files >"$SCRATCH/live"
	levels_agree "$MNT/db" "$SCRATCH/live"
	ctl_holds '[.[] | select(.role == "table") | .level] == [6]' ls "$MNT/db"
	keigo_remount
	kv --generation 2 "$MNT/db" verify
	ctl scrub
}
