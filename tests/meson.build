cmocka = dependency('cmocka')
rocksdb_engine = dependency('rocksdb')
leveldb_engine = meson.get_compiler('cpp').find_library('leveldb')

subdir('bench')
subdir('unit')
subdir('tools')
subdir('fuzz')
