keigofs-demo(1)

# NAME

keigofs-demo - show keigofs at work on scratch tiers

# SYNOPSIS

*keigofs-demo* [*-h*|*--help*]

# DESCRIPTION

*keigofs-demo* mounts three small tiers, runs RocksDB's *db_bench* on them,
and prints *keigoctl ls* and *keigoctl status*. It then unmounts and removes
everything that it made, also when it is interrupted. It touches no other
volume.

The fast tier is in _/dev/shm_, and the other two are directories on one disk,
so the run shows placement and says nothing about speed.

It needs *db_bench*, from the package rocksdb-tools, and access to _/dev/fuse_.
Without root, passthrough is off.

# ENVIRONMENT

*KEIGO_DEMO_KEYS*
	How many keys of 1 KiB to write. The default is 200000.

*KEIGO_TMP*
	Where to put the mount point and the two slower tiers. It must be on a
	disk. The default is _/var/tmp_.

# SEE ALSO

*keigofs*(8), *keigoctl*(1)
