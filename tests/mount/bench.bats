#!/usr/bin/env bats
# The benchmarks' own tools. No figure is judged here.

load ../lib/keigo

ycsb() {
	"$KEIGO_BUILD/tests/bench/ycsb-driver" --records 2000 --write-buffer 262144 --file-size 262144 --cache 65536 "$@"
}

# replay MIB: prints the models' table as JSON.
replay() {
	"$KEIGO_BUILD/tests/bench/replay" "$1" |
		jq -Rn '[inputs | [scan("[0-9.]+") | tonumber] | select(length > 0) | {none: .[0], lru: .[1], learned: .[2], best: .[3]}]'
}

headline() {
	KEIGO_TMP=$SCRATCH "$KEIGO_SOURCE/tests/bench/headline" --size tiny --data "$SCRATCH/data" --output "$SCRATCH/results" "$@"
}

# windows CONTENDER-PATTERN: prints those of all rounds, as one array.
windows() {
	find "$SCRATCH/results/runs" -name "$1.jsonl" -exec jq -s . {} +
}

@test "the YCSB driver runs every workload on both engines" {
	local engine
	config_three_tiers
	keigo_mount
	for engine in rocksdb leveldb; do
		ycsb --engine "$engine" "$MNT/$engine" load {A,B,C,D,E,F,mix},threads=2,operations=200 |
			json_holds 'map(.operations) == [2000, 200, 200, 200, 200, 200, 200, 200]
				and all(.p50_us > 0 and .p50_us <= .p99_us and .p999_us <= .max_us)'
	done
}

@test "the YCSB driver runs every workload through the asynchronous queue" {
	tmpfs_create memory 64M
	ycsb "$SCRATCH/memory/db" load,inflight=64 {A,B,C,D,E,F,mix}",inflight=16,operations=200" \
		write,inflight=4,groups=1,rate=2000,operations=201 E,operations=20 |
		json_holds 'map(.operations) == [2000, 200, 200, 200, 200, 200, 200, 200, 201, 20]
			and .[0].groups < 2000 and .[3].groups == 0 and .[8].seconds >= 0.1'
}

