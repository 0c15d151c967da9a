# Synced writes, which is what SpanDB is about. The devices have journalled ext4, and lie in memory.
# shellcheck disable=SC2154 # the keys of SIZE are no variables

scene_all_fast tiers=cloud cloud='1000 16000 1000' rounds=3
contender mounted mounted state=
row synced/one 'synced writes from one thread, on a device with 1 ms of latency' ops/s 'alone mounted direct' \
	'mounted/alone >= 2; direct/alone >= 2' sample_synced_writes
row synced/eight 'the same from eight threads' ops/s 'alone mounted direct' 'mounted/alone >= 2; direct/alone >= 2' \
	sample_synced_writes --threads=8
row synced/never 'writes that are never synced, likewise' ops/s 'alone mounted' 'mounted/alone >= 0.9' \
	sample_db_bench --benchmarks=fillseq --value_size=100 --writes=100000 --duration=0

scene_ycsb 4 tiers='nvme cloud' nvme='200 100000 2000' cloud='700 3000 125' fast=$((SIZE[fast] / 2)) \
	data="${SIZE[fast]}" shape=$((SIZE[fast] / 2)) rounds=3
contender mounted mounted state=
contender direct direct state=
row synced/tiers 'synced YCSB A, a device with 0.2 ms over one with 0.7 ms' ops/s 'db_paths mounted direct' \
	'mounted/db_paths >= 1.2; direct/db_paths >= 1.5' sample_ycsb "A,seconds=$(calculate "${SIZE[timed]} * 2")" --direct-io --sync

# sample_at_once NAME PHASE [FLAG...]: by its name, a contender keeps 64 requests in a queue, or has 64 threads, or the
# usual few. A serial queue has one group of writes in flight.
sample_at_once() {
	local clients=''
	case $1 in
	serial-queue) clients=,threads=1,inflight=64,groups=1 ;;
	*queue) clients=,threads=1,inflight=64 ;;
	*-64) clients=,threads=64 ;;
	esac
	sample_ycsb "$1" "$2$clients" --sync "${@:3}"
}

queue_contenders() {
	contender alone-64 alone
	contender db_paths-64 db_paths
	contender alone-queue alone
	contender serial-queue direct state=
	contender queue direct state=
}

queue_contenders
row synced/async/tiers 'the same with 64 requests at once' ops/s 'db_paths db_paths-64 queue' \
	'queue/db_paths >= 3; queue/db_paths-64' sample_at_once "A,seconds=$(calculate "${SIZE[timed]} * 2")" --direct-io

# scene_latency REQUESTS-A-SECOND
scene_latency() {
	scene_all_fast tiers=cloud cloud="4000 $1 1000" data=8 loader=ycsb_load flags='--value-size 200' rounds=3
	queue_contenders
}

scene_latency 16000
row synced/async/writes 'synced writes, 64 at once, on a device with 4 ms of latency' ops/s \
	'alone-64 alone-queue serial-queue queue' 'queue/alone-64 >= 6; alone-queue/alone-64; queue/serial-queue' \
	sample_at_once write
row synced/async/mixed 'synced YCSB A, likewise' ops/s 'serial-queue queue' 'queue/serial-queue >= 1.1' sample_at_once A
row synced/async/steady '4,000 synced writes a second, likewise' ops/s 'serial-queue queue' \
	'queue.p50_us/serial-queue.p50_us <= 0.85' sample_at_once write,rate=4000

scene_latency 500
row synced/async/rationed 'the same where the device takes 500 requests a second' ops/s 'serial-queue queue' \
	'queue.p50_us/serial-queue.p50_us <= 1.1; queue.overlapped_groups/queue.groups' sample_at_once write,rate=4000
