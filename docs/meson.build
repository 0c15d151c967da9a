scdoc = find_program('scdoc', native: true, required: get_option('man'))
if scdoc.found()
  foreach page : ['keigo-async.3', 'keigoctl.1', 'keigofs-demo.1', 'keigofs.conf.5', 'keigofs.8']
    custom_target(page, input: page + '.scd', output: page, command: scdoc, feed: true, capture: true,
      install: true, install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
  endforeach
endif
