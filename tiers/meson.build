tiers_sources = files(
  'copy.c',
  'device.c',
  'digest.c',
  'driver/batch.c',
  'driver/entry.c',
  'driver/guard.c',
  'driver/name.c',
  'driver/object.c',
  'driver/pipeline.c',
  'driver/pmem.c',
  'driver/posix.c',
  'driver/ring.c',
  'files.c',
  'label.c',
  'map/names.c',
  'map/nodes.c',
  'map/open.c',
  'map/query.c',
  'map/transaction.c',
  'map/vfs.c',
  'map/volume.c',
  'map/xattrs.c',
  'offline/check.c',
  'offline/export.c',
  'offline/import.c',
  'offline/job.c',
  'offline/rebuild.c',
  'offline/source.c',
  'offline/tree.c',
  'store/home.c',
  'store/inventory.c',
  'store/join.c',
  'store/marker.c',
  'store/match.c',
  'store/open.c',
  'store/owner.c',
  'store/recover.c',
  'store/stop.c',
  'store/survey.c',
  'sys.c',
)
if get_option('faults')
  tiers_sources += files('fault.c')
endif

tiers_needs = [common, pmem, sqlite, uring, xxhash]
tiers_lib = static_library('tiers', tiers_sources, dependencies: tiers_needs)
tiers = declare_dependency(link_with: tiers_lib, dependencies: tiers_needs)
