cache_sources = files(
  'admit.c',
  'cache.c',
  'cleaner.c',
  'drive_cache.c',
  'eraser.c',
  'extents.c',
  'loader.c',
  'prefill.c',
  'segments.c',
  'shared_index.c',
  'warmer.c',
  'whole.c',
)
