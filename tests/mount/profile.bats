#!/usr/bin/env bats
# keigoctl profile.

load ../lib/keigo

setup() {
	scratch_create
	MODEL=$KEIGO_SOURCE/tests/bench/four-writers.json
	BRIEFLY=(--duration 2 --max-threads 2 --passes 1 --scratch 4M)
	mkdir "$SCRATCH/disk"
}

is_empty() {
	equal "$(ls -A "$1")" ''
}

runs_child() {
	pgrep -P "$1" -x "$2"
}

@test "a measured profile gives a configuration that mounts, and the same one again from its JSON" {
	tmpfs_create fast 1G
	config_create movers=3
	config_tier fast
	config_tier disk size=8G "path=$SCRATCH/disk/yet-to-be-made"
	config_section 'rule old' 'match=*/old/*' tier=disk

	keigoctl profile -c "$CONF" "${BRIEFLY[@]}" --save "$SCRATCH/saved.json" --svg "$SCRATCH/curves.svg" >"$SCRATCH/new.conf"
	is_empty "$SCRATCH/fast"
	is_empty "$SCRATCH/disk"
	json_holds '[.tiers[] | (.reads, .writes) | map(.threads) == [1, 2] and all(.bandwidth > 0 and .latency > 0)] | all' \
		<"$SCRATCH/saved.json"
	json_holds '.workload.levels[0] | .level == 0 and .writers > 0' <"$SCRATCH/saved.json"
	equal "$(grep -c '<g ' "$SCRATCH/curves.svg")" 5
	keigoctl profile --from "$SCRATCH/saved.json" | cmp - "$SCRATCH/new.conf"

	run keigofs --check -c "$SCRATCH/new.conf"
	equal "$status" 0
	contains "$output" 'movers = 3'
	contains "$output" '*/old/*'
	contains "$output" "holds = wal meta top$(jq .plan.top "$SCRATCH/saved.json")"
	keigo_mount -c "$SCRATCH/new.conf"
}

@test "a live mount gives its tiers and its writers, and is none the worse for it" {
	tmpfs_create fast 256M
	keigo_mount --tier "fast=$SCRATCH/fast:128M" --tier "disk=$SCRATCH/disk" --accept-loss
	fails_with 'no table was written' ctl profile "${BRIEFLY[@]}"

	db_bench --db="$MNT/db" --benchmarks=fillrandom --num=20000 --duration=120 --value_size=1024 \
		--write_buffer_size=262144 --benchmark_write_rate_limit=4000000 >/dev/null 2>&1 &
	eventually ctl_holds 'any(.level == 1)' ls
	# The daemon samples its writers, and may see none in one second.
	eventually ctl_holds '.workload | .wal_writers > 0 and any(.levels[]; .writers > 0 and .bytes > 0)' \
		profile --from "$MODEL" --duration 1
	process_kill_tree $!

	ctl --json profile --db-bench "$SCRATCH/fast" "${BRIEFLY[@]}" --max-threads 1 |
		json_holds '.tiers[0] | .name == "fast" and .size == 134217728 and .accept_loss'
	equal "$(find "$SCRATCH" -name '.keigo-profile*')" ''
	ctl status
}

@test "the configuration for a live mount keeps what its command line said" {
	local quickly=(--db-bench "$SCRATCH/fast" "${BRIEFLY[@]}" --max-threads 1)
	tmpfs_create fast 256M
	keigo_mount --tier "fast=$SCRATCH/fast" --tier "disk=$SCRATCH/disk" --state "$SCRATCH/map" --accept-loss
	echo kept >"$MNT/file"
	ctl pin "$MNT/file" --to fast
	ctl profile "${quickly[@]}" | grep -v '^accept_loss' >"$CONF"
	keigo_unmount

	keigo_mount -c "$CONF" --accept-loss
	ctl profile "${quickly[@]}" >"$SCRATCH/new.conf"
	keigo_unmount
	keigo_mount -c "$SCRATCH/new.conf"
	equal "$(<"$MNT/file")" kept
}

@test "an interrupt leaves no scratch file, and no program running" {
	local program child ended
	# db_bench gets a quarter of the time. That must be long enough to catch it in, and short where it is waited out.
	local -A seconds=([db_bench]=24 [fio]=7)
	tmpfs_create fast 1G
	for program in db_bench fio; do
		keigoctl profile --tier "disk=$SCRATCH/disk" --db-bench "$SCRATCH/fast" --duration "${seconds[$program]}" \
			--scratch 16M &
		child=$(until runs_child $! "$program"; do kill -0 $! && sleep 0.02 || exit; done)
		kill -TERM $!
		ended=0
		wait $! || ended=$?
		equal "$ended" 143
		is_empty "$SCRATCH/disk"
		is_empty "$SCRATCH/fast"
		process_gone "$child"
	done
}

