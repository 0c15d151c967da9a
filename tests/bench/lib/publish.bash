# Putting results into the docs and the README.

# Prints the commit that the source tree is at.
commit_name() {
	git -C "$KEIGO_SOURCE" describe --always --dirty 2>/dev/null || echo unknown
}

# Puts each $OUTPUT/NAME.md between the lines <!-- bench: NAME --> and <!-- bench: end -->, where it is not empty.
tables_publish() {
	local page
	for page in "$KEIGO_SOURCE"/{README.md,docs/*.md}; do
		awk -v from="$OUTPUT" '
			/^<!-- bench: end -->$/ { replaced = 0 }
			!replaced
			/^<!-- bench: [a-z]+ -->$/ { while ((getline line <(from "/" $3 ".md")) > 0) { print line; replaced = 1 } }
		' "$page" >"$OUTPUT/page"
		if cmp -s "$OUTPUT/page" "$page"; then continue; fi
		cp "$OUTPUT/page" "$page"
		echo "Updated ${page#"$KEIGO_SOURCE"/}"
	done
}

# figures_publish PAGE: fills in the single figures that it quotes, and leaves their commits for its block "quoted".
# shellcheck disable=SC2016
figures_publish() {
	local rows=(--slurpfile results "$OUTPUT/results.json" -Rs)
	bench_jq 'with_figures($results[0])' "${rows[@]}" -j <"$1" >"$OUTPUT/page"
	cp "$OUTPUT/page" "$1"
	bench_jq 'quoted_commits($results[0])' "${rows[@]}" -r <"$1" >"$OUTPUT/quoted.md"
}
