fixtures = declare_dependency(compile_args: '-DFIXTURES="@0@"'.format(meson.project_source_root() / 'tests/fixtures'))

# NAME: what tests/unit/test_NAME.c links besides cmocka and common.
unit_tests = {
  'lsm_text': [policy],
  'manifest': [policy],
  'table_layout': [policy, fixtures],
  'stall': [policy],
  'extents': [policy, tiers, declare_dependency(sources: files('../../daemon/cache/shared_index.c'))],
  'cache': [policy],
  'migration': [policy],
  'placement': [policy],
  'route': [policy],
  'use': [policy],
  'wal': [policy],
  'worth': [policy],
  'page_cache': [policy],
  'sizing': [policy],
  'config': [],
  'units': [],
  'elastic': [],
  'journal': [],
  'direct_journal': [declare_dependency(link_args: '-Wl,--wrap=pwritev64',
    sources: files('../../client/direct/journal.c', '../../client/direct/descriptor.c'))],
  'quota': [],
  'bounded': [],
  'task': [],
  'plan': [profiler],
  'ycsb': [ycsb_figures],
  'contention': [contention],
  'protocol': [],
  'control': [declare_dependency(sources: control_sources)],
  'map': [tiers],
  'store': [tiers],
  'recover': [tiers],
  'copy': [tiers, declare_dependency(link_args: ['-Wl,--wrap=pread64,--wrap=pwrite64'])],
  'object': [tiers],
}

foreach name, needs : unit_tests
  test(name, executable('test_' + name, 'test_' + name + '.c', dependencies: [cmocka, common, needs]),
    suite: 'unit', timeout: 180)
endforeach
test('depth', executable('test_depth', 'test_depth.cc', include_directories: root, dependencies: cmocka), suite: 'unit')
