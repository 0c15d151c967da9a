durability_sources = files(
  'delete_queue.c',
  'durability.c',
  'labels.c',
)
