#!/usr/bin/env bats
# POSIX ACLs, against those of a plain directory.

load ../lib/keigo
load ../lib/direct
load ../lib/tables
load ../lib/users

setup() {
	scratch_create
	chmod 755 "$SCRATCH"
	PLAIN=$SCRATCH/plain
	config_create
	config_tier fast holds=other
	config_tier slow
}

# as UID GID GROUPS COMMAND...
as() {
	setpriv --reuid "$1" --regid "$2" --groups "$3" "${@:4}"
}

# acl_tree DIR: every way in which a node comes by an ACL, or loses one.
acl_tree() (
	mkdir -m 755 "$1" && cd "$1" || exit
	umask 027
	echo bytes | tee table masked removed minimal setgid-{member,stranger} >umasked
	chown 4001:4100 table setgid-*
	chmod 600 table && setfacl -m u:4002:r table
	setfacl -m u:4002:rwx,g:4200:rw masked && chmod 614 masked
	setfacl -m u:4002:r removed && setfacl -b removed
	setfacl --set u::rwx,g::-,o::r minimal
	chmod 2750 setgid-*
	as 4001 4001 4100 setfacl -m u:4002:r setgid-member
	as 4001 4001 4001 setfacl -m u:4002:r setgid-stranger
	mkdir -m 755 shared simple
	setfacl -m d:u:4002:rwx,d:g::r,d:o::- shared
	setfacl -m d:u::rwx,d:g::rwx,d:o::rx simple
	for directory in shared simple; do
		mkdir $directory/{below,bare}
		echo bytes | tee $directory/file >$directory/below/file
		mkfifo $directory/fifo
		ln -s file $directory/link
		setfacl -k $directory/bare
		echo bytes >$directory/bare/file
	done
	setfacl -m "$(seq -f 'u:%g:r' 5000 5300 | paste -sd,)" umasked
)

# acls_of DIR: modes and ACLs, and what a named user and a member of the owning group can read.
acls_of() (
	cd "$1" || exit
	find . -printf '%p %m\n' | sort
	find . ! -type l | sort | getfacl -n -
	as 4002 4002 4002 find . -type f -readable 2>/dev/null | sort
	as 4003 4100 4100 find . -type f -readable 2>/dev/null | sort
)

same_acls() {
	diff <(acls_of "$PLAIN") <(acls_of "$1")
}

@test "ACLs are set, masked, inherited and enforced as on a plain directory, and rsync -A restores them" {
	keigo_mount
	acl_tree "$PLAIN"
	acl_tree "$MNT/made"
	same_acls "$MNT/made"
	as 4002 4002 4002 cat "$MNT/made/table"
	fails_with 'Permission denied' as 4003 4100 4100 cat "$MNT/made/table"
	rsync -aHAX "$PLAIN/" "$MNT/restored/"
	same_acls "$MNT/restored"
	setfacl -x u:4002 "$MNT/made/table"
	fails_with 'Permission denied' as 4002 4002 4002 cat "$MNT/made/table"
}

@test "ACLs survive a move, a remount, a lost map, export and import" {
	keigo_mount
	acl_tree "$PLAIN"
	acl_tree "$MNT/made"
	ctl demote "$MNT/made" --to slow
	keigo_remount
	same_acls "$MNT/made"
	keigo_unmount
	rm "$SCRATCH"/state/map.db*
	keigoctl fsck -c "$CONF" --rebuild

	mkdir -m 755 "$SCRATCH/out" && setfacl -m d:u:4003:rwx "$SCRATCH/out"
	keigoctl export -c "$CONF" /made "$SCRATCH/out/copy"
	same_acls "$SCRATCH/out/copy"
	keigoctl import -c "$CONF" "$SCRATCH/out/copy" /imported
	keigo_mount
	same_acls "$MNT/imported"
	setfacl -b {"$MNT/imported","$PLAIN"}/table
	keigo_unmount
	keigoctl export -c "$CONF" --move /imported "$SCRATCH/out/moved"
	same_acls "$SCRATCH/out/moved"
}

@test "an export to a file system without ACLs says so, and gives the group no more than it had" {
	acl_tree "$PLAIN"
	keigoctl import -c "$CONF" "$PLAIN" /
	ramfs_create bare
	fails_with 'table loses its xattr system.posix_acl_access' keigoctl export -c "$CONF" / "$SCRATCH/bare/out"
	equal "$(stat -c %a "$SCRATCH/bare/out/table")" 600
}

@test "the direct route maps no WAL for a user whom an ACL lets write but not read" {
	mount_for_users
	cp "$KEIGO_BUILD/client/libkeigo-preload.so" "$SCRATCH/bin"
	database_create "$MNT/db"
	for wal in 7 8; do install -m 666 /dev/null "$MNT/db/00000$wal.log"; done
	setfacl -m u:1002:w "$MNT/db/000008.log"
	eventually closed "$MNT/db/000008.log"
	# The step "run" loads the test library, which may lie where the user cannot look.
	install -D /dev/null "$SCRATCH/tests/lib/keigo.bash"
	for wal in 7 8; do
		as_user 1002 env "LD_PRELOAD=$SCRATCH/bin/libkeigo-preload.so" "KEIGO_SOURCE=$SCRATCH" \
			direct "$MNT/db/00000$wal.log" open=w write=4096 route=direct \
			run="grep -c 00000$wal.log /proc/\$PID/maps || true" >>"$SCRATCH/mappings"
	done
	equal "$(xargs <"$SCRATCH/mappings")" '1 0'
}
