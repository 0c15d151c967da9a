# Synced writes, which is what SpanDB is about. The devices have journalled ext4, and lie in memory.
# shellcheck disable=SC2154 # the keys of SIZE are no variables

scene_all_fast tiers=cloud cloud='1000 16000 1000' rounds="${SIZE[long]}"
contender mounted mounted state=
row synced/one 'synced writes from one thread, on a device with 1 ms of latency' ops/s 'alone mounted direct' \
	'mounted/alone >= 2; direct/alone >= 2' sample_synced_writes
row synced/eight 'the same from eight threads' ops/s 'alone mounted direct' 'mounted/alone >= 2; direct/alone >= 2' \
	sample_synced_writes --threads=8
row synced/never 'writes that are never synced, likewise' ops/s 'alone mounted' 'mounted/alone >= 0.9' \
	sample_db_bench --benchmarks=fillseq --value_size=100 --writes=100000 --duration=0

scene_ycsb 4 tiers='nvme cloud' nvme='200 100000 2000' cloud='700 3000 125' fast=$((SIZE[fast] / 2)) \
	data="${SIZE[fast]}" shape=$((SIZE[fast] / 2)) rounds="${SIZE[long]}"
contender mounted mounted state=
contender direct direct state=
row synced/tiers 'synced YCSB A, a device with 0.2 ms over one with 0.7 ms' ops/s 'db_paths mounted direct' \
	'mounted/db_paths >= 1.2; direct/db_paths >= 1.5' sample_ycsb "A,seconds=$(calculate "${SIZE[timed]} * 2")" --direct-io --sync
