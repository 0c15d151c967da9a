cache_sources = files(
  'cache.c',
  'cleaner.c',
  'compaction_inputs.c',
  'drive_cache.c',
  'extents.c',
  'loader.c',
  'prefill.c',
  'segments.c',
  'shared_index.c',
  'table_reader.c',
  'warmer.c',
  'whole.c',
)
