ycsb_figures = declare_dependency(sources: files('ycsb/keys.c', 'ycsb/latency.c'), dependencies: common)

# The engine's calls of pread() must find the driver's own, which takes the read trace.
executable('ycsb-driver',
  'ycsb/leveldb.c', 'ycsb/main.c', 'ycsb/meter.c', 'ycsb/persistent.cc', 'ycsb/phase.c', 'ycsb/records.c',
  'ycsb/redis.c', 'ycsb/rocksdb.c', 'ycsb/trace.c',
  dependencies: [ycsb_figures, keigo_async, rocksdb_engine, leveldb_engine, dependency('hiredis'), xxhash], export_dynamic: true,
  cpp_args: engine_dialects['rocksdb'])
executable('meter', 'meter.c', 'ycsb/meter.c', dependencies: common)
contention = declare_dependency(sources: files('contention.c'), dependencies: common)
executable('volume', 'volume.c', dependencies: [contention, fuse])
executable('replay', 'replay.c', dependencies: common)
executable('files', 'files.c', dependencies: common)
executable('chart', 'chart.c', dependencies: profiler)
