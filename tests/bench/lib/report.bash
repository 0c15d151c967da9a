# From the saved rows to results.json and Markdown tables.

machine_describe() {
	local disk=${KEIGO_TMP:-/var/tmp}
	cat <<-EOF
		- Machine: $(nproc) cores of $(sed -n '/^model name/{s/.*: //p;q}' /proc/cpuinfo), Linux $(uname -r | cut -d- -f1).
		- Programs: RocksDB $(pkg-config --modversion rocksdb), mergerfs $({ mergerfs -V || echo missing; } 2>/dev/null | awk 'NR == 1 { print $NF }').
		- \`fast\` is a tmpfs of ${SIZE[fast]} MiB, unless a row says otherwise. It is volatile.
		- \`disk\` is $(findmnt --noheadings --output FSTYPE --target "$disk") on $(findmnt --noheadings --output SOURCE --target "$disk").
		- \`slow\` is ext4 on a loop device, with reads throttled to $SLOW_READS and $((SLOW_BANDWIDTH / 1000000)) MB a second.
		- Size \`${SIZE[name]}\`, ${SIZE[rounds]} rounds. A YCSB sample is ${SIZE[timed]} s after ${SIZE[warm]} s of warm-up, on a data set primed for ${SIZE[prime]} s. A db_bench sample is ${SIZE[db_bench]} s.
	EOF
}

results_query() {
	bench_jq "$@" -r <"$OUTPUT/results.json"
}

report_write() {
	local suite rows=("$OUTPUT"/rows/*.json)
	[[ -e ${rows[0]} ]] || fail "$OUTPUT holds no finished row" || return
	jq -s 'sort_by(.order)' "${rows[@]}" >"$OUTPUT/results.json" || return
	for suite in "${SUITES[@]}"; do
		results_query "map(select(.id | startswith(\"$suite/\"))) | select(length > 0) | rows_table" \
			>"$OUTPUT/$suite.md" || return
	done
	results_query workloads_table || return
	results_query costs_table >"$OUTPUT/costs.md" || return
	results_query '[.[].comparisons[] | select(.relation)] | "\nTargets met: \(map(select(.met)) | length) of \(length)"' &&
		echo "Rows and tables are in $OUTPUT"
}
