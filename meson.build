project('keigofs', 'c', 'cpp',
  version: '2.0.0',
  license: 'MIT',
  meson_version: '>= 0.64',
  default_options: ['c_std=gnu17', 'cpp_std=c++17', 'warning_level=2', 'buildtype=debugoptimized'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DKEIGOFS_VERSION="@0@"'.format(meson.project_version()),
  language: ['c', 'cpp'])
add_project_arguments(cc.get_supported_arguments(
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2', '-Wundef', '-Wvla', '-Wwrite-strings',
  '-Wpointer-arith', '-Wimplicit-fallthrough', '-Wno-missing-field-initializers'), language: 'c')
if get_option('faults')
  add_project_arguments('-DKEIGOFS_FAULTS', language: 'c')
endif

root = include_directories('.')
threads = dependency('threads')
libm = cc.find_library('m')
snappy = dependency('snappy')
fuse = dependency('fuse3', version: '>= 3.14')
inih = dependency('inih')
jansson = dependency('jansson')
libmount = dependency('mount')
pmem = dependency('libpmem')
sqlite = dependency('sqlite3')
systemd = dependency('libsystemd', required: get_option('systemd'))
uring = dependency('liburing')
xxhash = dependency('libxxhash')

subdir('common')
subdir('policy')
subdir('tiers')
subdir('client')
subdir('profiler')
subdir('daemon')
subdir('ctl')
subdir('etc')
subdir('docs')
if get_option('tests')
  subdir('tests')
endif
