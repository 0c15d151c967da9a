# Programs that the mount tests call by name. NAME: [sources, what it links besides common].
test_tools = {
  'differ': [['differential/main.c', 'differential/notes.c', 'differential/operations.c'], [xxhash]],
  'dir-ioctl': [['dir-ioctl.c'], []],
  'fsop': [['fsop.c'], []],
  'pebble': [['pebble.c'], []],
  'kv': [['engine/main.c', 'engine/work.c', 'engine/rocksdb.c', 'engine/leveldb.c'], [rocksdb_engine, leveldb_engine]],
}

foreach name, parts : test_tools
  executable(name, parts[0], dependencies: [common, parts[1]])
endforeach

if get_option('faults')
  executable('fault', 'fault.c', dependencies: tiers)
endif
