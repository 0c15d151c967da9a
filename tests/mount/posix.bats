# What any program may expect of a file system. differential.bats covers the combinations.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	config_three_tiers
	keigo_mount
	cd "$MNT" || return
}

remount() {
	cd / && keigo_remount && cd "$MNT" || return
}

as_nobody() {
	setpriv --reuid 65534 --regid 65534 --clear-groups "$@"
}

describe_tree() {
	find . -printf '%p %y %i %m %U:%G %n %T@ %l\n' | sort
	find . -type f -exec cksum {} + | sort
	getfattr -Rhd -e hex . | sort
}

@test "every kind of file, with its inode number, owner, mode, times and xattrs, survives a remount" {
	mkdir -p a/b
	random_file a/b/data 300K
	ln a/b/data hard
	ln -s a/b/data soft
	mkfifo fifo
	mknod null c 1 3
	: >empty
	echo odd >$'new\nline \xff\'"'
	chown -h 12:34 soft hard
	chmod 2750 a
	touch -d @1234567890.123456789 a/b/data a/b
	setfattr -n user.colour -v 0x00ff00 hard a
	before=$(describe_tree)
	remount
	equal "$(describe_tree)" "$before"
	equal "$(stat -c '%F %t:%T' null)" 'character special file 1:3'
	equal "$(stat -c '%h %.9Y' hard)" '2 1234567890.123456789'
	cmp soft hard
}

@test "a directory counts its subdirectories, and an inode number is never used twice" {
	mkdir -p d/{one,two} e
	equal "$(stat -c %h d)" 4
	mv d/two e/
	equal "$(stat -c %h d e | xargs)" '3 3'
	equal "$(stat -c %i e/two/..)" "$(stat -c %i e)"
	touch last
	used=$(stat -c %i last)
	rm last
	remount
	touch next
	holds "$(stat -c %i next) != $used"
}

@test "an unlinked file stays usable while open, and its space returns at the last close" {
	exec {fd}<>file
	head -c 4M /dev/zero >&"$fd"
	rm file
	echo tail >&"$fd"
	equal "$(ls -A)" ''
	equal "$(stat -L -c '%h %s' "/proc/self/fd/$fd")" "0 $((4 * 1024 * 1024 + 5))"
	equal "$(tail -c 5 "/proc/self/fd/$fd")" tail
	exec {fd}>&-
	eventually ctl_holds '[.tiers[].used] | add == 0' status
	equal "$(find "$SCRATCH"/{fast,mid,slow} -size +1M)" ''
}

@test "a reader never finds a name missing while rename replaces it" {
	echo 0 >CURRENT
	for i in {1..150}; do echo "$i" >next && mv next CURRENT; done &
	writer=$!
	# shellcheck disable=SC2016
	bash -c 'until [[ $value == 150 ]]; do read -r value <CURRENT || exit; done'
	wait "$writer"
}

@test "permissions bind other users, who own what they create" {
	mkdir -m 700 private
	mkdir -m 1777 shared
	mkdir group && chgrp 77 group && chmod 2777 group
	echo secret >shared/mine && chmod 600 shared/mine
	fails_with 'Permission denied' as_nobody ls private
	fails_with 'Permission denied' as_nobody cat shared/mine
	fails_with 'Permission denied' as_nobody touch new
	fails_with 'not permitted' as_nobody rm -f shared/mine
	fails_with 'not permitted' as_nobody chmod 666 shared/mine
	as_nobody sh -c 'umask 027; echo x >shared/theirs; touch group/file; mkdir group/directory'
	equal "$(stat -c '%u:%g %a' shared/theirs)" '65534:65534 640'
	equal "$(stat -c '%g %a' group/file group/directory | xargs)" '77 640 77 2750'
}

@test "a write, a truncate and a chown clear the setuid bit" {
	for file in written truncated given; do echo x >$file && chmod 4777 $file; done
	as_nobody sh -c 'echo y >>written; truncate -s 0 truncated'
	chown 5 given
	equal "$(stat -c %a written truncated given | xargs)" '777 777 777'
}

@test "POSIX locks and flock exclude a second process" {
	in_background holder fsop lock LOCK "$SCRATCH/holder"
	touch "$SCRATCH/go"
	fails_with 'temporarily unavailable' fsop lock LOCK "$SCRATCH/go"
	finish holder
	fsop lock LOCK "$SCRATCH/go"
	flock LOCK sh -c '! flock -n LOCK true'
}

@test "appends from several processes are neither lost nor torn, on either route" {
	sed -i 's/^passthrough *=.*/passthrough = all/' "$CONF"
	ctl reload
	engine_directory db
	for file in plain db/000003.log; do
		for writer in a b c d; do
			sh -c "for i in \$(seq 200); do echo $writer\$i; done >>$file" &
		done
		wait
		equal "$(sort -u $file | grep -cE '^[a-d][0-9]+$')" 800
	done
}

@test "holes take no room, and fallocate reserves it without changing the size" {
	truncate -s 100M sparse
	cmp -n 1M sparse /dev/zero
	holds "$(stat -c %b sparse) < 64"
	echo head >reserved
	fallocate --keep-size -l 2M reserved
	equal "$(stat -c %s reserved)" 5
	holds "$(stat -c %b reserved) >= 4096"
}

@test "statfs adds up the tiers, and follows what is written and removed" {
	read -r unit fragment blocks free < <(stat -f -c '%s %S %b %a' .)
	equal "$unit" "$fragment"
	holds "$blocks * $unit > (4096 + 256) << 20 && $blocks * $unit <= (4096 + 256 + 64) << 20"
	head -c 8M /dev/zero >file
	taken=$(((free - $(stat -f -c %a .)) * unit))
	holds "$taken >= 8 << 20 && $taken < 10 << 20"
	rm file
	all_back() { holds "$(stat -f -c %a .) >= $free - 16"; }
	eventually all_back
}

@test "a large directory lists each name once, also while it is being emptied" {
	mkdir many
	fsop create many 3000 0
	equal "$(find many -type f | sort -u | wc -l)" 3000
	find many -type f -delete
	rmdir many
}

@test "the volume's own xattrs can be read but are not listed, so cp -a carries none away" {
	engine_directory db
	table_create db/000005.sst 8K compaction:4
	equal "$(getfattr --only-values -n user.keigo.role db/000005.sst)" table
	equal "$(getfattr --only-values -n user.keigo.level db/000005.sst)" 4
	equal "$(tier_of db/000005.sst)" mid
	cp -a db "$SCRATCH/copy"
	equal "$(getfattr -Rd "$SCRATCH/copy")" ''
	not setfattr -n user.keigo.tier -v fast db/000005.sst
	not setfattr -n user.keigo.context -v compaction:x db/000005.sst
}
