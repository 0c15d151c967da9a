subdir('control')

daemon_sources = control_sources + files(
  'direct/direct.c', 'direct/ioctl.c', 'direct/ledger.c', 'direct/peer.c',
  'fuse/handshake.c',
  'fuse/loop.c',
  'fuse/wire.c',
)
daemon_needs = [common, fuse, policy, tiers]
daemon_lib = static_library('daemon', daemon_sources, dependencies: daemon_needs)
daemon = declare_dependency(link_with: daemon_lib, dependencies: daemon_needs)

if import('fs').exists('service.c')
  keigofs = executable('keigofs',
    'main.c', 'process/child.c', 'process/handover.c', 'process/launcher.c', 'process/mountpoint.c',
    'process/options.c', 'process/supervisor.c', 'process/worker.c',
    c_args: systemd.found() ? ['-DHAVE_SYSTEMD'] : [], dependencies: [daemon, systemd], install: true)
endif
