host_sources = files(
  'caller.c',
  'memory.c',
  'procfs.c',
  'program.c',
)
