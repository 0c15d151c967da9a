place_sources = files(
  'displace.c',
  'janitor.c',
  'place.c',
  'preallocate.c',
  'relocate.c',
  'room.c',
  'view.c',
)
