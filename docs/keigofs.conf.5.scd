keigofs.conf(5)

# NAME

keigofs.conf - the tiers and settings of a keigofs volume

# DESCRIPTION

An INI file with an optional *[keigofs]* section, one to eight *[tier* _name_*]*
sections, fastest first, and up to 64 *[rule* _name_*]* sections. A name has up
to 31 letters, digits, "-", "\_" and ".".

```
[keigofs]
mountpoint = /srv/db

[tier nvme]
path = /mnt/nvme/keigo
size = 100G

[tier sata]
path = /mnt/sata/keigo
```

*keigofs --check -c* _file_ prints the file as it is understood, with every
default. *keigoctl reload* applies a changed file to a mounted volume, or says
why it cannot.

A _tier_ is one or more directories on devices of one speed. Each file has its
_home_ on one tier, and faster tiers cache what is read of it. The _map_ is the
volume's record of names and homes.

# MAIN KEYS

Most volumes need only *mountpoint*, *path*, and *holds = none* for a disk that
may come back blank. The value shown is the default.

## Under [keigofs]

*mountpoint* = _dir_
	Where to mount, unless the command line says. The systemd unit needs it. It
	is read only at the start.

*block_device* = yes
	Mount over an empty loop device, given root and a free one. Then *umount*
	waits for the daemon, *syncfs* reaches it from Linux 6.18, and programs see
	sectors of 512 bytes. The mount table shows the type *fuseblk.keigofs* and
	the loop device; in _/etc/fstab_ the type is *fuse.keigofs* all the same.

	Otherwise the mount is a plain one, of type *fuse.keigofs*: *close* syncs,
	and RocksDB rounds each direct read to 4 KiB unless *keigoctl run* starts it.
	The key is read only at the start.

*control_group* = none
	A group, by name or number, whose members may use *keigoctl* besides root
	and the user who mounted.

*state* = _dir_
	Where the map is kept. By default, on the first tier that keeps files and
	survives a reboot. A place on a cache's disk counts as the default. If a
	tier's disk fills up under the map, the map moves to another local tier, and
	returns at a later start or reload.

## Under [tier]

*path* = _dir_
	A directory that only keigofs writes to. On first use it must be empty, and
	is created if its parent exists.
	Repeat the key for a tier of several devices; a volume has up to 32.

*size* = auto
	The amount that the tier may use, on all its devices together. *auto* is
	what their file systems have.

*holds* = _word_...
	The files that belong here. The first tier's default is *wal meta best*.
	Tiers without this key take the remaining files, and fill in order. A file
	that does not fit goes to the next tier.

	*wal*, *meta*, *tables*, *blob*, *other*
		Files of that role.

	*L0*, *L0-L2*
		Tables of those levels.

	*top3*
		L0 and the next two levels that are in use, for each column family.
		Prefer it to *L0-L2*: with dynamic level sizing, L1 and L2 stay empty
		in all but huge databases.

	*best*
		The top levels, for as long as each saves the slower tiers more work
		than the cache would in its room. What other words name stays regardless.

	*none*
		Nothing, ever: the tier is a cache. It has only copies, *df*(1) does
		not count it, and its disk may be blank, missing or late at any start.
		Files that it has already are moved off. If no other tier can keep
		files, the last such tier does.

*writers* = 4
	How many concurrent writers each device takes well, or *unlimited*. Movers
	use only what the engine leaves of them. *keigoctl profile* measures it.

*cache_writes* = unlimited
	How much the cache may write to the tier in a day, such as *500G/day*. An
	hour's worth may be spent at once. A budget is spent on hot blocks, not on
	whole tables.

*accept_loss* = no
	A tier on tmpfs or ramfs holds only copies, unless this says that losing
	its files at a reboot is acceptable.

# RULES

The first rule that matches a file decides its tier, before *holds*.

*match* = _pattern_
	A shell pattern over the path inside the mount, which starts with "/". An
	asterisk also matches slashes: *\*/ancient/\**.

*tier* = _name_
	Where such files go.

# SYNTAX

The file is UTF-8, of at most 256 KiB, with lines of at most 8192 bytes. A
byte-order mark, CRLF line ends, indentation and the letter case of keys and
keywords make no difference. An unknown or repeated key, and a value that could
mean two things, are refused with the line and the cause.

Comments
	"#" or ";" starts one at the beginning of a line or after a space.

