cache_sources = files(
  'ancestry.c',
  'cache.c',
  'catalog.c',
  'cleaner.c',
  'extents.c',
  'heirs.c',
  'loader.c',
  'prefill.c',
  'probe.c',
  'segments.c',
  'shelf.c',
  'whole.c',
)
