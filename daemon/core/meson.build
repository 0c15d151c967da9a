core_sources = files(
  'freeze.c',
  'handle.c',
  'heat.c',
  'home.c',
  'layout.c',
  'node.c',
  'space.c',
  'tier.c',
)
