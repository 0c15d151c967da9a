keigofs.conf(5)

# NAME

keigofs.conf - the tiers and settings of a keigofs volume

# DESCRIPTION

An INI file with an optional *[keigofs]* section, one to eight *[tier* _name_*]*
sections, fastest first, and up to 64 *[rule* _name_*]* sections. Most volumes
need only *mountpoint*, *path*, and *holds = none* for a disk that may be lost.
The values shown below are the defaults.

```
[keigofs]
mountpoint = /srv/db

[tier nvme]
path = /mnt/nvme/keigo

[tier disks]
path = /mnt/disks/keigo
```

*keigofs --check -c* _file_ prints the file as it is understood, and *keigoctl
reload* applies a change.

# TIERS

*path* = _dir_
	A directory that only keigofs writes to. On first use it must be empty, and
	is created if its parent exists. Repeat the key for several devices; a
	volume has up to 32. Or one *s3://*_bucket_/_prefix_, for an object store.

*size* = auto
	The amount that the tier may use, on all its devices together. *auto* is
	what their file systems have.

*holds* = _word_...
	The files that belong here. The first tier's default is *wal meta best*.
	Tiers without this key take the remaining files, and fill in order.

	*none*
		Nothing: the tier is a cache, which *df*(1) does not count. If no other
		tier can keep files, the last such tier does.

	*wal*, *meta*, *tables*, *blob*, *other*
		Files of that role.

	*L0*, *L0-L2*
		Tables of those levels.

	*top3*
		L0 and the next two levels that are in use. Prefer it to *L0-L2*, since
		dynamic level sizing leaves L1 and L2 empty.

	*best*
		The top levels, while each saves more than the cache would in its room.
		What other words name stays regardless.

*writers* = auto
	How many concurrent writers each device takes well, or *unlimited*. Moves
	use only what the engine leaves of them. *auto* is 2 on a single hard disk,
	and otherwise 4.

*cache* = auto
	The amount for caching slower tiers. *auto* is what files leave free, and 0
	is none.

*cache_writes* = unlimited
	How much the cache may write in a day, such as *500G/day*. An hour's worth
	may be spent at once.

*accept_loss* = no
	Keep files on tmpfs or ramfs, although a reboot loses them. Under
	*[keigofs]*, this sets the default for all tiers.

*driver* = auto
	*posix*, or *pmem*, which maps files through libpmem.

## An object store

Such a tier needs a local tier before it that keeps files. It takes only closed
files, and opening one for writing brings it back. Credentials come from
*AWS_ACCESS_KEY_ID* and *AWS_SECRET_ACCESS_KEY*, or from the files in _~/.aws_.
A reload cannot change the first three keys.

*endpoint* = _url_
	The server. The default is *AWS_ENDPOINT_URL*, the profile's, or Amazon's.

*region* = _name_
	The default is *AWS_REGION*, the profile's, or us-east-1.

*storage_class* = _name_
	Of new objects, such as *STANDARD_IA*. It must allow immediate reads.

*retention* = 1d
	How long a deleted file's object stays, and so how old a snapshot of the
	local tiers may be when it is restored.

# RULES

The first rule that matches a file decides its tier, before *holds*.

*match* = _pattern_
	A shell pattern over the path inside the mount, which starts with "/". An
	asterisk also matches slashes: *\*/ancient/\**.

*tier* = _name_
	Where such files go.

# THE VOLUME

These go under *[keigofs]*.

*mountpoint* = _dir_
	Where to mount, unless the command line says. It is read only at the start.

*state* = _dir_
	Where the map is kept: by default, on the first tier that keeps files and
	survives a reboot. The map leaves a disk that is full, drained or a cache,
	and is still found through this key. Without the key, it also moves to a
	faster tier that is added.

*control_group* = none
	A group whose members may use *keigoctl*.

*block_device* = yes
	Mount over an empty loop device, given root and a free one. The mount table
	then shows *fuseblk.keigofs*. Otherwise it shows *fuse.keigofs*, *close*
	syncs, and RocksDB rounds O_DIRECT reads to 4 KiB unless *keigoctl run*
	starts it. It is read only at the start.

*tier_wait* = 30s
	How long to wait at the start for a late device, other than a cache.

*log_level* = info
	*error*, *warning*, *info* or *debug*.

## Routes

*passthrough* = auto
	Which files the kernel reads and writes without the daemon. *auto*: those
	that are sure to fit and that a cache would not help. *first*: the same, but
	the last tier always counts as slow. *wal*: logs only. *off*: none. *all*:
	also the last tier's tables under O_DIRECT, which are then not cached, and
	logs of unknown size, which may then fail with ENOSPC. O_DIRECT never takes
	passthrough on btrfs, or with sectors above 512 bytes.

*passthrough_budget* = auto
	How much of the first tier may be tables that are open by passthrough, which
	keep their space until they are closed. *auto* allows less over a slow last
	tier than over a quick one.

*direct* = yes
	Offer the direct route to programs that load *libkeigo*.

*io_uring* = yes
	Use io_uring where the kernel allows it, also in direct clients that have no
	seccomp filter.

*busy_poll* = 50us
	How long one thread may poll for the next request while a processor is idle,
	from 0 to 1ms.

## Space and moves

*wal_reserve* = auto
	The amount kept for write-ahead logs on their tier. *auto* is room for
	several, and for more in a burst, most of which the cache uses
	meanwhile.

*high_watermark* = 90%, *low_watermark* = 80%
	Files move down from a tier that is fuller than the first, until it is
	below the second. Cached bytes do not count.

*movers* = 4
	How many files may be copied at once, from 1 to 64.

*move_rate* = unlimited
	A limit on background copying and checksumming, such as *200M/s*.

*elastic_buffer* = yes
	Let new files take the cache's room before they spill.

*lazy_moves* = yes
	Let a table whose level has changed stay until its room is needed.

*stall_relief* = yes
	While the engine stalls, send new tables to a tier with bandwidth to spare.
	This and *lazy_moves* default to *no* if a tier has a *holds* without *best*.

## Caching

*hit_ratio* = 98%
	A tier caches hot tables whole while it serves less than this share of reads.

*heat_half_life* = 10s
	How fast past reads stop counting towards a file's heat.

*block_cache* = yes
	Cache the ranges that engines read. With *no*, only whole tables are admitted.

# SYNTAX

The file is UTF-8, of at most 256 KiB, with lines of at most 8192 bytes. Letter
case and indentation make no difference to keys and keywords. An unknown or
repeated key, and an ambiguous value, are refused with the line and the cause.

- "#" or ";" starts a comment at the beginning of a line or after a space.
- A value may stand in quotes, within which a doubled quote stands for itself.
- A name has up to 31 letters, digits, "-", "\_" and ".".
- A relative path starts at the file's directory. Nothing is expanded.
- A size is like *10G*, *10 GiB* or *1.5T*, in powers of 1024, from B to P. An
  _amount_ is a size, a share such as *80%*, or *auto*.
- A duration is like *50us*, *250ms*, *30s*, *5min*, *1h* or *7d*, or seconds.
- A switch is *yes* or *no*; also true, false, on, off, 1 and 0.

# SEE ALSO

*keigofs*(8), *keigoctl*(1)
