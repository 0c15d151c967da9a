# Only so that every build checks them: tests/fuzz/run links them, with clang.
static_library('fuzz-targets', 'config.c', 'infolog.c', 'manifest.c', 'request.c', 's3.c', 'table.c',
  dependencies: policy)
