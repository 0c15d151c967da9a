cache_sources = files(
  'cache.c',
  'cleaner.c',
  'drive_cache.c',
  'extents.c',
  'loader.c',
  'prefill.c',
  'segments.c',
  'shared_index.c',
  'warmer.c',
  'whole.c',
)
