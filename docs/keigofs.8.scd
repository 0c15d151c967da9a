keigofs(8)

# NAME

keigofs - spread an LSM store over fast and slow devices

# SYNOPSIS

*keigofs* [_option_...] *-c* _file_ [_mountpoint_]

*keigofs* [_option_...] *--tier* _name_=_dir_[:_size_]... _mountpoint_

*keigofs --check -c* _file_

*mount -t fuse.keigofs* _file_ _mountpoint_

# DESCRIPTION

*keigofs* mounts a FUSE file system whose files live in directories on up to
eight tiers of storage. It recognises the files of RocksDB, LevelDB and related
engines, keeps the write-ahead log and the top levels on the fastest tier, and
caches hot blocks there. *keigoctl*(1) shows and steers where files are.

Empty tier directories become a new volume on first use, if all of them are
usable. A bad configuration, a missing or swapped tier, disks that are not
mounted, devices from different epochs and a volume that is in use are all
refused, and leave the tiers as they were. A cache is never waited for: it is
taken into use when it can be.

Without *-f*, *keigofs* returns once the mount answers, and logs to syslog from
then on. *umount*(8) stops it. Root's mount is over an empty loop device, which
goes away with the mount; see *block_device* in *keigofs.conf*(5).

Any user with access to _/dev/fuse_ can mount, through *fusermount3*(1).
Passthrough takes root and Linux 6.9; without it the daemon serves every read
and write, and *keigoctl status* says why.

# OPTIONS

*-c*, *--config* _file_
	Read tiers and settings from _file_; see *keigofs.conf*(5).

*--tier* _name_=_dir_[:_size_]
	A tier, in place of a file. Give the fastest first. _size_ is like *100G* or
	*80%*. Naming a tier again adds a device to it.

*--cache* _name_=_dir_[:_size_]
	Like *--tier*, for a tier with *holds = none*: it has only cached copies,
	and its disk may be blank or missing at any start.

*--state* _dir_
	With *--tier*: where to keep the map.

*--accept-loss*
	Keep files on tiers that a reboot empties (tmpfs, ramfs), which otherwise
	hold only copies.

*--lose-tier* _name_
	Go on without a tier that held files and is gone for good. The lost files
	are listed in the log, and give EIO until they are removed. It may be
	repeated.

*--ignore-mismatch*
	Go on with devices from different epochs, such as snapshots that were not
	taken together. Files may be missing or stale afterwards. Pass it once, by
	hand.

*--ignore-unmounted*
	Use tier directories although the disks that they were last on, or that
	_/etc/fstab_ lists for them, are not mounted. This makes a new, empty volume
	on the file system beneath. Pass it once, by hand.

*--check*
	Validate the configuration and print every setting. It touches no tier.

*-f*, *--foreground*
	Stay attached, and log to standard error.

*--no-restart*
	Do not replace a worker that dies; leave a dead mount.

*-o*, *--options* _list_
	*ro*, *rw*, *exec*, *noexec*, *sync*, *async*, *noatime*, *allow_other*,
	*context=* and *fscontext=* go to the kernel, *accept_loss* is
	*--accept-loss*, and *block_device* is the key of that name in
	*keigofs.conf*(5). Those meant for *mount*(8) and systemd are ignored. The
	mount is always *nosuid*, *nodev* and *default_permissions*, and
	*allow_other* when root makes it. *sync* holds for every file, and so turns
	off passthrough and direct WALs.

*-h*, *--help*; *-V*, *--version*
	Print a summary, or the version.

# PROCESSES

The process that was started is the supervisor. It holds the connection to the
kernel, and its child, the worker, serves the requests.

When the worker dies, the supervisor starts another with the configuration that
was last accepted, and the kernel sends the unanswered requests again. Programs
see a pause, and keep their open files and locks. This needs Linux 6.9.

On an older kernel, and when workers keep dying (5 crashes or 50 kills in a row,
each within 10 seconds of its start), the supervisor exits and leaves a dead
mount, on which every call fails with ENOTCONN. That keeps a database from
finding an empty directory and starting afresh. The next *keigofs* on that mount
point replaces the dead mount. As root on Linux 6.5 or later the directory
beneath never shows; otherwise it does for a moment. The start is refused while
a process from the former mount can still write to a file.

# SIGNALS

*SIGTERM*, *SIGINT*
	Unmount and stop. If the mount is still in use after 2 seconds, stop all
	the same, leave a dead mount, and exit with 1. Likewise if the volume still
	shows in a container or as a bind mount; the log then names a process that
	is cut off.

*SIGHUP*
	Reload the configuration, or log why not and keep the present one.
	*keigoctl reload* does the same and reports the outcome.

*SIGUSR2*
	Replace the worker with the program that is now at the path by which
	*keigofs* was started, without unmounting. If that program cannot take
	over, the former one goes on. The supervisor itself changes only with a
	remount. This works on every kernel.

# LIMITS

These bound what one user can make the daemon spend. Names and attributes count
against a file's owner. The first five bind neither root nor the user who runs
the daemon.

- 1,048,576 names (EDQUOT), and 8,192 links to one file (EMLINK).
- 32 MiB of extended attributes (EDQUOT).
- 262,144 open files, 32,768 of them for writing (EMFILE).
- 4,096 opens of one file (EMFILE).
- A tenth of a processor for the checksums of tables with large holes.
- 128 KiB of extended attributes on one file (ENOSPC).
- 1,024 tagged threads (ENOSPC).
- 16,384 database directories. Further ones count as plain directories.
- 256 MiB of memory for following MANIFESTs. Further ones are not followed.
- A tenth of a processor for following them. Levels are then learnt late.
- 256 processes on the direct route, and 65,536 files beyond the first 64 of
  each process. Further ones use the mount.
- 1 GiB of holes in a table. One with more gets no checksum.

# EXIT STATUS

0 when the mount answers (without *-f*) or has stopped cleanly, 1 on a failure,
and 2 for wrong usage.

# FILES

_/etc/keigofs/NAME.conf_
	The configuration of *keigofs@NAME.service*.

_/var/lib/keigofs/tier-mounts/_
	How each tier was last mounted, by which absent disks are told from new
	ones. It is below *$XDG_STATE_HOME* if that is set, and for other users than
	root below _~/.local/state_. The bare mount point has a copy, in xattrs.

_/run/keigofs/_
	The sockets of the mounts that root made.

# EXAMPLES

Two tiers, without a file:

```
keigofs --tier nvme=/mnt/nvme/keigo:100G \\
        --tier sata=/mnt/sata/keigo /srv/db
```

A cloud machine's local disk as a cache for its volume:

```
keigofs --cache nvme=/mnt/nvme/keigo \\
        --tier ebs=/mnt/ebs/keigo /srv/db
```

As a service, with *mountpoint* set in _/etc/keigofs/db.conf_:

```
systemctl enable --now keigofs@db
```

In _/etc/fstab_:

```
/etc/keigofs/db.conf /srv/db fuse.keigofs nofail 0 0
```

# SEE ALSO

*keigofs.conf*(5), *keigoctl*(1), *keigofs-demo*(1), *mount.fuse3*(8)
