move_sources = files(
  'checksummer.c',
  'file_requests.c',
  'job.c',
  'mover.c',
  'operation.c',
  'plan.c',
  'reload.c',
  'scrub.c',
  'snapshot.c',
  'tick.c',
  'verify.c',
  'volume_requests.c',
)
