move_sources = files(
  'errand.c',
  'mover.c',
  'plan.c',
  'reload.c',
  'scrub.c',
  'seal.c',
  'settle.c',
  'snapshot.c',
  'steer.c',
  'tick.c',
  'verify.c',
)
