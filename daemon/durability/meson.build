durability_sources = files(
  'delete_queue.c',
  'durability.c',
  'journal.c',
  'labels.c',
)
