# Volumes that earlier releases wrote. Each is kept as text in tests/fixtures, and is made again with no code of ours.
#
# A line of tiers.txt is one of these, where BYTES has the escapes of printf's %b:
#   directory PATH     file PATH BYTES     zeros PATH SIZE     patch PATH OFFSET BYTES     label PATH BYTES

# fixture_restore DIR: makes that volume's tiers in $SCRATCH, with the map in the tier "fast".
fixture_restore() {
	local kind path rest
	while read -r kind path rest; do
		path=$SCRATCH/$path
		case $kind in
		directory) mkdir -m 700 "$path" ;;
		file) printf %b "$rest" >"$path" ;;
		zeros) truncate -s "$rest" "$path" ;;
		patch) printf %b "${rest#* }" | dd of="$path" seek="${rest%% *}" oflag=seek_bytes conv=notrunc status=none ;;
		label) setfattr -n user.keigo.label -v "0s$(printf %b "$rest" | base64 -w0)" "$path" ;;
		esac || return
	done <"$1/tiers.txt"
	mkdir "$SCRATCH/fast/state" && sqlite3 "$SCRATCH/fast/state/map.db" <"$1/map.sql" >/dev/null
}
