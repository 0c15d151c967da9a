# What a move costs, with no library loaded.
# shellcheck disable=SC2154,SC2016 # keys of SIZE and SCENE, and the variables of jq and sh

copy_and_sync() {
	bounded sh -c 'cp "$0" "$1" && sync "$1"' "$1" "$2"
}

ballast_create() {
	[[ -e $SCRATCH/ballast ]] || random_file "$SCRATCH/ballast" "$((SIZE[fast] * 4))M"
	copy_and_sync "$SCRATCH/ballast" "$1"
	sync "$SCRATCH/ballast"
}

sample_large_move() {
	local file seconds
	site_provide "$1"
	file=${DB%/db}/large
	ballast_create "$file"
	if is_keigofs; then
		on_tier "$file" fast
		seconds=$(seconds_of bounded keigoctl -m "$MNT" demote "$file")
	else
		mkdir -p "$SCRATCH/disk/$SITE"
		seconds=$(seconds_of copy_and_sync "$file" "$SCRATCH/disk/$SITE/large")
	fi
	rm -f "$file" "$SCRATCH/disk/$SITE/large"
	jq -nc "{value: (${SIZE[fast]} * 4 / $seconds)}"
}

# Moves the file down and up for as long as the flag file exists.
shuttle() {
	local tier
	while [[ -e $2 ]]; do
		for tier in disk fast; do
			if [[ -e $2 ]]; then ctl pin "$1" --to "$tier" && ctl wait; fi
		done
	done >/dev/null
}

sample_synced_writes_beside_moves() {
	local flag=$SCRATCH/shuttling sample
	site_provide "$1"
	[[ -e $MNT/large ]] || ballast_create "$MNT/large"
	if [[ $1 != still ]]; then touch "$flag"; fi
	shuttle "$MNT/large" "$flag" &
	sample=$(sample_synced_writes "$1" --histogram --duration=$((2 * SIZE[db_bench]))) || true
	rm -f "$flag"
	wait $!
	jq -c '.rate = .value | .value = .p99_us' <<<"$sample"
}

scene_all_fast holds='wal meta tables other'
contender cp fast
contender still mounted
contender moving mounted
row moves/large "one move of $((SIZE[fast] * 4)) MiB to the disk, against cp and sync" MiB/s 'cp mounted' \
	'mounted/cp >= 0.9' sample_large_move
row moves/latency 'p99 of synced writes, without and with moves' µs 'still moving' 'moving/still <= 1.25' \
	sample_synced_writes_beside_moves
