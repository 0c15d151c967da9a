core_sources = files(
  'disk_reads.c',
  'freeze.c',
  'handle.c',
  'heat.c',
  'home.c',
  'layout.c',
  'node.c',
  'space.c',
  'tier.c',
)
