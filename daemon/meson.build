subdir('control')
subdir('move')
subdir('volume')
subdir('watch')

daemon_sources = control_sources + move_sources + volume_sources + watch_sources + files(
  'service.c',
  'fuse/attributes.c', 'fuse/files.c', 'fuse/names.c', 'fuse/request.c',
  'direct/direct.c', 'direct/ioctl.c', 'direct/ledger.c', 'direct/peer.c',
  'fuse/handshake.c',
  'fuse/loop.c',
  'fuse/poller.c',
  'fuse/wire.c',
)
daemon_needs = [common, fuse, policy, tiers]
daemon_lib = static_library('daemon', daemon_sources, dependencies: daemon_needs)
daemon = declare_dependency(link_with: daemon_lib, dependencies: daemon_needs)

keigofs = executable('keigofs',
  'main.c', 'process/child.c', 'process/handover.c', 'process/launcher.c', 'process/mountpoint.c',
  'process/options.c', 'process/supervisor.c', 'process/worker.c',
  c_args: systemd.found() ? ['-DHAVE_SYSTEMD'] : [], dependencies: [daemon, systemd], install: true)
