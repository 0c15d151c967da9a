#!/usr/bin/env bats
# keigoctl's commands on a real mount.

load ../lib/keigo
bats_require_minimum_version 1.5.0

setup() {
	scratch_create
	config_three_tiers passthrough=wal
}

# Mounts a small closed database, and sets $TABLE to one of its tables, whose home is the slow tier.
mount_with_table() {
	keigo_mount
	kv "$MNT/db" fill settle
	TABLE=$(ctl_query '[.[] | select(.role == "table")] | max_by(.size).path' ls)
	cp "$TABLE" "$SCRATCH/expected"
	ctl demote "$TABLE" --to slow
	ctl wait
}

# flip_byte FILE: changes one byte in place.
flip_byte() {
	dd if="$1" bs=1 skip=1000 count=1 status=none | LC_ALL=C tr '\000-\377' '\001-\377\000' |
		dd of="$1" bs=1 seek=1000 conv=notrunc status=none
}

# on_terminal COMMAND...: prints what the command writes to a terminal of 80 columns.
on_terminal() {
	TERM=xterm LC_ALL=C.UTF-8 NO_COLOR='' SHELL=$BASH \
		script -qec "stty cols 80 rows 40; $(printf '%q ' "$@") </dev/null" /dev/null </dev/null
}

# completions WORD...: prints what bash would offer for the last word.
completions() {
	COMP_WORDS=(keigoctl "$@") COMP_CWORD=$#
	_keigoctl keigoctl "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
	echo "${COMPREPLY[*]}"
}

@test "wrong usage exits with 2, and a failure with 1" {
	local words
	for words in '' dance '--dance status' 'status -x' 'status -m' where 'ls a b' promote 'pin /' 'pin / --to' \
		'unpin / --to fast' 'wait now' tier 'tier fill slow' 'iostat soon' 'iostat 1 0' 'help dance'; do
		# shellcheck disable=SC2086
		run -2 --separate-stderr keigoctl $words
		equal "$output" ''
	done
	run -1 keigoctl -m "$SCRATCH" status
	contains "$output" 'is not on a keigofs mount'
	run -1 keigoctl where "$SCRATCH/none"
	contains "$output" 'No such file'
	fails_with 'cannot write the output' sh -c 'keigoctl --help >/dev/full'
}

@test "every command has help that fits 80 columns, and is in the completion" {
	local command
	# shellcheck source=/dev/null
	source "$KEIGO_SOURCE/etc/keigoctl.bash"
	contains "$(completions '')" 'status where ls'
	for command in $(completions ''); do
		holds "$(keigoctl "$command" --help | wc -L) <= 80"
		[[ $command == help ]] || contains "$(keigoctl help "$command")" Example
	done
	holds "$(keigoctl --help | wc -L) <= 80"
	equal "$(completions --json unp)" unpin
	equal "$(completions pin x --t)" --to
	keigo_mount
	equal "$(completions -m "$MNT" tier drain '')" 'fast mid slow'
	equal "$(completions -m "$MNT")" "$MNT"
}

@test "status, where and ls agree with each other and with the tiers" {
	mount_with_table
	ctl_holds '.healthy and (.pid | type == "number") and [.tiers[].name] == ["fast", "mid", "slow"] and
		all(.tiers[] | .size, .used, .cached, .read_bytes, .written_bytes; type == "number")' status
	ctl_holds '.[0] | .role == "table" and (.level | type == "number") and .tier == "slow" and .copies == []' \
		where "$TABLE"
	cmp "$(where_of "$TABLE" backing)" "$SCRATCH/expected"
	equal "$(ctl_query '.[].path' ls | sort)" "$(find "$MNT" -type f | sort)"
	eventually ctl_holds "[.tiers[].levels[].files] | add == $(find "$MNT" -name '*.sst' | wc -l)" status
	ctl ls "$MNT/db" | grep -E "^${TABLE##*/} +table +L$(where_of "$TABLE" level) +[0-9.]+[KM] +slow "
	contains "$(ctl where "$TABLE")" "$(where_of "$TABLE" backing)"
	contains "$(ctl status)" 'is healthy'
	contains "$(ctl status --all)" 'tier "fast" is volatile'
	mkdir "$MNT/empty"
	equal "$(status_of .files)" "$(find "$MNT" -type f | wc -l)"
	equal "$(ctl --json ls "$MNT/empty")" '[]'
}