Quotes
	A value may stand in single or double quotes, within which a doubled quote
	stands for itself. Spaces need none, unless "#" or ";" follows one.

Paths
	A relative path starts at the directory of the file. "~" and variables are
	not expanded.

Sizes
	*10G*, *10 GiB* or *1.5T*, with the units B, K, M, G, T and P, in powers of
	1024. *10GB* and *1,5T* are refused as ambiguous, and so is a number from 1
	to 4095 without a unit. An _amount_ is a size, a share such as *80%*, or
	*auto*.

Durations
	*50us*, *250ms*, *30s*, *5min* or *1h*. A plain number is seconds.

Switches
	*yes* or *no*; also true, false, on, off, 1 and 0.

# ADVANCED KEYS

These go under *[keigofs]*, except the last group.

*accept_loss* = no
	The default for the tiers' key of this name.

*tier_wait* = 30s
	How long to wait at the start for a known tier whose device is late. A
	cache is not waited for.

*log_level* = info
	*error*, *warning*, *info* or *debug*.

## Routes

A read or write takes one of three _routes_: served by the daemon, by
passthrough in the kernel, or direct from a program that *keigoctl run* started.

*passthrough* = auto
	Which files the kernel reads and writes without the daemon. *auto*:
	write-ahead logs and new tables that are sure to fit their tier, tables on
	the first tier within the budget, and those of the last tier if it measures
	as so quick that caching them would not repay a round trip to the daemon.
	*first*: as *auto*, but the last tier always counts as slow. Choose it for a
	device that is quick only in bursts, or whose reads are billed. *wal*: the
	logs only. *off*: none. *all*: as *auto*, and the last tier's own tables
	when they are opened with O_DIRECT, however slow it is. Those are then not
	cached. *all* also takes logs whose size is not known, and one that
	outgrows its tier then fails with ENOSPC.

	O_DIRECT never takes passthrough on btrfs, or on a device whose sectors are
	larger than 512 bytes.

*passthrough_budget* = auto
	How much of the first tier may be tables that are open by passthrough. Such
	a table keeps its space there until it is closed, even if it moves. *auto*
	is three quarters over a quick last tier. Over a slow one it is half, and
	tables that are there by *holds = best* pass only while the whole volume is
	under a quarter of the tier.

*direct* = yes
	Offer the direct route to programs that load *libkeigo*.

*io_uring* = yes
	Use io_uring where the kernel allows it, also in direct clients that have no
	seccomp filter.

*busy_poll* = 50us
	How long one thread may look for the next request before it sleeps, up to
	1ms. It does so only while requests come that fast and a processor is idle.
	Reads, writes and syncs on a tier in memory are then served by that one
	thread, as long as it keeps up. 0 turns both off.

## Space and moves

*wal_reserve* = auto
	The amount kept free for write-ahead logs on their tier. *auto* is three of
	them, or a sixteenth of the tier up to 8G if that is more; with
	*elastic_buffer*, the cache uses all but one log's room of that meanwhile.

*high_watermark* = 90%, *low_watermark* = 80%
	Files move down from a tier that is fuller than the first, until it is
	below the second.

*movers* = 4
	How many files may be copied at once, from 1 to 64.

*move_rate* = unlimited
	A limit on background copying, such as *200M/s*.

*lazy_moves* = yes
	Let a table whose level has changed stay where it is, unless its room is
	needed. The default is *no* where a tier has a *holds* without *best*.

## Caching

*hit_ratio* = 98%
	A tier caches hot tables whole while it serves less than this share of reads.

*heat_half_life* = 10s
	How fast past reads stop counting towards a file's _heat_, by which files are
	ranked.

*block_cache* = yes
	Cache the ranges of tables and blob files that engines read. With *no*, only
	whole tables are admitted.

## Writes

*elastic_buffer* = yes
	Let new files take the room of the cache before they spill.

*stall_relief* = yes
	While the engine stalls writes, send the tables that it waits for to a tier
	with bandwidth to spare. The default is *no* where that of *lazy_moves* is.

## Under [tier]

*driver* = auto
	*posix*, *pmem* (mapped, through libpmem), or *auto* to choose by the
	device.

*cache* = auto
	The amount for caching what lives on slower tiers. *auto* is whatever
	placement leaves free, and 0 is none. The cache always leaves a tenth of its
	file system to other programs, or half of what is left if that is less, and
	shrinks as they grow.

# SEE ALSO

*keigofs*(8), *keigoctl*(1)
