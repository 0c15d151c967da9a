ctl_sources = files(
  'files.c',
  'main.c',
  'progress.c',
  'remote.c',
  'table.c',
  'terminal.c',
)
ctl_dependencies = [common]

keigoctl = executable('keigoctl', ctl_sources, dependencies: ctl_dependencies, install: true)
