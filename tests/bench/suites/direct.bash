# The direct route against the bare fast device: stock db_bench under `keigoctl run`.

promote_tables() {
	if is_keigofs; then bounded keigoctl -m "$MNT" promote "$DB"/*.sst; fi
}

scene_all_fast holds='wal meta tables'
row direct/sync 'synced writes' ops/s 'fast disk direct' 'direct/fast >= 1.15; direct/disk >= 15' sample_synced_writes
row direct/fill 'fillrandom with compactions' ops/s 'fast direct' 'direct/fast >= 1' sample_fill

scene_all_fast holds='wal meta' loader=db_bench_load prepare=promote_tables
row direct/read 'readrandom, O_DIRECT, tables on the disk with copies on the fast tier' ops/s 'fast direct' \
	'direct/fast >= 1.1' sample_reads --use_direct_reads
