move_sources = files(
  'block_round.c',
  'errand.c',
  'fill.c',
  'mover.c',
  'plan.c',
  'scrub.c',
  'settle.c',
  'steer.c',
  'tick.c',
)
