watch_sources = files(
  'follow.c',
  'health_monitor.c',
  'watch.c',
)
