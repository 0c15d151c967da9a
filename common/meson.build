common_lib = static_library('common',
  'log.c', 'role.c', 'util.c',
  'mounts.c', 'protocol.c',
  include_directories: root, dependencies: [threads, inih, jansson], pic: true, gnu_symbol_visibility: 'hidden')
common = declare_dependency(link_with: common_lib, include_directories: root,
  dependencies: [threads, libm, inih, jansson])
