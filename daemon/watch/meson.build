watch_sources = files(
  'engine.c',
  'watch.c',
)
