clients_sources = files(
  'client_table.c',
  'peer.c',
  'sampler.c',
)
