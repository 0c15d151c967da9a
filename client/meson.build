# All of these are built in one directory, as they are installed in one: the preload library finds the adapters there.
dl = dependency('dl')
pkgconfig = import('pkgconfig')
client_includes = include_directories('.', 'async', 'rocksdb', 'leveldb')

# nodelete: the helper thread and the SIGBUS handler outlive a dlclose.
libkeigo = shared_library('keigo',
  'io.c', 'mount.c', 'tags.c',
  'direct/cache.c', 'direct/descriptor.c', 'direct/dial.c', 'direct/file.c', 'direct/helper.c',
  'direct/journal.c', 'direct/link.c', 'direct/notice.c', 'direct/route.c',
  'direct/table.c', 'direct/thread.c', 'direct/track.c', 'direct/wal.c',
  version: '1.1.0', include_directories: root, link_with: common_lib, dependencies: [threads, dl],
  c_args: cc.get_supported_arguments('-fno-semantic-interposition', '-Wno-tsan'),
  link_args: ['-Wl,--version-script=' + meson.current_source_dir() / 'libkeigo.map', '-Wl,-z,nodelete'],
  link_depends: 'libkeigo.map', install: true)
keigo = declare_dependency(link_with: libkeigo, include_directories: [root, client_includes])
install_headers('keigo.h')
pkgconfig.generate(libkeigo, description: 'Context tags and the direct route of keigofs')

cxx = meson.get_compiler('cpp')
engines = {
  'rocksdb': dependency('rocksdb', required: get_option('adapters')),
  'leveldb': cxx.find_library('leveldb', has_headers: 'leveldb/db.h', required: get_option('adapters')),
}
# A class that derives from one of the engine's. It shows which C++ the headers need, and whether the library has RTTI.
probes = {
  'rocksdb': '#include <rocksdb/db.h>\nstruct S : rocksdb::EventListener {};\nint main() { return !new S; }',
  'leveldb': '#include <leveldb/env.h>\nstruct S : leveldb::EnvWrapper { S() : EnvWrapper(0) {} };\nint main() { return !new S; }',
}
dialects = [['-std=c++17'], ['-std=c++20'], ['-std=c++17', '-fno-rtti'], ['-std=c++20', '-fno-rtti']]
adapters = {}
engine_dialects = {}
hooks = []
hook_headers = []
foreach name, engine : engines
  dialect = []
  foreach flags : engine.found() ? dialects : []
    if cxx.links(probes[name], args: flags, dependencies: engine, name: name + ' with ' + ' '.join(flags))
      dialect = flags
      break
    endif
  endforeach
  if engine.found() and dialect == []
    problem = 'no adapter can be built against this ' + name + '; meson-logs/meson-log.txt has the compiler\'s words'
    assert(not get_option('adapters').enabled() and not get_option('tests'), problem)
    warning(problem)
  elif engine.found()
    engine_for_cxx = declare_dependency(dependencies: engine, compile_args: dialect)
    adapter = shared_library('keigo-' + name, name / 'adapter.cc',
      dependencies: [keigo, engine_for_cxx, threads], install: true, install_rpath: '$ORIGIN')
    adapters += {name: declare_dependency(link_with: adapter, dependencies: [keigo, engine_for_cxx])}
    engine_dialects += {name: dialect}
    install_headers(name / 'keigo-' + name + '.h')
    pkgconfig.generate(adapter, description: 'The ' + name + ' adapter of keigofs', libraries: engine)
    hooks += name / 'hook.cc'
    hook_headers += engine.partial_dependency(compile_args: true, includes: true)
  endif
endforeach

if 'rocksdb' in adapters
  libkeigo_async = shared_library('keigo-async',
    'async/c.cc', 'async/completions.cc', 'async/families.cc', 'async/log.cc', 'async/queue.cc', 'async/readers.cc',
    'async/wal.cc',
    dependencies: [keigo, engines['rocksdb'], threads], cpp_args: engine_dialects['rocksdb'],
    gnu_symbol_visibility: 'inlineshidden', install: true, install_rpath: '$ORIGIN')
  keigo_async = declare_dependency(link_with: libkeigo_async, include_directories: client_includes,
    dependencies: engines['rocksdb'])
  install_headers('async/keigo-async.h')
  pkgconfig.generate(libkeigo_async, description: 'Asynchronous reads and durable writes for RocksDB',
    libraries: engines['rocksdb'])
endif

# It goes into every program that `keigoctl run` starts, so it needs neither an engine nor the C++ library.
libkeigo_preload = shared_library('keigo-preload',
  'preload/binary.c', 'preload/children.c', 'preload/descriptors.c', 'preload/engine.c', 'preload/sector.c',
  'preload/streams.c', 'preload/transfers.c', hooks,
  dependencies: [keigo, dl, hook_headers], gnu_symbol_visibility: 'hidden', link_language: 'c', override_options: ['b_lto=false'],
  c_args: cc.get_supported_arguments('-fno-delete-null-pointer-checks', '-Wno-nonnull-compare'),
  cpp_args: ['-fno-exceptions', '-fno-rtti'], install: true, install_rpath: '$ORIGIN')
