process_sources = files(
  'block_device.c',
  'child.c',
  'handover.c',
  'launcher.c',
  'lifetime.c',
  'mountpoint.c',
  'options.c',
  'service.c',
  'supervisor.c',
  'worker.c',
)
