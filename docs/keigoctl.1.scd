keigoctl(1)

# NAME

keigoctl - watch and control a keigofs volume

# SYNOPSIS

*keigoctl* [*-m* _mountpoint_] [*--json*] _command_ [_argument_...]

# DESCRIPTION

*keigoctl* asks the daemon of a mounted *keigofs*(8) volume where files are, and
tells it to move them. It also runs programs on the direct route, measures
devices, and repairs, fills and empties a volume that is not mounted.

The mount is the one named with *-m*, else the one that holds the first path,
else the only one there is, else the one that holds the working directory.
Wherever a command takes a _path_, a directory stands for every file below it.

Commands that ask the daemon take root, the user who mounted the volume, or a
member of its *control_group*. *run* and *tag* need only the usual rights to the
files. A request that cannot be met says why and changes nothing; *promote* and
*demote* still do what they can for the other files.

# OPTIONS

These may stand before or after the command.

*-m*, *--mount* _path_
	The mount, any path on it, or the configuration file that it was started with.

*--json*
	Print JSON, with bytes and plain numbers. *top* and *metrics* have no such form.

*-h*, *--help*
	List the commands, or explain one, with examples.

*--version*
	Print the version.

# LOOKING

*status* [*-a*|*--all*] [_path_]
	On one screen: health; the share of reads and syncs that the last tier was
	spared; each tier's space, hit ratio, writers and moves; the bytes of each
	role and level on each tier; why a route is off; and what to do. *--all* adds
	devices, routes, counters and the volume's identity. Exits with 1 when
	something needs attention. A volatile or drained tier is a note, not a
	failure.

*advise* [*--svg* _file_] [_path_]
	The share of reads that the first tier would serve at half to eight times its
	size, from a sample of the live reads. Says whether more would help, and when
	keigofs itself does not. *--svg* draws the curve too.

*where* _path_...
	Each file's role, level, tier, copies, heat, route and backing file.

*ls* [*-l*|*--long*] [_dir_]
	The same as a table, for every file below _dir_ (default: the whole mount).
	*-l* adds the backing files.

*iostat* [_interval_ [_count_]]
	Each tier's rates over every _interval_, such as *2* or *500ms*; without one,
	since the worker started. Reads from the page cache or by passthrough never
	reach keigofs and are not counted.

*top* [_interval_ [_count_]]
	A live view of tiers, rates, levels, heat and moves. *q* leaves it. Without a
	terminal, prints _count_ views (default: 1).

*metrics* [*-o*|*--output* _file_]
	Prometheus text, with latency histograms. *-o* replaces _file_ in one step,
	for a textfile collector. If the daemon does not answer, the output is
	keigofs\_up 0.

*help* [_command_]
	The same as *--help*.

# MOVING

These work while programs have the files open, and return when the work is done.

*promote* _path_... [*-t*|*--to* _tier_]
	Cache all of each file on a faster tier (default: the fastest). Hotter data
	can evict it, piece by piece; *pin* keeps a file on a tier.

*demote* _path_... [*-t*|*--to* _tier_]
	Erase the files from the cache and move them down (default: to the next tier).

*pin* _path_... *-t*|*--to* _tier_
	Move the files to _tier_ and keep them there, across mounts. A directory's pin
	covers files made later.

*unpin* _path_...
	Leave them to the usual placement again.

*wait*
	Return when no move is pending and new tables have their checksums, or fail
	with the reason why the moves that are left cannot go on.

*tier add* _name_=_dir_[:_size_] [*--before* _tier_] [*--cache*]
	Add a tier to the mount and to its configuration file: last, or with
	*--cache* first and with *holds = none*.

*tier replace* _old_ _name_=_dir_[:_size_]
	Add a tier with the place, settings, rules and pins of _old_, and remove that.

*tier remove* _name_
	Drain a tier, wait for the files that are open on it while naming them, and
	take it out of the mount and the file. Its disk can then be unmounted.

*tier drain* _name_
	Move every file and the map off a tier. It takes no more files, across mounts too.
	Exits with 1 while anything is left there. Interrupting *keigoctl* does not stop
	the drain.

*tier undrain* _name_
	Call off a drain, or put a drained tier back to use.

# TAGS AND THE DIRECT ROUTE

*run* *--* _command_...
	Run a program so that it and its children append to WALs and read tables on
	the tiers themselves. The exit status is the program's. It warns of a program
	that it cannot reach: a fully static one, a set-id one, or one with Pebble.

*tag* _path_ _context_
	Say what a file is: *wal*, *flush* or *compaction:*_level_. This places a file
	that is still empty, and reports a change of level for any other.

# UPKEEP

