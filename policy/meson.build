policy_lib = static_library('policy',
  'cache.c', 'extents.c', 'key_trees.c', 'migration.c', 'placement.c', 'ranking.c', 'stall.c', 'wal.c',
  'pricing.c', 'worth.c', 'sizing.c', 'route.c', 'use.c',
  'inherit.c', 'lsm/block.c', 'lsm/index.c', 'lsm/table_layout.c',
  'lsm/edit.c', 'lsm/forecast.c',
  'lsm/infolog.c', 'lsm/manifest.c', 'lsm/names.c', 'lsm/options_file.c', 'lsm/records.c', 'lsm/tables.c',
  dependencies: [common, codecs])
policy = declare_dependency(link_with: policy_lib, dependencies: [common, codecs])
