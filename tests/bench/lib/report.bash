# From the saved rows to results.json, Markdown tables and SVG charts.

machine_describe() {
	local disk=${KEIGO_TMP:-/var/tmp}
	cat <<-EOF
		- Machine: $(nproc) cores of $(sed -n '/^model name/{s/.*: //p;q}' /proc/cpuinfo), Linux $(uname -r | cut -d- -f1).
		- Programs: RocksDB $(pkg-config --modversion rocksdb), mergerfs $({ mergerfs -V || echo missing; } 2>/dev/null | awk 'NR == 1 { print $NF }').
		- \`fast\` is a tmpfs of ${SIZE[fast]} MiB, unless a row says otherwise. It is volatile.
		- \`disk\` is $(findmnt --noheadings --output FSTYPE --target "$disk") on $(findmnt --noheadings --output SOURCE --target "$disk").
		- \`slow\` is ext4 on a loop device, with reads throttled to $SLOW_READS and $((SLOW_BANDWIDTH / 1000000)) MB a second. The stall row throttles writes too, to half of that.
		- Size \`${SIZE[name]}\`, ${SIZE[rounds]} rounds. A YCSB sample is ${SIZE[timed]} s after ${SIZE[warm]} s of warm-up, on a data set primed for ${SIZE[prime]} s. A db_bench sample is ${SIZE[db_bench]} s.
	EOF
}

results_query() {
	bench_jq "$@" -r <"$OUTPUT/results.json"
}

charts_write() {
	local group
	mkdir -p "$OUTPUT/charts"
	for group in $(results_query 'map(select(is_charted) | group_name) | unique[]'); do
		results_query "map(select(is_charted and group_name == \"$group\")) | group_by(.contenders[0].name) | map(chart)" |
			"$KEIGO_BUILD/tests/bench/chart" >"$OUTPUT/charts/${group//\//-}.svg" || return
	done
}

report_write() {
	local suite rows=("$OUTPUT"/rows/*.json)
	[[ -e ${rows[0]} ]] || fail "$OUTPUT holds no finished row" || return
	jq -s 'sort_by(.order)' "${rows[@]}" >"$OUTPUT/results.json" || return
	for suite in "${SUITES[@]}"; do
		results_query "map(select(.id | startswith(\"$suite/\"))) | select(length > 0) | rows_table" \
			>"$OUTPUT/$suite.md" || return
	done
	results_query 'map(select(.id | test("^evaluation/2x/[AC]$"))) | select(length > 0) | latency_table' \
		>"$OUTPUT/latency.md" &&
		results_query losses_table >"$OUTPUT/losses.md" &&
		charts_write &&
		results_query '[.[].comparisons[] | select(.relation)] | "\nTargets met: \(map(select(.met)) | length) of \(length)"' &&
		echo "Rows, tables and charts are in $OUTPUT"
}

# Puts NAME.md between the lines <!-- bench: NAME --> and <!-- bench: end -->, where it is not empty.
report_publish() {
	local docs=$KEIGO_SOURCE/docs
	awk -v from="$OUTPUT" '
		/^<!-- bench: end -->$/ { replaced = 0 }
		!replaced
		/^<!-- bench: [a-z]+ -->$/ { while ((getline line <(from "/" $3 ".md")) > 0) { print line; replaced = 1 } }
	' "$docs/performance.md" >"$OUTPUT/performance.page"
	cp "$OUTPUT/performance.page" "$docs/performance.md"
	mkdir -p "$docs/charts"
	find "$OUTPUT/charts" -name evaluation-2x.svg -exec cp -t "$docs/charts" {} + # the one that the pages show
	echo "Updated docs/performance.md and docs/charts"
}
