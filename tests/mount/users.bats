#!/usr/bin/env bats
# What one local user can make the daemon spend.

load ../lib/keigo
load ../lib/users

setup() {
	scratch_create
	mount_for_users
}

@test "a file's extended attributes are limited, and stay listable" {
	read -r count why < <(as_user 1001 hoard xattrs "$MNT/1001" 5000)
	equal "$why" ENOSPC
	holds "$count > 400"
	equal "$(getfattr --absolute-names "$MNT/1001/marked" | grep -c '^user')" "$count"
	setfattr -x user.7 "$MNT/1001/marked"
	setfattr -n user.x "$MNT/1001/marked"
}

@test "so are a user's, across a remount, until some are removed" {
	equal "$(as_user 1001 hoard large-xattrs "$MNT/1001" 600)" '509 EDQUOT'
	logged 'user 1001 has reached the limit of 33554432 bytes of extended attributes'
	equal "$(as_user 1002 hoard large-xattrs "$MNT/1002" 3)" '3 granted'
	keigo_remount
	equal "$(as_user 1001 hoard large-xattrs "$MNT/1001" 600)" '509 EDQUOT'
	setfattr -x user.large "$MNT"/1001/marked?
	sets_again() { equal "$(as_user 1001 hoard large-xattrs "$MNT/1001" 10)" '10 granted'; }
	eventually sets_again
}

@test "a user can open a file only so many times at once" {
	equal "$(as_user 1001 hoard opens "$MNT/1001" 5000)" '4096 EMFILE'
	logged 'user 1001 has inode .* open 4096 times'
	eventually ctl_holds '.open_files == 0' status
	as_user 1001 cat "$MNT/1001/opened"
}

@test "a user who tags too many threads is refused, and keeps nobody else from it" {
	equal "$(as_user 1001 hoard tags "$MNT/1001" 1100)" '1024 ENOSPC'
	equal "$(as_user 1002 hoard tags "$MNT/1002" 10)" '10 granted'
}

@test "a user's connections and slots on the direct route are limited, and come back" {
	: >"$MNT/1001/OPTIONS-000001"
	echo table >"$MNT/1001/000001.sst"
	eventually closed "$MNT/1001/000001.sst"
	for _ in 1 2; do
		equal "$(as_user 1002 hoard connections "$MNT/1001" 300)" '256 ECONNREFUSED'
		eventually ctl_holds '.routes.direct.clients == 0' status
		read -r count why < <(as_user 1002 hoard slots "$MNT/1001" 200)
		equal "$why" EDQUOT
		holds "$count > 1"
		eventually ctl_holds '.routes.direct.clients == 0' status
	done
	logged 'user 1002 has reached the limit of 256 processes on the direct route'
	logged 'user 1002 has reached the limit of .* files on the direct route'
}

@test "a MANIFEST, an OPTIONS file and a LOG that only claim to be large are not read through" {
	before=$(worker_read)
	as_user 1001 sh -ec "cd $MNT/1001; truncate -s 1T MANIFEST-000001 OPTIONS-000002 LOG; echo MANIFEST-000001 >CURRENT"
	eventually logged 'cannot follow /1001/MANIFEST-000001.*never written'
	holds "$(worker_read) - $before < 32 << 20"
}

@test "nor is a table, for its checksum or for a move, and it takes no room after a restart" {
	local table=$MNT/1001/000003.sst
	as_user 1001 sh -ec "cd $MNT/1001; : >OPTIONS-000002; truncate -s 1T 000003.sst 000004.log; echo end >>$table"
	eventually closed "$table"
	ctl demote "$table"
	equal "$(tail -c 4 "$table")" end
	ctl wait
	run ctl --json scrub
	equal "$status" 1
	json_holds '.unchecked == 1 and .findings == []' <<<"$output"
	keigo_kill_worker
	ctl_holds '[.tiers[].used] | add < 1000000' status
	keigo_remount
	ctl_holds '[.tiers[].used] | add < 1000000' status
}
