common_lib = static_library('common',
  'bulk.c',
  'config/build.c', 'config/config.c', 'config/holds.c', 'config/keys.c', 'config/syntax.c', 'config/values.c',
  'bounded/read.c', 'bounded/ring.c',
  'units.c',
  'quota.c', 'counters.c', 'extents.c', 'guard.c', 'journal.c', 'log.c', 'role.c', 'task.c', 'util.c',
  'memory.c', 'mounts.c', 'protocol.c',
  include_directories: root, dependencies: [threads, inih, jansson, libmount], pic: true, gnu_symbol_visibility: 'hidden')
common = declare_dependency(link_with: common_lib, include_directories: root,
  dependencies: [threads, libm, inih, jansson, libmount])
