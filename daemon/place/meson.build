place_sources = files(
  'displace.c',
  'janitor.c',
  'overflow.c',
  'place.c',
  'preallocate.c',
  'relocate.c',
  'room.c',
  'tail.c',
  'view.c',
)