@test "the mount is found from a path, a link, the working directory or a bind mount" {
	keigo_mount
	mkdir "$MNT/dir" "$SCRATCH/bound here"
	echo data >"$MNT/dir/file"
	ln -s "$MNT/dir" "$SCRATCH/link"
	mount --bind "$MNT/dir" "$SCRATCH/bound here"
	keigoctl --json where "$SCRATCH/link/file" | json_holds ".[0].path == \"$MNT/dir/file\""
	keigoctl --json ls "$SCRATCH/bound here" | json_holds ".[0].path == \"$SCRATCH/bound here/file\""
	(cd "$MNT/dir" && keigoctl where file --json) | json_holds ".[0].path == \"$MNT/dir/file\""
	(cd "$MNT/dir" && keigoctl status --json) | json_holds ".mountpoint == \"$MNT\""
	fails_with 'is not on a keigofs mount' ctl where "$MNT/dir/file" "$CONF"
}

@test "names of any bytes stay inert in tables, JSON and metrics, and can be asked about" {
	local name names=($'new\nline' $'\e[31mred' $'bad\xff\xfe' 'quote"back\slash' '%s%n' $'\xc2\x9bcsi' 'größe')
	mkdir "$SCRATCH/"'odd"ti\er'
	config_section 'tier odd' "path=$SCRATCH/"'odd"ti\er' size=1G
	keigo_mount
	for name in "${names[@]}"; do
		echo data >"$MNT/$name"
		ctl pin "$MNT/$name" --to slow
		on_tier "$MNT/$name" slow
	done
	equal "$(ctl ls | wc -l)" $((${#names[@]} + 1))
	contains "$(ctl ls)" größe
	{ ctl ls -l && ctl where "$MNT" && ctl --json ls && ctl status && ctl metrics; } >"$SCRATCH/output"
	not ctl where "$MNT/"$'\e[2Jmissing' 2>>"$SCRATCH/output"
	iconv -f UTF-8 -t UTF-8 "$SCRATCH/output" >/dev/null
	not env LC_ALL=C grep -aP '[\x00-\x09\x0b-\x1f]|\xc2\x9b' "$SCRATCH/output"
	equal "$(where_of "$MNT/${names[0]}" path)" "$MNT/${names[0]}"
	equal "$(where_of "$MNT/${names[2]}" path_hex)" "$(printf %s "$MNT/${names[2]}" | od -An -v -tx1 | tr -d ' \n')"
	ctl metrics | promtool check metrics
}

@test "promote, demote, pin and unpin do what they say, and a refusal changes nothing" {
	mount_with_table
	contains "$(ctl promote "$TABLE")" 'Promoted 1 file'
	ctl_holds '.[0] | .tier == "slow" and .copies == ["fast"] and .reads_from == "fast"' where "$TABLE"
	ctl_holds '.files == 0 and .skipped == 1' promote "$TABLE"
	fails_with nvme ctl demote "$TABLE" --to nvme
	fails_with 'No such file' ctl demote "$MNT/none"
	equal "$(where_of "$TABLE" copies)" '["fast"]'

	ctl pin "$TABLE" --to mid
	keigo_remount
	ctl_holds '.[0] | .tier == "mid" and .pin == "mid"' where "$TABLE"
	contains "$(ctl ls)" 'mid (pinned)'
	ctl unpin "$TABLE"
	equal "$(where_of "$TABLE" pin)" null
	ctl demote "$TABLE" --to slow
	ctl wait
	ctl_holds '.[0] | .tier == "slow" and .copies == []' where "$TABLE"
	cmp "$TABLE" "$SCRATCH/expected"
}

@test "a pin that does not fit is not set, and a directory's pin covers later files" {
	keigo_mount
	mkdir "$MNT/dir"
	ctl pin "$MNT/dir" --to slow
	head -c 70M /dev/zero >"$MNT/dir/large"
	eventually closed "$MNT/dir/large"
	fails_with 'tier "fast" has room for' ctl pin "$MNT/dir" --to fast
	fails_with "$MNT/dir/large: it is a directory above it that is pinned" ctl unpin "$MNT/dir/large"
	ctl_holds '.[0] | .tier == "slow" and .pin == "slow"' where "$MNT/dir/large"
}

@test "a pin says when it must wait for a writer on passthrough" {
	sed -i 's/^passthrough = wal/passthrough = all/' "$CONF"
	keigo_mount
	kv --keys 100 "$MNT/db" fill
	exec 5>"$MNT/db/999999.log"
	echo record >&5
	equal "$(where_of "$MNT/db/999999.log" route)" passthrough
	contains "$(ctl pin "$MNT/db/999999.log" --to mid)" 'will go when closed'
	exec 5>&-
	eventually on_tier "$MNT/db/999999.log" mid
}

@test "a drained tier is empty and takes nothing until it is undrained" {
	mount_with_table
	ctl demote "$MNT/db/CURRENT" --to mid
	ctl tier drain mid
	ctl_holds 'all(.[]; .tier != "mid")' ls
	eventually eval 'ctl status | grep "tier \"mid\" is drained"'
	not ctl pin "$TABLE" --to mid
	fails_with nvme ctl tier drain nvme
	ctl tier undrain mid
	ctl pin "$TABLE" --to mid
	kv "$MNT/db" verify
}

@test "a drain can be called off, ends without waiting for other tiers, and takes the map along" {
	config_create state= move_rate=256K
	config_tier first
	config_tier second
	config_tier third
	keigo_mount
	random_file "$MNT/large" 16M
	# A file that is open for writing is moved at full speed.
	eventually closed "$MNT/large"
	process_start drain keigoctl -m "$MNT" tier drain "$(where_of "$MNT/large" tier)"
	eventually ctl_holds '.moves.running != []' status
	ctl tier undrain "$(where_of "$MNT/large" tier)"
	not process_wait drain
	contains "$(<"$SCRATCH/drain.log")" 'the drain was cancelled'

	on_tier "$MNT/large" second
	ctl tier drain first
	ctl_holds ".moves.pending > 0 and .state == \"$SCRATCH/second/state\"" status
}

@test "reload takes a new tier and new sizes, and refuses a bad file by its line" {
	mount_with_table
	sed -i 's/^size = 256M/size = 300M/' "$CONF"
	echo 'writters = 2' >>"$CONF"
	fails_with "$CONF:$(wc -l <"$CONF"):" ctl reload
	equal "$(tier_status mid size)" $((256 << 20))

	sed -i '$d' "$CONF"
	config_tier archive size=1G
	ctl reload
	equal "$(tier_status mid size)" $((300 << 20))
	ctl demote "$TABLE"
	on_tier "$TABLE" archive
	keigo_remount
	cmp "$TABLE" "$SCRATCH/expected"
}

@test "scrub drops cached bytes that are damaged, and reports a damaged home" {
	local backing
	mount_with_table
	ctl promote "$TABLE"
	contains "$(ctl scrub)" 'all sound'
	backing=$(where_of "$TABLE" backing)
	flip_byte "$SCRATCH/fast/extents/log"
	run -1 ctl --json scrub
	json_holds ".findings | length == 1 and (.[0] | .path == \"$TABLE\" and .tier == \"fast\" and .repaired)" \
		<<<"$output"
	equal "$(where_of "$TABLE" copies)" '[]'
	cmp "$TABLE" "$SCRATCH/expected"
	ctl scrub

	ctl demote "$TABLE" --to slow
	flip_byte "$backing"
	run -1 ctl scrub "$TABLE"
	contains "$output" "DAMAGED  $TABLE on slow"
	test -s "$backing"
	eventually ctl_holds '.healthy | not' status
	run -1 ctl status
	contains "$output" 'needs attention'
	contains "$(ctl metrics)" "keigofs_healthy{mount=\"$MNT\"} 0"

	dd if="$SCRATCH/expected" of="$backing" conv=notrunc status=none
	ctl scrub
	ctl status
}

@test "out of descriptors, the daemon still answers, and scrub blames no file" {
	local fd count=0
	# shellcheck disable=SC2034
	KEIGO_WRAPPER=(prlimit --nofile=128)
	mount_with_table
	ctl promote "$TABLE"
	while ((++count < 200)) && exec {fd}>"$MNT/held$count" && echo data >&"$fd"; do :; done
	holds "$count < 200"
	equal "$(status_of '.tiers | length')" 3
	equal "$(where_of "$TABLE" tier)" slow
	run ctl scrub "$TABLE"
	[[ $output == *'Too many open files' || $output == *'all sound.' ]]
	equal "$(where_of "$TABLE" copies)" '["fast"]'
}

@test "upgrade returns once a new worker serves the open files" {
	local before
	keigo_mount
	before=$(keigo_worker_pid)
	exec 5>"$MNT/file"
	echo one >&5
	ctl_holds ".old_pid == $before and .pid != $before" upgrade
	echo two >&5
	exec 5>&-
	equal "$(<"$MNT/file")" $'one\ntwo'
	ctl_holds ".restarts == 1 and .pid != $before" status
}

@test "upgrade refuses a configuration with a removed key, and the worker serves on" {
	local before
	keigo_mount
	before=$(keigo_worker_pid)
	sed -i '/^\[keigofs\]/a wal_spares = no' "$CONF"
	fails_with '"wal_spares" is no longer a setting; delete this line' ctl upgrade
	ctl_holds ".pid == $before" status
	sed -i /wal_spares/d "$CONF"
	ctl_holds ".old_pid == $before and .pid != $before" upgrade
}

@test "iostat and metrics count what was done, and the alert rules name real metrics" {
	local metric file=$SCRATCH/textfile/db.prom
	mount_with_table
	dd if="$TABLE" of=/dev/null bs=4k count=20 iflag=direct status=none
	ctl_holds '.tiers[2] | .name == "slow" and .reads > 0 and .read_latency > 0 and .moved_in_bytes > 0' iostat
	ctl --json iostat 20ms 3 | jq -s . | json_holds 'length == 3 and all(.[].tiers[2]; .reads == 0)'
	equal "$(ctl iostat 20ms 2 | grep -c '^slow ')" 2

	mkdir "$SCRATCH/textfile"
	ctl metrics -o "$file"
	equal "$(stat -c '%a %n' "$SCRATCH"/textfile/*)" "644 $file"
	promtool check metrics <"$file"
	holds "$(awk '/^keigofs_tier_latency_seconds_count.*"slow".*"read"/ { print $2 }' "$file") >= 20"
	promtool check rules "$KEIGO_SOURCE/etc/alerts.yml"
	env -C "$KEIGO_SOURCE/tests/fixtures" promtool test rules alerts.yml
	while read -r metric; do
		grep -q "^$metric" "$file" || fail "there is no metric $metric"
	done < <(grep -ohE 'keigofs_[a-z_]+[a-z]' "$KEIGO_SOURCE"/{etc/alerts.yml,docs/monitoring.md} | sort -u |
		grep -v ^keigofs_bucket_) # bucket.bats has those

	keigo_unmount
	not ctl metrics -o "$file"
	equal "$(grep -v '^#' "$file")" "keigofs_up{mount=\"$MNT\"} 0"
}

@test "a terminal gets colour and progress within its 80 columns, and a pipe gets neither" {
	local command screen
	mount_with_table
	ctl promote "$TABLE"
	for command in 'status --all' ls iostat; do
		# shellcheck disable=SC2086
		screen=$(on_terminal keigoctl -m "$MNT" $command)
		contains "$screen" $'\e[0;1m'
		holds "$(sed -E 's/\x1b\[[0-9;]*m//g' <<<"$screen" | LC_ALL=C.UTF-8 wc -L) <= 80"
	done
	screen=$(on_terminal keigoctl -m "$MNT" top 20ms 2)
	contains "$screen" $'\e[?1049l'
	contains "$screen" WRITERS
	contains "$(ctl top 20ms)" 'READS/s'

	sed -i 's/^\[keigofs\]/&\nmove_rate = 8M/' "$CONF"
	ctl reload
	random_file "$MNT/large" 8M
	eventually closed "$MNT/large"
	contains "$(on_terminal keigoctl demote "$MNT/large" --to slow)" '% '
	{ ctl pin "$MNT/large" --to mid && ctl status && ctl top 20ms; } >"$SCRATCH/output" 2>&1
	not grep $'[\e\r]' "$SCRATCH/output"
}
