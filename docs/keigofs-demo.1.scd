keigofs-demo(1)

# NAME

keigofs-demo - show what keigofs gains, on stand-in devices

# SYNOPSIS

*keigofs-demo* [*-h*|*--help*]

# DESCRIPTION

*keigofs-demo* runs *db_bench*, from rocksdb-tools, on a throttled loop device,
without and with a cache in _/dev/shm_. It prints both rates after about a
minute, and removes everything that it made. Without root it cannot throttle,
and shows no gain.

# ENVIRONMENT

*KEIGO_DEMO_KEYS*
	How many keys of 1 KiB to write: 130000.

*KEIGO_DEMO_SECONDS*
	How long each run warms up, and is then measured: 10.

*KEIGO_TMP*
	A directory on a disk for the slow device: _/var/tmp_.

# SEE ALSO

*keigofs*(8), *keigoctl*(1)
