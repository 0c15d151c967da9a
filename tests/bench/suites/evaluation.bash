# The paper's evaluation, against what a user would pick instead. O_DIRECT and zipfian 0.99 unless a row says otherwise.
# shellcheck disable=SC2154 # the keys of SIZE and SCENE are no variables

# Reads first: the workloads that follow them leave compactions behind.
WORKLOADS=(C B D E A F)
EVERYONE='disk mergerfs db_paths mounted direct fast'
MOUNT_ONLY='mounted/mergerfs >= 1; mounted/disk >= 0.9; passed/mergerfs >= 1; passed/disk >= 0.9'

# or_everyone CONTENDER...: the quick size measures only those that a target needs.
or_everyone() {
	if [[ ${SIZE[name]} == full ]]; then echo "$EVERYONE"; else echo "$*"; fi
}

# workload_rows GROUP TITLE 'WORKLOAD...' CONTENDERS COMPARISONS SETTINGS [FLAG...]
# Below the full size, a workload in brackets is left out.
workload_rows() {
	local workloads workload add
	read -ra workloads <<<"$3"
	for workload in "${workloads[@]}"; do
		if [[ $workload == '('* ]]; then add=row_if_full workload=${workload:1:1}; else add=row; fi
		"$add" "evaluation/$1/$workload" "YCSB $workload, $2" ops/s "$4" "$5" sample_ycsb "$workload$6" "${@:7}"
	done
}

# The parameters are those that Cao et al. (FAST 2020) give for Meta's prefix_dist workload.
sample_mixgraph() {
	sample_db_bench "$1" --use_existing_db --use_direct_reads --use_direct_io_for_flush_and_compaction \
		--benchmarks=mixgraph,mixgraph --threads="$CLIENTS" --keyrange_num=30 --keyrange_dist_a=14.18 \
		--keyrange_dist_b=-2.917 --keyrange_dist_c=0.0164 --keyrange_dist_d=-0.08082 --key_dist_a=0.002312 \
		--key_dist_b=0.3467 --value_k=0.2615 --value_sigma=25.45 --iter_k=2.517 --iter_sigma=14.236 \
		--mix_get_ratio=0.83 --mix_put_ratio=0.14 --mix_seek_ratio=0.03
}

scene_ycsb 1 holds='wal meta tables'
workload_rows fits 'data half the fast tier' "${WORKLOADS[*]}" "$(or_everyone disk direct fast)" \
	'direct/fast >= 0.95; direct/disk' '' --direct-io
workload_rows sync 'every write synced, data half the fast tier' 'A F' "$(or_everyone disk db_paths direct)" \
	'direct/disk >= 10; direct/db_paths' '' --direct-io --sync

# Inserts and compactions take that data set past the fast tier. Here it fits to the end.
scene_ycsb 1 holds='wal meta tables' fast=$((SIZE[fast] * 16))
workload_rows roomy 'the same data, on a fast tier that it never outgrows' "${WORKLOADS[*]}" 'direct fast' \
	'direct/fast >= 0.95' '' --direct-io
workload_rows roomy-sync 'every write synced, likewise' 'A F' 'disk direct fast' \
	'direct/disk >= 10; direct/fast' '' --direct-io --sync

scene_ycsb 4
contender passed mounted passthrough=all
workload_rows 2x 'data twice the fast tier' "${WORKLOADS[*]}" "$EVERYONE passed" \
	"direct/db_paths >= 0.95; $MOUNT_ONLY; direct/disk" '' --direct-io
row_of_means evaluation/2x/mean 'geometric mean of A to F' ops/s "$EVERYONE" \
	'direct/db_paths >= 1.3; direct/disk; direct/fast' "${WORKLOADS[@]/#/evaluation/2x/}"
row evaluation/production/mix '40% reads, 58% writes, 2% scans, data twice the fast tier' ops/s \
	"$(or_everyone disk db_paths direct)" 'direct/db_paths; direct/disk' sample_ycsb mix --direct-io
workload_rows zipf80 'zipfian 0.8, data twice the fast tier' 'C (B) (D) (E) (A) (F)' \
	"$(or_everyone disk db_paths direct)" 'direct/db_paths; direct/disk' ,skew=0.8 --direct-io
workload_rows uniform 'uniform keys, data twice the fast tier' 'C (B) (D) (E) (A) (F)' \
	"$(or_everyone disk db_paths direct)" 'direct/db_paths; direct/disk' ,skew=0 --direct-io

scene_ycsb 4 prepare=ycsb_scan
contender passed mounted passthrough=all
workload_rows buffered 'buffered, data twice the fast tier' "${WORKLOADS[*]}" \
	"$(or_everyone disk mergerfs mounted) passed" "$MOUNT_ONLY" ''

scene_ycsb 4
contender no-cache direct fast.cache=0
contender no-limit direct fast.writers=unlimited disk.writers=unlimited
workload_rows parts 'without the cache, and without the writer limit' 'C A' 'direct no-cache no-limit' \
	'direct/no-cache; direct/no-limit' '' --direct-io

scene_ycsb 8
workload_rows 4x 'data four times the fast tier' 'C (B) (D) (E) A (F)' "$(or_everyone disk db_paths direct)" \
	'direct/db_paths; direct/disk' '' --direct-io

scene_ycsb 8 tiers='fast disk slow'
workload_rows three-tiers 'three tiers, data four times the fast one' 'C (B) (D) (E) A (F)' 'slow db_paths direct' \
	'direct/db_paths; direct/slow' '' --direct-io

scene_ycsb 4 flags='--engine leveldb' prepare=ycsb_scan
workload_rows leveldb 'LevelDB, buffered, data twice the fast tier' 'C E A' 'disk mounted direct' \
	'mounted/disk; direct/disk' ''

scene data=$((SIZE[fast] * 2)) loader=db_bench_load
row evaluation/production/mixgraph 'db_bench mixgraph, data twice the fast tier' ops/s 'disk direct' direct/disk \
	sample_mixgraph
