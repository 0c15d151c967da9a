ctl_sources = files(
  'advise.c',
  'config_edit.c',
  'files.c',
  'freeze.c',
  'fsck.c',
  'gain.c',
  'main.c',
  'offline.c',
  'metrics.c',
  'panels.c',
  'curves.c', 'profile.c',
  'program.c',
  'progress.c',
  'rates.c',
  'remote.c',
  'requests.c',
  'retier.c',
  'run.c',
  'status.c',
  'sync.c',
  'text_table.c',
  'terminal.c',
  'transfer.c',
  'upkeep.c',
  'verdict.c',
  'watch.c',
  'write_limits.c',
)
ctl_dependencies = [common, tiers, profiler]

ctl_dependencies += declare_dependency(dependencies: dl, compile_args: [
  '-DKEIGOFS_LIBDIR="@0@"'.format(get_option('libdir')),
  '-DKEIGOFS_FULL_LIBDIR="@0@"'.format(get_option('prefix') / get_option('libdir'))])

keigoctl = executable('keigoctl', ctl_sources, dependencies: ctl_dependencies, install: true)
