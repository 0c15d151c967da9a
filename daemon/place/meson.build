place_sources = files(
  'displace.c',
  'keeper.c',
  'place.c',
  'preallocate.c',
  'relocate.c',
  'room.c',
  'view.c',
)
