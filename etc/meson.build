prefix = get_option('prefix')
bindir = prefix / get_option('bindir')

install_data('example.conf', 'database.conf', 'alerts.yml', 'rescue',
  install_dir: get_option('datadir') / 'doc/keigofs/examples')
install_data('keigoctl.bash', rename: 'keigoctl', install_dir: get_option('datadir') / 'bash-completion/completions')
install_data('../packaging/demo', rename: 'keigofs-demo', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')
install_symlink('mount.fuse.keigofs', pointing_to: bindir / 'keigofs', install_dir: get_option('sbindir'))

if systemd.found()
  configure_file(input: 'keigofs@.service.in', output: 'keigofs@.service', configuration: {'bindir': bindir},
    install_dir: 'lib/systemd/system')
  configure_file(input: 'keigofs-generator.in', output: 'keigofs-generator', configuration: {'bindir': bindir},
    install_dir: 'lib/systemd/system-generators', install_mode: 'rwxr-xr-x')
endif
