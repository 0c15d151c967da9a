watch_sources = files(
  'dead_cache.c',
  'follow.c',
  'health_monitor.c',
  'watch.c',
)
