# What the mount costs: stock db_bench, with every file on the fast tier.

# statfs is never cached, so it waits for the next worker.
restart_worker() {
	kill -KILL "$(keigo_worker_pid)" && stat -f "$MNT" >/dev/null
}

sample_files() {
	local tool=$KEIGO_BUILD/tests/bench/files count=${SIZE[files]} mount_seconds microseconds memory
	if [[ $1 == tenth ]]; then count=$((count / 10)); fi
	site_provide "$1"
	if [[ ! -d $MNT/0 ]]; then bounded "$tool" fill "$MNT" "$count"; fi
	keigo_unmount
	mount_seconds=$(seconds_of keigo_mount -c "$CONF")
	microseconds=$(bounded "$tool" time "$MNT" "$count")
	memory=$(awk '/^VmHWM/ { sum += $2 } END { print sum / 1024 }' "/proc/$(keigo_worker_pid)/status" \
		"/proc/$(keigo_supervisor_pid)/status")
	seconds_of restart_worker |
		jq -c "{value: $microseconds, mount_seconds: $mount_seconds, memory_mib: $memory, restart_seconds: .}"
}

scene_all_fast holds='wal meta tables'
row mount/fill 'fillrandom with compactions' ops/s 'fast mergerfs mounted' \
	'mounted/fast >= 0.9; mounted/mergerfs' sample_fill

scene_all_fast holds='wal meta tables' writeback=false
row mount/sync 'synced writes' ops/s 'fast disk mergerfs mounted' \
	'mounted/mergerfs >= 2; mounted/disk >= 5; mounted/fast' sample_synced_writes

scene_all_fast holds='wal meta tables' loader=db_bench_load
contender served mounted passthrough=wal
row mount/cached 'readrandom from the page cache' ops/s 'fast mergerfs served mounted' \
	'mounted/fast >= 0.9; served/fast >= 0.9; mounted/mergerfs' sample_reads
row mount/uncached 'readrandom, O_DIRECT' ops/s 'fast mergerfs served mounted' \
	'mounted/fast >= 0.9; served/mergerfs >= 1; served/fast' sample_reads --use_direct_reads

scene_all_fast holds='wal meta other'
contender all mounted
contender tenth mounted
row mount/files "${SIZE[files]} small files, and a tenth of that" 'µs a call' 'tenth all' \
	'all/tenth <= 1.25; all.mount_seconds <= 2; all.memory_mib <= 150; tenth.restart_seconds <= 1; all.restart_seconds' \
	sample_files