*reload*
	Apply the configuration file as it now reads, new tiers included. Taking a
	device out of a tier, or changing *accept_loss* for one in use, needs an unmount.

*scrub* [_path_...]
	Check files against their checksums, and the cache against the files. Wrong
	cached bytes are erased. A damaged file is mended from the cache if its
	checksum then matches. Any other, or one whose sync has failed, is reported
	and left as it is. A table without a checksum is given one. Exits with 1 if
	it finds damage or cannot check a table. WALs and files that are being
	written are left out.

*sync* [_mountpoint_]
	Make every file and name durable, or exit with 1 and name a file that could
	not be synced. Unlike *sync -f*, it covers open files on every kind of mount.

*unmount* [_mountpoint_]
	Sync, unmount, and return once the daemon has gone and the tiers are free.
	Exits with 1 if the mount is in use or a file could not be synced.

*freeze* [*--for* _time_] [*--* _command_...]
	Make everything durable and hold changes back, so that snapshots of the
	tiers agree. Reads go on. The freeze ends with *thaw*, when _command_ ends,
	or by itself after _time_: 60s by default, 1h at most.

*thaw*
	End a freeze. Exits with 1 if it had ended already, in which case the
	snapshots may disagree.

*upgrade*
	Start a new worker from the installed *keigofs* without unmounting, and return
	once it answers. Programs keep their open files and locks. If the new release
	refuses the configuration file, this names the line and the old worker stays.

*profile* [_option_...]
	Measure the tiers with *fio*(1) and count the writers of each level, then
	print a configuration with the reason for each choice. The tiers are the
	mount's, or those of *-c* _file_ or *--tier* _name_=_dir_[:_size_]. A cache,
	by *holds = none* or *--cache*, stays one. *--save*
	_file_ keeps the measurements, *--from* _file_ plans from them again, and
	*--svg* _file_ draws them. *keigoctl help profile* lists the other options.

# UNMOUNTED VOLUMES

Run these as the user who mounts the volume. Each takes *--tier* _name_=_dir_,
*--cache* _name_=_dir_, *--state* _dir_ and *--accept-loss* in place of *-c*, and
*--ignore-mismatch*, as *keigofs*(8) does.
*--lose-tier* _name_ goes on without a tier that is gone: except in an *fsck* that
only checks, it is then given up for good.

*fsck* *-c* _file_ [*--repair*] [*--rebuild*]
	Check the map against the tiers. *--repair* mends what it finds; *--rebuild*
	makes a lost or corrupt map anew from the tiers.

*import* *-c* _file_ [*--copy*] _dir_ _path_
	Adopt the plain directory _dir_ as _path_ in the volume. Files on a tier's file
	system move there without being copied, and _dir_ is emptied once the volume
	holds everything durably; *--copy* leaves _dir_ as it is. Stop the database
	first. After an interruption, run it again.

*export* *-c* _file_ [*--move*] _path_ _dir_
	Copy _path_ out to a plain directory that the engine opens without keigofs.
	It refuses a _dir_ with too little room. A file that is damaged or unreadable
	is named, and the rest still come out; *scrub* may be able to mend it.

	*--move* leaves _path_ and the caches empty, and does not copy the files that
	lie on the file system of _dir_. It moves everything, verified, or nothing.
	After an interruption, run it again.

A _path_ is as on the mount, whose place is known from *-m*, from *mountpoint* or
from the last mount. Any other is taken from the root of the volume.

# OUTPUT

Tables go to standard output; messages and progress bars go to standard error.
Colour and progress bars appear only on a terminal, where a table that is too
wide also loses its least important columns. Sizes are powers of 1024.

In tables and messages, a control character, a backslash or a byte that is not
UTF-8 shows as \\x_NN_. In JSON, a *path* that is not UTF-8 has U+FFFD for each
bad byte, and *path_hex* beside it has the exact bytes.

# EXIT STATUS

*0*
	Done.

*1*
	Failed; or *status*, *scrub*, *fsck* or *export* found something that needs
	attention.

*2*
	Wrong usage.

*run* exits as its program does; with 127 if there is no such program, and with
126 if it cannot be run.

# ENVIRONMENT

*NO_COLOR*
	If set and not empty, turns colour off.

# FILES

_/run/keigofs/_
	The sockets of mounts. A daemon that does not own this directory uses
	_/run/user/UID/keigofs/_ or _/tmp/keigofs-UID/_.

# EXAMPLES

Keep a directory on the fastest tier, and see that it is there:

```
keigoctl pin /mnt/db/index --to pmem
keigoctl ls /mnt/db/index
```

Replace a device while the database runs:

```
keigoctl tier replace old new=/mnt/new/keigo
```

# SEE ALSO

*keigofs*(8), *keigofs.conf*(5)
