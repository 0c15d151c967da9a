# What keigofs delivers of SpanDB, MioDB and KVAccel; `headline` has Prism. O_DIRECT throughout.
# shellcheck disable=SC2154 # the keys of SIZE and SCENE are no variables

LONG=seconds=$(calculate "${SIZE[timed]} * 2")

# switch KEY KIND [SETTING...]: declares the contenders "on" and "off".
switch() {
	contender on "${@:2}" "$1=yes"
	contender off "${@:2}" "$1=no"
}

# sample_new_database NAME FILTER ARGUMENT...: one run on a fresh site, with what keigofs did until its last move.
sample_new_database() {
	local before phases
	site_renew "$1"
	before=$(sh -c "$(probe_command)")
	phases=$(ycsb_run --direct-io "${@:3}")
	site_settle
	printf '%s\n' "$before" "$phases" "$(sh -c "$(probe_command)")" | bench_jq "activity(.[0]; .[2]) + (.[1] | $2)" -s
}

scene_all_fast tiers=disk
row papers/spandb/disk 'synced writes on the disk, whose ext4 has no journal' ops/s 'disk direct' 'direct/disk >= 1.4' \
	sample_synced_writes

scene_all_fast tiers=slow
row papers/spandb/journalled 'the same on journalled ext4, on a loop device' ops/s 'slow direct' 'direct/slow >= 2' \
	sample_synced_writes

scene_ycsb 4 tiers='disk slow'
row papers/spandb/tiers 'synced YCSB A, the disk over the throttled device' ops/s 'slow db_paths mounted direct' \
	'direct/db_paths >= 1.5; mounted/db_paths; direct/slow' sample_ycsb "A,$LONG" --direct-io --sync

scene holds='wal meta top2' flags=--ordered
switch lazy_moves direct
row papers/miodb/lazy 'lazy moves: a load in key order, then a quarter as many overwrites' ops/s 'off on' \
	'on.moved_mib/off.moved_mib <= 0.7; on/off >= 1' \
	sample_new_database '{value: overall_rate}' load "write,skew=0,operations=$((SIZE[fast] * 256))"

BURST_RATE=30000

# Reads, the burst, and reads again once compactions and moves have ended. Each stretch of reads has a lead-in.
sample_burst() {
	local reads=C,threads=$CLIENTS,seconds=${SIZE[timed]} settled=:
	site_enter "$1"
	if is_keigofs; then settled="keigoctl -m $MNT wait"; fi
	if [[ $1 == elastic ]]; then export KEIGO_ELASTIC_L0=1; fi
	sample_new_database "$1" '{value: .[2].rate, p999_us: .[2].p999_us, reads: (last.rate / .[1].rate),
		stalled: ((.[2].stall_seconds - .[1].stall_seconds) / .[2].seconds)}' --statistics "$reads" "$reads" \
		"write,skew=0,rate=$BURST_RATE,operations=$((SCENE[fast] * 512))" settle "run:$settled" "$reads" "$reads"
}

scene_ycsb 4 tiers='fast slow' fast=$((SIZE[fast] * 2)) shape=$((SIZE[fast] / 2)) writes=$((SLOW_BANDWIDTH / 2)) prepare=:
contender elastic direct
row papers/kvaccel/burst "a burst of $BURST_RATE writes a second, half the size of the fast tier" ops/s 'slow mounted elastic' \
	'slow.stalled; mounted.stalled; elastic.stalled <= 0; slow.p999_us; mounted.p999_us/slow.p999_us; elastic.p999_us/slow.p999_us <= 0.1; elastic.reads >= 0.9' sample_burst
