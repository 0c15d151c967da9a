# Rows: a few contenders measured in turn, and the comparisons between them.
#
# A comparison reads TERM[/TERM][ >=|<= BOUND], and a term CONTENDER[|CONTENDER...][.FIGURE]. Of several contenders,
# the one with the highest median counts. A ratio is taken within each round, and its median is held against the bound.
# shellcheck disable=SC2154 # the keys of SIZE and SCENE are no variables

ROW_NUMBER=0 FAILED_ROWS=0 ROUND=0

row_is_selected() {
	local wanted
	((${#SELECTION[@]} > 0)) || return 0
	for wanted in "${SELECTION[@]}"; do
		# shellcheck disable=SC2053 # it may be a pattern
		if [[ $1 == $wanted || $1 == $wanted/* ]]; then return 0; fi
	done
	return 1
}

# row_begin ID TITLE: whether to measure the row.
row_begin() {
	ROW_NUMBER=$((ROW_NUMBER + 1))
	row_is_selected "$1" || return
	if [[ $ACTION == list ]]; then printf '%-32s %s\n' "$1" "$2"; fi
	[[ $ACTION == measure ]]
}

row_file() {
	echo "$OUTPUT/rows/${1//\//.}.json"
}

# row_finish ID TITLE UNIT CONTENDERS COMPARISONS: saves and shows the row whose samples are on standard input.
row_finish() {
	local file
	file=$(row_file "$1")
	bench_jq row_summary -s --arg id "$1" --arg title "$2" --arg unit "$3" --arg contenders "$4" \
		--arg comparisons "$5" --arg commit "$(commit_name)" --argjson order "$ROW_NUMBER" >"$file.part"
	mv "$file.part" "$file"
	bench_jq row_text -r <"$file"
}

# sample_take NAME SAMPLER ARGUMENT...: prints the sample, or one that says that it failed.
sample_take() {
	local sample status
	# Inside a condition, errexit would be off for the sampler too.
	set +e
	sample=$(
		set -e
		"$2" "$1" "${@:3}"
		if [[ ${SITE:-} == "$1" ]]; then site_settle; fi
	)
	status=$?
	set -e
	if ((status != 0)) || [[ ! $sample ]]; then
		echo "$1 failed" >&2
		tail -n 5 "$SCRATCH/keigofs-$1.log" >&2 2>/dev/null || true
		rm -f "$SCRATCH/sites/$1/ready"
		sample='{"failed": true}'
	fi
	echo "{\"contender\": \"$1\", \"round\": $ROUND, ${sample#\{}"
}

# row ID TITLE UNIT 'CONTENDER...' 'COMPARISON; ...' SAMPLER ARGUMENT...
# Each round starts with the next contender, so that none always follows the same one.
row() {
	local name contenders=() i samples
	row_begin "$1" "$2" || return 0
	for name in $4; do
		if [[ ! $ONLY || ,$ONLY, == *,$name,* ]]; then contenders+=("$name"); fi
	done
	((${#contenders[@]} > 0)) || return 0
	samples=$SCRATCH/samples
	: >"$samples"
	for ((ROUND = 1; ROUND <= SCENE[rounds]; ROUND++)); do
		for i in "${!contenders[@]}"; do
			sample_take "${contenders[(i + ROUND - 1) % ${#contenders[@]}]}" "${@:6}" >>"$samples"
		done
		if grep -q '"failed"' "$samples"; then
			FAILED_ROWS=$((FAILED_ROWS + 1))
			break
		fi
	done
	row_finish "$1" "$2" "$3" "${contenders[*]}" "$5" <"$samples"
}
