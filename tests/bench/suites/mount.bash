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

# Compaction never rests. `unchecked` counts the tables that have no checksum once keigofs has settled.
# shellcheck disable=SC2154 # the keys of SIZE are no variables
sample_busy_fill() {
	local sample unchecked=0
	site_provide "$1"
	sample=$(db_bench_run --benchmarks=fillrandom --num=$((SIZE[fast] * 300000 / 128)) --write_buffer_size=$((4 << 20)) \
		--target_file_size_base=$((4 << 20)) --max_bytes_for_level_base=$((16 << 20)) | bench_jq db_bench_sample -Rs)
	site_settle
	if is_keigofs; then unchecked=$(bounded keigoctl -m "$MNT" --json scrub | jq -e '.unchecked + .checksummed'); fi
	jq -c ".unchecked = $unchecked" <<<"$sample"
}

# The engine has the first processor that it may use. The daemon has the same one, or the last.
sample_pinned_writes() {
	local processors
	mapfile -t processors < <(taskset --cpu-list --pid "$BASHPID" | grep -Eo '[0-9]+([,-]|$)' | tr -d ,-)
	site_provide "$1"
	if is_keigofs; then
		taskset --all-tasks --cpu-list --pid "${processors[$([[ $1 == together ]] && echo 0 || echo -1)]}" \
			"$(keigo_worker_pid)" >/dev/null
	fi
	taskset --cpu-list --pid "${processors[0]}" "$BASHPID" >/dev/null
	sample_synced_writes "$1"
}

scene_all_fast holds='wal meta tables'
row mount/fill 'fillrandom with compactions' ops/s 'fast mergerfs mounted' \
	'mounted/fast >= 0.9; mounted/mergerfs' sample_fill
row mount/busy 'fillrandom with 4 MiB memtables and tables, and a 16 MiB L1' ops/s 'fast mounted direct' \
	'mounted/fast >= 0.92; direct/fast >= 1; mounted.unchecked <= 0; direct.unchecked <= 0' sample_busy_fill

scene_all_fast holds='wal meta tables' writeback=false
row mount/sync 'synced writes' ops/s 'fast disk mergerfs mounted' \
	'mounted/mergerfs >= 2; mounted/disk >= 5; mounted/fast >= 0.3' sample_synced_writes
contender together mounted
contender apart mounted
contender sleeping mounted busy_poll=0
row mount/processors 'synced writes, with engine and daemon pinned' ops/s 'fast together apart sleeping' \
	'together/fast; apart/fast; sleeping/fast' sample_pinned_writes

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
