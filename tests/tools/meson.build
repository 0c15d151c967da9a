# Programs that the mount tests call by name. NAME: [sources, what it links besides common].
kv_sources = ['engine/main.c', 'engine/work.c', 'engine/rocksdb.c', 'engine/leveldb.c']
static_leveldb = [cxx.find_library('leveldb', static: true), cxx.find_library('stdc++'), snappy]
test_tools = {
  'power-cut': [['power-cut.c'], []],
  'shaky-disk': [['shaky-disk.c'], [fuse]],
  'lsm-read': [['lsm-read.c'], [policy]],
  'make-table': [['make-table.c'], [rocksdb_engine, leveldb_engine]],
  'differ': [['differential/main.c', 'differential/notes.c', 'differential/operations.c'], [xxhash]],
  'dir-ioctl': [['dir-ioctl.c'], []],
  'extents': [['extents.c'], []],
  'fsop': [['fsop.c'], []],
  'id-map': [['id-map.c'], []],
  'hoard': [['hoard.c'], []],
  'vast': [['vast/main.c', 'vast/make.c', 'vast/work.c', '../../tiers/extents/folder.c', '../../tiers/extents/segment.c'], [tiers]],
  's3-proxy': [['s3-proxy.c'], []],
  'pebble': [['pebble.c'], []],
  'kv': [kv_sources, [rocksdb_engine, leveldb_engine]],
  'kv-static': [kv_sources, [rocksdb_engine, static_leveldb]],
}

foreach name, parts : test_tools
  executable(name, parts[0], dependencies: [common, parts[1]])
endforeach

if s3_needs.length() > 0
  executable('s3-call', 's3-call.c', dependencies: tiers)
endif

if get_option('faults')
  executable('fault', 'fault.c', dependencies: tiers)
endif

executable('direct', 'direct/main.c', 'direct/descriptors.c', 'direct/engines.c', 'direct/transfers.c', 'direct/rogue.c',
  dependencies: [common, keigo, dl, uring])
# libkeigo's calls of pwritev() and fdatasync() must find the program's own.
executable('async', 'async.c', dependencies: [common, keigo_async], export_dynamic: true)
shared_library('late-blocks', 'late-blocks.c', include_directories: root, dependencies: dl)
shared_library('spy', 'spy.c', include_directories: root, dependencies: dl)

executable('elastic-open', 'elastic-open.cc', dependencies: adapters['rocksdb'])

# The examples of the manual, compiled from its text.
foreach name, parts : {
  'port': ['port.c', keigo],
  'rocksdb': ['rocksdb.cc', adapters['rocksdb']],
  'leveldb': ['leveldb.cc', adapters['leveldb']],
}
  text = custom_target(input: '../../docs/client.md', output: 'example-' + name + '.inc', capture: true,
    command: [files('examples/extract'), '@INPUT@', name])
  executable('example-' + name, 'examples' / parts[0], text, dependencies: parts[1])
endforeach
executable('example-async', dependencies: keigo_async,
  sources: custom_target(input: '../../docs/keigo-async.3.scd', output: 'example-async.c', capture: true,
    command: [files('examples/extract'), '@INPUT@', 'async']))
executable('example-queue', 'examples/queue.cc', dependencies: keigo_async, cpp_args: engine_dialects['rocksdb'])
