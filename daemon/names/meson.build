names_sources = files(
  'access.c',
  'attrs.c',
  'aux_dir.c',
  'classify.c',
  'engine.c',
  'guess.c',
  'level.c',
  'names.c',
  'paths.c',
  'quota.c',
  'xattr.c',
)
