# db_bench's mixgraph in the headline scene.
# shellcheck disable=SC2154 # the keys of SIZE are no variables

# Sets the array FLAGS, to the same tree as the YCSB driver's.
db_bench_flags() {
	local unit=$((SIZE[fast] * MIB / 32)) compression=(none snappy)
	FLAGS=(--db="$DB" --num="$(record_count)" --key_size=16 --value_size="${SIZE[value]}" --seed=1 --bloom_bits=10
		--compression_type="${compression[SIZE[compress]]}" --max_background_jobs=4 --write_buffer_size="$unit"
		--target_file_size_base="$unit" --max_bytes_for_level_base=$((2 * unit)) --cache_size="$unit"
		--compaction_readahead_size="$(compaction_readahead)")
	if ((!SIZE[buffered])); then FLAGS+=(--use_direct_reads --use_direct_io_for_flush_and_compaction); fi
	if [[ $KIND == persistent ]]; then FLAGS+=(--read_cache_path="$FAST/cache" --read_cache_size=$((SIZE[fast] * MIB))); fi
}

mixgraph_load() {
	db_bench_flags
	db_bench "${FLAGS[@]}" --benchmarks=filluniquerandom,flush,waitforcompaction >"$SLOW/load.log" 2>&1 ||
		fail "db_bench could not load; see $SLOW/load.log"
}

# Turns db_bench's report of each window into a line for `meter`. Of its histograms, that of the reads gives the p99.
mixgraph_windows() {
	local line operations='' histogram='' window=0 label
	while read -r line; do
		if [[ $line =~ ([0-9]+)\ operations ]]; then operations=${BASH_REMATCH[1]}; fi
		if [[ $line =~ ^Microseconds\ per\ ([a-z]+) ]]; then histogram=${BASH_REMATCH[1]}; fi
		[[ $histogram == read && $line =~ \ P99:\ ([0-9.]+) ]] || continue
		if ((++window > SIZE[cold])); then label=mixgraph; else label=mixgraph-lead; fi
		echo "{\"label\": \"$label\", \"operations\": $operations, \"p99_us\": ${BASH_REMATCH[1]}}"
	done
}

# The parameters are those that Cao et al. (FAST 2020) give for Meta's prefix_dist workload.
mixgraph_take() {
	local list length=--duration=${SIZE[seconds]}
	if ((SIZE[operations])); then length=--reads=$((SIZE[operations] / SIZE[clients])); fi
	list=$(printf 'mixgraph,%.0s' $(seq $((SIZE[cold] + SIZE[windows]))))
	db_bench_flags
	meter_flags
	at_site stdbuf -oL db_bench "${FLAGS[@]}" --use_existing_db --benchmarks="$list" --threads="${SIZE[clients]}" "$length" \
		--ops_between_duration_checks=10 --keyrange_num=30 --keyrange_dist_a=14.18 --keyrange_dist_b=-2.917 \
		--keyrange_dist_c=0.0164 --keyrange_dist_d=-0.08082 --key_dist_a=0.002312 --key_dist_b=0.3467 \
		--value_k=0.2615 --value_sigma=25.45 --iter_k=2.517 --iter_sigma=14.236 --mix_get_ratio=0.83 \
		--mix_put_ratio=0.14 --mix_seek_ratio=0.03 --histogram 2>"$RESULTS.messages" | mixgraph_windows |
		"$TOOLS/meter" "${METER[@]}" >"$RESULTS.jsonl"
	if is_keigofs; then ctl --json status >"$RESULTS.mixgraph.json" || true; fi
}
