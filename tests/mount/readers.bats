# The readers of MANIFEST, OPTIONS, LOG and tables, on what the engines really write. Nothing is mounted.

load ../lib/keigo

setup() {
	scratch_create
	tmpfs_create memory 128M
	DB=$SCRATCH/memory/db
}

# bench BENCHMARKS [FLAG...]: about 8 MB over several levels.
bench() {
	db_bench "--db=$DB" "--benchmarks=$1" --num=16000 --value_size=500 --compression_type=none \
		--write_buffer_size=262144 --target_file_size_base=131072 --max_bytes_for_level_base=524288 \
		--max_bytes_for_level_multiplier=3 --max_background_jobs=4 --seed=1 "${@:2}" >/dev/null 2>&1
}

manifest() {
	echo "$DB/$(<"$DB/CURRENT")"
}

tables() {
	local options=("$DB"/OPTIONS-*)
	lsm-read tables "$(manifest)" "${options[-1]}"
}

agrees_with_ldb() {
	ldb manifest_dump "--path=$(manifest)" --hex | awk -F'[ :"]+' '
		/^-+ Column family/ { family = $4 }
		/^--- level/ { level = $3 }
		/^ [0-9]+:[0-9]+\[/ { print $2, level, family }' | sort -n >"$SCRATCH/expected"
	holds "$(wc -l <"$SCRATCH/expected") >= 3"
	tables | cut -d' ' -f1,2,4 | diff - "$SCRATCH/expected"
}

# foretold PERCENT: for so many compaction outputs, the LOG gave the level and the family in advance.
foretold() {
	local all right
	lsm-read origins "$(manifest)" "$DB/LOG" >"$SCRATCH/origins"
	all=$(wc -l <"$SCRATCH/origins")
	right=$(awk '$2 == $4 && $3 == $5' "$SCRATCH/origins" | wc -l)
	holds "$all >= 3 && 100 * $right >= $1 * $all"
}

@test "RocksDB: column families, atomic flushes and blobs" {
	kv --families 3 --options 'atomic_flush=true;enable_blob_files=true;track_and_verify_wals_in_manifest=true' \
		"$DB" fill flush compact
	agrees_with_ldb
	rm -r "$DB"
	bench fillrandom,waitforcompaction --num_column_families=3
	agrees_with_ldb
	foretold 100
}

@test "RocksDB: trivial moves, under which rank stays level" {
	bench fillseq
	grep -q 'Moved #' "$DB/LOG"
	agrees_with_ldb
	equal "$(tables | awk '$2 != $3')" ''
}

@test "RocksDB: under dynamic sizing the first level in use has rank 1" {
	bench fillrandom,compact --level_compaction_dynamic_level_bytes --max_bytes_for_level_base=67108864
	agrees_with_ldb
	equal "$(tables | cut -d' ' -f2,3 | sort -u)" '6 1'
	foretold 100
}

@test "RocksDB: subcompactions, and universal compaction" {
	bench fillrandom,compact --subcompactions=4
	agrees_with_ldb
	foretold 90
	bench fillrandom,compact --compaction_style=1
	agrees_with_ldb
	foretold 100
}

@test "RocksDB: a table's tail starts where sst_dump says that its data ends" {
	local flags table
	for flags in '--format_version=2 --compression_type=snappy' '--compression_type=zstd --index_with_first_key' \
		'--compression_type=lz4 --partition_index_and_filters --bloom_bits=10 --index_block_restart_interval=16'; do
		# shellcheck disable=SC2086 # several flags
		bench fillrandom,flush --write_buffer_size=67108864 $flags
		table=$(echo "$DB"/*.sst)
		equal "$(lsm-read tail "$table")" \
			"$(sst_dump "--file=$table" --command=none --show_properties | sed -n 's/^ *data block size: //p')"
	done
}

@test "LevelDB" {
	kv --leveldb --keys 15000 "$DB" fill files | awk '{ print $1 + 0, $2 }' | sort -n >"$SCRATCH/expected"
	holds "$(wc -l <"$SCRATCH/expected") >= 3"
	lsm-read tables "$(manifest)" | cut -d' ' -f1,2 | diff - "$SCRATCH/expected"
	foretold 100
}
