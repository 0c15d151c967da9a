keigofs(8)

# NAME

keigofs - spread an LSM store over fast and slow devices

# SYNOPSIS

*keigofs* [_option_...] *-c* _file_ [_mountpoint_]

*keigofs* [_option_...] *--tier* _name_=_dir_[:_size_]... _mountpoint_

*mount -t fuse.keigofs* _file_ _mountpoint_

# DESCRIPTION

*keigofs* mounts a FUSE file system whose files live in directories on up to
eight tiers of storage. It keeps the write-ahead log, the top levels and the hot
blocks of RocksDB, LevelDB and related engines on the fastest.

Empty directories become a new volume on first use. *keigofs* returns once the
mount answers, and then logs to syslog. *umount*(8) stops it. Any user who can
open _/dev/fuse_ can mount.

# OPTIONS

*-c*, *--config* _file_
	Read tiers and settings from _file_; see *keigofs.conf*(5).

*--tier* _name_=_dir_[:_size_]
	A tier, in place of a file. Give the fastest first. _size_ is like *100G* or
	*80%*. Naming a tier again adds a device to it. _dir_ may be
	*s3://*_bucket_/_prefix_, for an object store.

*--cache* _name_=_dir_[:_size_]
	A tier that has only copies, and may be blank or missing at any start.

*--state* _dir_
	With *--tier*: where to keep the map.

*--accept-loss*
	Keep files on tmpfs and ramfs, which otherwise hold only copies.

*--lose-tier* _name_
	Go on without a tier that is gone for good. Its files give EIO until they
	are removed. For a cache, forget which disk it was on. Pass this and the
	next two once, by hand.

*--ignore-mismatch*
	Go on with snapshots that were not taken together. Files may be missing or
	stale.

*--ignore-unmounted*
	Make a new, empty volume in tier directories whose disks are not mounted.

*--check*
	Validate the configuration and print every setting. It touches no tier.

*-f*, *--foreground*
	Stay attached, and log to standard error.

*--no-restart*
	Do not replace a worker that dies.

*-o*, *--options* _list_
	*ro*, *rw*, *exec*, *noexec*, *sync*, *async*, *noatime*, *allow_other*,
	*context=* and *fscontext=* go to the kernel. *accept_loss* and
	*block_device* are the keys of those names. Options for *mount*(8) and
	systemd are ignored. The mount is always *nosuid*, *nodev* and
	*default_permissions*, and root's is *allow_other*. *sync* turns off
	passthrough and direct WALs.

*-h*, *--help*; *-V*, *--version*
	Print a summary, or the version.

# PROCESSES

A supervisor holds the connection to the kernel, and replaces a worker that
dies. Programs see a pause, and keep their files and locks.

Before Linux 6.9, and when workers keep dying, it exits and leaves a dead mount,
where calls fail with ENOTCONN and no database can start afresh. The next
*keigofs* replaces that mount, once no old process can write to it. The directory
beneath shows for a moment, except as root from Linux 6.5.

# SIGNALS

*SIGTERM*, *SIGINT*
	Unmount and stop. If the mount is still in use after 2 seconds, also in a
	container, leave it dead and exit with 1.

*SIGHUP*
	Reload the configuration, as *keigoctl reload* does.

*SIGUSR2*
	Replace the worker with the installed program, as *keigoctl upgrade* does.

# LIMITS

Each user, but for root and the daemon's own, may have:

- 1,048,576 names and 32 MiB of xattrs (EDQUOT); 8,192 links to a file (EMLINK).
- 262,144 open files, 32,768 for writing, and 4,096 opens of one (EMFILE).

These bind everyone:

- 128 KiB of xattrs on a file, and 1,024 tagged threads (ENOSPC).
- 16,384 database directories; further ones count as plain directories.
- 256 MiB and a tenth of a processor for following MANIFESTs.
- 256 direct processes, with 65,536 files beyond the first 64 of each. Further
  ones use the mount.
- 1 GiB of holes in a table. One with more gets no checksum and is not cached.

# EXIT STATUS

0 on success, 1 on a failure, and 2 for wrong usage.

# FILES

_/etc/keigofs/NAME.conf_
	The configuration of *keigofs@NAME.service*.

_/var/lib/keigofs/tier-mounts/_
	How each tier was last mounted, which tells absent disks from new ones. It
	is below *$XDG_STATE_HOME* if that is set, and for other users than root
	below _~/.local/state_.

_/run/keigofs/_
	The control sockets. Other users than root have _/run/user/UID/keigofs/_ or
	_/tmp/keigofs-UID/_.

# EXAMPLES

A cloud machine's local disk as a cache for its volume:

```
keigofs --cache nvme=/mnt/nvme/keigo \\
        --tier volume=/mnt/volume/keigo /srv/db
```

# SEE ALSO

*keigofs.conf*(5), *keigoctl*(1), *keigofs-demo*(1)