@test "the YCSB driver's values have the size asked for, and Snappy halves them" {
	ycsb --value-size 100 "$SCRATCH/small" load settle C,operations=200
	fails_with 'the record has the wrong size' ycsb "$SCRATCH/small" C,operations=1
	ycsb --compress "$SCRATCH/halved" load settle C,operations=200
	du -cb "$SCRATCH"/halved/*.sst | tail -n 1 | cut -f 1 | json_holds '. / (2000 * 1024) | . > 0.5 and . < 0.62'
}

# Without their waits, the slowest 50 operations could not add up to more than the whole phase.
@test "the YCSB driver keeps to a rate, and counts the wait of operations that start late" {
	ycsb "$SCRATCH/db" load C,rate=1000,operations=201 C,rate=1000000000,operations=5000 |
		json_holds '.[1].seconds >= 0.2 and .[2].p99_us * 50 > 2 * .[2].seconds * 1e6'
}

@test "the YCSB driver notices a missing record and a damaged value" {
	ycsb --ordered "$SCRATCH/db" load
	fails_with 'the record is missing' ycsb --ordered --records 4000 "$SCRATCH/db" C,skew=0,operations=1000
	ldb --db="$SCRATCH/db" put 0000000000000007 "$(printf '%01024d' 0)"
	fails_with 'key 0000000000000007: the value is damaged' ycsb --ordered "$SCRATCH/db" C,skew=0,to=0.01,operations=1000
}

@test "the YCSB driver moves the hot set" {
	ycsb --ordered "$SCRATCH/db" load
	# This is the most popular of 2000 records.
	ldb --db="$SCRATCH/db" delete 00000000000006e1
	fails_with 'key 00000000000006e1: the record is missing' ycsb --ordered "$SCRATCH/db" C,operations=100
	ycsb --ordered "$SCRATCH/db" C,shift=0.5,operations=100
}

@test "a trace of the driver's reads replays through the models" {
	ycsb --direct-io --trace "$SCRATCH/trace" "$SCRATCH/db" load settle C,operations=500,label=cold C,operations=500 >/dev/null
	# With room for everything, only first reads miss; with room for nothing, all do.
	replay 100 <"$SCRATCH/trace" | json_holds '.[1] | .none > .lru and .lru > 0 and .learned == .none and .best == 0'
	replay 0.001 <"$SCRATCH/trace" | json_holds '.[2] | .none > 0.3 and ([.[]] | unique | length) == 1'

	# Room for two extents of 4 KiB. Each phase reads a, a, a, b, b, c.
	for _ in 1 2; do printf 'read 7 %d 4096\n' 0 0 0 4096 4096 8192 && echo 'end C 10'; done | replay 0.008 |
		json_holds '. == [{none: 0.6, lru: 0.3, learned: 0.6, best: 0.1}, {none: 0.6, lru: 0.3, learned: 0.1, best: 0.1}]'
	fails_with 'this is no trace' "$KEIGO_BUILD/tests/bench/replay" 1 <<<'read 7 x 4096'
}

# bats test_tags=plain
@test "a row of short samples ends in a table" {
	KEIGO_TMP=$SCRATCH "$KEIGO_SOURCE/tests/bench/run" --size tiny --set fast=8 --set prime=0.1 --only direct,fast \
		--output "$SCRATCH/results" disk/synced/A
	json_holds '.[0].comparisons[1] | .terms == "direct/fast" and .median > 0 and .bound == 0.95' \
		<"$SCRATCH/results/results.json"
	contains "$(<"$SCRATCH/results/disk.md")" '<br>direct/fast '
}

@test "each figure of the papers comes from a row that exists" {
	local row rows
	rows=$("$KEIGO_SOURCE/tests/bench/run" --list)
	while read -r row; do contains "$rows" "$row "; done < <(grep -oP '<!--\K[a-z]+/\S+' "$KEIGO_SOURCE/docs/papers.md")
}

@test "a page's figures are filled in from the rows that were measured" {
	local rows='[{id: "a/b", samples: [{contender: "x", value: 3, asleep: 0.25}, {contender: "y", value: 2}]}]'
	equal "$(jq -L "$KEIGO_SOURCE/tests/bench/lib" -Rr "include \"figures\"; with_figures($rows)" \
		<<<'<!--a/b x/y-->7<!----> <!--a/b x.asleep%--><!----> <!--a/b z/y-->8<!----> <!--a/c x-->9<!---->')" \
		'<!--a/b x/y-->1.5<!----> <!--a/b x.asleep%-->25%<!----> <!--a/b z/y-->8<!----> <!--a/c x-->9<!---->'
}

@test "a figure has three digits, and one suffix at most" {
	equal "$(jq -L "$KEIGO_SOURCE/tests/bench/lib" -nr 'include "figures"; 0.12345, 9994, 16800, 999600, 16.8e6 | shown' |
		xargs)" '0.123 9994 16.8k 1M 16.8M'
}

# bats test_tags=plain
@test "the headline scene counts the slow device's reads, and holds them against the targets" {
	headline --set buffered=0 --together --only slow,db_paths,direct C kill upgrade remount
	# Alone on the device, a Get that misses the engine's cache is one request for one block.
	windows slow | json_holds 'map(.label) == ["C", "kill", "upgrade", "remount"]
		and all(.reads > 100 and .reads <= 500 and .read_bytes / .reads > 4096 and .read_bytes / .reads < 5200)'
	jq -s . "$SCRATCH"/results/runs/*/1/direct.{C,kill,upgrade,remount}.json | json_holds 'map(.pid) | unique | length == 4'
	grep -E '^\| with O_DIRECT, throughput over .db_paths., C \| at least 1.95 \| not measured \| [0-9]' \
		"$SCRATCH/results/headline.md"
}

# bats test_tags=plain
@test "the headline scene compares builds and settings in rounds, within its limits" {
	headline --build "other=$KEIGO_BUILD" --only slow,mounted@other+fast.holds=none --rounds 2 --set requests=1000 C
	# The page cache starts empty, and the device keeps to its budget but for 10 ms of credit and the requests under way.
	windows slow | json_holds 'length == 2 and all(.reads > 100 and .reads < 1000 * .elapsed + 20 and .oom_kills == 0)'
	windows 'mounted@*' | json_holds 'all(.daemon_bytes > 1e5 and .free_bytes > 1e6 and .free_bytes <= 16 * 1048576)'
	json_holds '.tiers[0].cache_only' <"$(echo "$SCRATCH"/results/runs/*/2/mounted@*.C.json)"
	grep -E '^\| C \| mounted@other\+fast.holds=none( \| [0-9][^|]*){5} \|$' "$SCRATCH"/results/runs/*/tables.md
}

# bats test_tags=plain
@test "the headline scene's memory limit takes in the page cache" {
	headline --only slow --set ratio=4 --set memory=200 --set requests=80000 --set latency=0 --set operations=20000 \
		--set lead=1 uniform
	# The lead-in has read most blocks, but 32 MiB cannot hold half of 64.
	windows slow | json_holds 'last | .reads > 0.4 * .operations'
}
