policy_lib = static_library('policy',
  'cache.c', 'extents.c', 'key_trees.c', 'migration.c', 'placement.c', 'ranking.c', 'stall.c', 'wal.c',
  'pricing.c', 'worth.c', 'sizing.c', 'page_cache.c', 'route.c', 'use.c',
  'lsm/block.c', 'lsm/table_layout.c',
  'lsm/edit.c', 'lsm/forecast.c',
  'lsm/infolog.c', 'lsm/manifest.c', 'lsm/names.c', 'lsm/options_file.c', 'lsm/records.c', 'lsm/tables.c',
  dependencies: [common, snappy])
policy = declare_dependency(link_with: policy_lib, dependencies: [common, snappy])
