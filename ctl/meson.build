ctl_sources = files(
  'files.c',
  'main.c',
  'metrics.c',
  'panels.c',
  'progress.c',
  'rates.c',
  'remote.c',
  'requests.c',
  'status.c',
  'table.c',
  'terminal.c',
  'upkeep.c',
  'watch.c',
  '../daemon/volume/counters.c',
)
ctl_dependencies = [common]

keigoctl = executable('keigoctl', ctl_sources, dependencies: ctl_dependencies, install: true)