@test "the curves fit 80 columns" {
	holds "$(LC_ALL=C keigoctl profile --from "$MODEL" | wc -L) <= 80"
}

@test "tiers in the wrong order get a warning" {
	jq '.tiers |= reverse' "$MODEL" >"$SCRATCH/reversed.json"
	contains "$(keigoctl profile --from "$SCRATCH/reversed.json" 2>&1 >/dev/null)" 'wrong order: "pmem"'
	equal "$(keigoctl profile --from "$MODEL" 2>&1 >/dev/null)" ''
}

@test "noisy passes get a warning, unless they are far from the knee" {
	jq '.tiers[0].writes[2].low /= 2' "$MODEL" >"$SCRATCH/noisy.json"
	contains "$(keigoctl profile --from "$SCRATCH/noisy.json" 2>&1 >/dev/null)" 'the passes over "pmem" differ by'
	jq '.tiers[0].writes[4].low /= 2' "$MODEL" >"$SCRATCH/noisy.json"
	equal "$(keigoctl profile --from "$SCRATCH/noisy.json" 2>&1 >/dev/null)" ''
}

@test "a workload that only reads is accepted, and two tiers on one device get a warning" {
	mkdir "$SCRATCH/twin"
	keigo_mount --tier "disk=$SCRATCH/disk" --tier "twin=$SCRATCH/twin"
	kv --keys 1000 "$MNT/db" fillseq compact
	ctl --json profile "${BRIEFLY[@]}" --duration 3 --max-threads 1 --save "$SCRATCH/saved.json" |
		json_holds '.plan.limit == "read_only" and (.configuration | test("\nholds") | not)'
	contains "$(keigoctl profile --from "$SCRATCH/saved.json" 2>&1 >/dev/null)" '"disk" and "twin" are on one device'
}

@test "what cannot be profiled is refused with the cause" {
	fails_with 'No such file or directory' keigoctl profile --tier "gone=$SCRATCH/gone/keigo"
	fails_with 'cannot write' keigoctl profile --tier "disk=$SCRATCH/disk" --save "$SCRATCH/gone/saved.json"
	fails_with 'db_bench is not installed' env PATH="$KEIGO_BUILD/ctl" keigoctl profile --tier "disk=$SCRATCH/disk"
	is_empty "$SCRATCH/disk"

	tmpfs_create fast 8M
	fails_with 'loses its files' keigoctl profile --tier "fast=$SCRATCH/fast"
	fails_with 'give --db-bench DIR' keigoctl profile --tier "fast=$SCRATCH/fast" --accept-loss

	head -c 300 "$MODEL" >"$SCRATCH/cut.json"
	fails_with 'cut.json:' keigoctl profile --from "$SCRATCH/cut.json"
	jq '.tiers[1].writes[0].threads = 0' "$MODEL" >"$SCRATCH/wrong.json"
	fails_with 'tier 2 has a missing or impossible value' keigoctl profile --from "$SCRATCH/wrong.json"
}

@test "a cache stays a cache: on a mount that was started with flags, and in saved measurements" {
	stays_a_cache() {
		keigoctl "$@" >"$SCRATCH/new.conf"
		contains "$(keigofs --check -c "$SCRATCH/new.conf" | awk -v RS= '/^\[tier nvme\]/')" 'holds = none'
	}
	mkdir "$SCRATCH/nvme"
	tiers=(--cache "nvme=$SCRATCH/nvme" --tier "disk=$SCRATCH/disk")
	keigo_mount "${tiers[@]}"
	stays_a_cache -m "$MNT" profile --db-bench "$SCRATCH" "${BRIEFLY[@]}" --max-threads 1 --save "$SCRATCH/saved.json"
	stays_a_cache profile --from "$SCRATCH/saved.json"
}

@test "the open WALs of one database count as one writer" {
	config_three_tiers
	keigo_mount
	mkdir "$MNT/db"
	touch "$MNT/db/MANIFEST-000001"
	# shellcheck disable=SC2016
	process_start logs bash -c 'for i in {10..25}; do eval "exec $i>>$0/0000$i.log"; done
		while sleep 0.05; do for i in {10..25}; do echo record >&"$i"; done; done' "$MNT/db"
	eventually ctl_holds '.writers.wal.seconds > 2' status
	ctl_holds '.writers.wal.seconds <= .uptime and .tiers[0].writers <= 1' status
}
