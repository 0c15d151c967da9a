keigoctl(1)

# NAME

keigoctl - watch and control a keigofs volume

# SYNOPSIS

*keigoctl* [*-m* _mountpoint_] [*--json*] _command_ [_argument_...]

# DESCRIPTION

The mount is the one named with *-m*, else the one that holds the first path,
else the only one, else the one that holds the working directory. As a _path_, a
directory stands for every file below it.

Commands that ask the daemon take root, the user who mounted, or a member of
*control_group*. *run* and *tag* need only the usual rights to the files.

# OPTIONS

*-m*, *--mount* _path_
	The mount, any path on it, or its configuration file.

*--json*
	Print JSON, except from *top* and *metrics*.

*-h*, *--help*; *--version*
	List the commands or explain one, with examples; print the version.

# LOOKING

*status* [*-a*|*--all*] [_path_]
	Health, gain, and what each tier holds. *--all* adds writers, heat,
	devices, routes and counters.

*advise* [*--svg* _file_] [_path_]
	Whether a larger first tier would help. *--svg* draws the curve. Also
	prints, for RocksDB databases in _path_, the options that let a burst of
	writes wait on that tier.

*where* _path_...
	Each file's role, level, tier, copies, heat, route and backing file.

*ls* [*-l*|*--long*] [_dir_]
	The same as a table. *-l* adds the backing files.

*iostat* [_interval_ [_count_]]
	Each tier's rates over every _interval_, or since the worker started.

*top* [_interval_ [_count_]]
	A live view, which *q* leaves. Without a terminal, prints _count_ views.

*metrics* [*-o*|*--output* _file_]
	Prometheus text. *-o* replaces _file_ in one step.

*help* [_command_]
	The same as *--help*.

# MOVING

These work on open files, and return when the work is done. *promote* and
*demote* do what they can of a list. A *tier* command that fails says how far it
got; run it again.

*promote* _path_... [*-t*|*--to* _tier_]
	Cache all of each file, by default on the fastest tier. Hotter data can
	evict it.

*demote* _path_... [*-t*|*--to* _tier_]
	Erase the files from the cache and move them down for good, by default one
	tier.

*pin* _path_... *-t*|*--to* _tier_
	Move the files to _tier_ and keep them there. A directory's pin covers files
	made later.

*unpin* _path_...
	Leave them to the usual placement again.

*wait*
	Return when no move or checksum is pending, or say why moves cannot go on.

*tier add* _name_=_dir_[:_size_] [*--before* _tier_] [*--cache*]
	Add a tier to the mount and its configuration file: last, or with *--cache*
	first and as a cache.

*tier replace* _old_ _name_=_dir_[:_size_]
	Add a tier with the place, settings, rules and pins of _old_, and remove that.

*tier remove* _name_
	Drain a tier, wait for files that are open on it, and take it out of the
	mount and the file. Change any rule that names it first.

*tier drain* _name_
	Move every file and the map off a tier, which takes no more. Exits with 1
	while anything is left.

*tier undrain* _name_
	Put a draining or drained tier back to use.

*tier claim* _name_
	Let this copy of the volume delete the objects of a tier in an object store,
	after a restore or a move to another machine. Objects that it does not need
	go once the retention has passed, so no other copy may be used again.

# THE CLIENT LIBRARY

*run* *--* _command_...
	Run a program so that it and its children append to WALs and read tables on
	the tiers themselves. It warns of a program that it cannot reach.

*tag* _path_ _context_
	Say what a file is: *wal*, *flush* or *compaction:*_level_.

# UPKEEP

*reload*
	Apply the configuration file. Taking a device out of a tier, or changing
	its *accept_loss*, needs an unmount.

*scrub* [_path_...]
	Check finished files against their checksums and the cache, mend what the
	cache can, and take missing checksums. Exits with 1 if it finds damage or
	cannot check a table.

*sync* [_mountpoint_]
	Make every file and name durable, open files included.

*unmount* [_mountpoint_]
	Sync, unmount, and return once the tiers are free. Exits with 1 if the mount
	is in use, also in a container.

*freeze* [*--for* _time_] [*--* _command_...]
	Make everything durable and hold changes back, for snapshots. The freeze
	ends with *thaw*, with _command_, with the worker, or after _time_: 60s by
	default, 1h at most.

*thaw*
	End a freeze. Exits with 1 if it had ended already.

*upgrade*
	Start a new worker from the installed *keigofs*, without unmounting. The
	supervisor changes only with a remount.

*profile* [_option_...]
	Measure the tiers with *fio*(1), count the writers of each level, and print
	a configuration with the reason for each choice. The workload is the
	mount's, or else a run of *db_bench*, which SIGKILL leaves behind in
	_.keigo-profile.\*_.

	*-c*, *--config* _file_; *--tier*, *--cache* _name_=_dir_[:_size_]; *--accept-loss*
		Measure these tiers, not the mount's.

	*--save* _file_; *--from* _file_; *--svg* _file_
		Keep the measurements; plan from them again; draw them.

	*--duration* _time_; *--passes* _n_; *--max-threads* _n_; *--scratch* _size_
		The extent of the measuring: 2min, 3, 16 and 1G.

	*--db-bench* _dir_; *--background-threads* _n_
		Always run *db_bench*, below _dir_; its background jobs, 4.

# UNMOUNTED VOLUMES

Run these as the user who mounts. Each takes *-c* or *--config*, *--tier*,
*--cache*, *--state*, *--accept-loss*, *--ignore-mismatch* and *--lose-tier*, as
*keigofs*(8) does. A _path_ is as on the mount, or else from the volume's root.

*fsck* *-c* _file_ [*--repair*] [*--rebuild*]
	Check the map against the tiers. *--repair* mends what it finds, and
	*--rebuild* makes a lost map anew.

*import* *-c* _file_ [*--copy*] _dir_ _path_
	Adopt the plain directory _dir_ as _path_, which may empty _dir_. *--copy*
	leaves it as it is.

*export* *-c* _file_ [*--move*] _path_ _dir_
	Copy _path_ out to a plain directory. A damaged file is named, and the rest
	still come out. *--move* moves everything, verified, or nothing.

# OUTPUT

Sizes are powers of 1024. A control character, a backslash or a byte that is not
UTF-8 shows as \\x_NN_. Colour appears only on a terminal, and not if *NO_COLOR*
is set.

# EXIT STATUS

0 when done; 1 on a failure, or when *status*, *scrub*, *fsck* or *export* finds
a problem; 2 for wrong usage. *run* exits as its program does, with 127 if there
is none, and with 126 if it cannot be run.

# EXAMPLES

Keep a directory on the fastest tier, and see that it is there:

```
keigoctl pin /srv/db/index --to nvme
keigoctl ls /srv/db/index
```

# SEE ALSO

*keigofs*(8), *keigofs.conf*(5)
