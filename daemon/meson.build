# From the bottom up: a room includes only those before it.
subdir('host')
subdir('core')
subdir('clients')
subdir('durability')
subdir('names')
subdir('cache')
subdir('place')
subdir('io')
subdir('watch')
subdir('move')
subdir('control')
subdir('direct')
subdir('fuse')
subdir('process')

keigofs = executable('keigofs',
  'main.c', host_sources, core_sources, clients_sources, durability_sources, names_sources, cache_sources,
  place_sources, io_sources, watch_sources, move_sources,
  control_sources, report_sources, direct_sources, fuse_sources, process_sources,
  c_args: systemd.found() ? ['-DHAVE_SYSTEMD'] : [], dependencies: [common, fuse, policy, tiers, systemd],
  install: true)
