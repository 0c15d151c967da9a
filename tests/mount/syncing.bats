#!/usr/bin/env bats
# syncfs and umount keep what they keep on a disk, also on a plain mount, whose daemon the kernel does not tell.

load ../lib/keigo
load ../lib/direct

setup() {
	scratch_create
	random_file "$SCRATCH/bytes" 300K
	loop_create disk 64M
}

# start [KEY=VALUE...]: tier and map are on one device.
start() {
	config_create state= "$@"
	config_section 'tier disk' "path=$SCRATCH/disk/tier"
	keigo_mount
}

cut_power() {
	loop_power_cut disk
	keigo_kill
	loop_remount disk
	keigo_mount
}

# survives COMMAND...: nothing but syncfs follows the command, so no other change can take it to the disk.
survives() {
	local before
	"$@" && sync -f "$MNT" && before=$(describe) && cut_power && equal "$(describe)" "$before"
}

describe() {
	find "$MNT" -printf '%P %y %m %l\n' -type f -exec cksum {} \; | sort
	getfattr --absolute-names --recursive --no-dereference --dump "$MNT"
}

@test "syncfs covers files that are still open, and costs a close nothing" {
	start
	exec 5>"$MNT/open"
	cat "$SCRATCH/bytes" >&5
	cp "$SCRATCH/bytes" "$MNT/closed"
	equal "$(tier_status disk syncs)" 0
	sync -f "$MNT"
	loop_power_cut disk
	exec 5>&-
	cut_power
	cmp "$SCRATCH/bytes" "$MNT/open"
	cmp "$SCRATCH/bytes" "$MNT/closed"
}

@test "a sync covers stores to a WAL that is mapped by passthrough and already closed" {
	local wal=$MNT/db/000003.log
	start
	database_create "$MNT/db"
	process_start mapper fsop store "$wal" stored "$SCRATCH/go"
	eventually test -e "$SCRATCH/go.ready"
	eventually closed "$wal"
	sync -f "$MNT"
	touch "$SCRATCH/go"
	process_wait mapper
	sync "$wal"
	cut_power
	equal "$(head -c 6 "$wal")" stored
}

@test "on a plain mount, each kind of change outlives a power cut after syncfs" {
	start block_device=no
	survives mkdir "$MNT/db"
	survives cp "$SCRATCH/bytes" "$MNT/db/file"
	survives truncate -s 1000 "$MNT/db/file"
	survives mv "$MNT/db/file" "$MNT/db/other"
	survives chmod 600 "$MNT/db/other"
	survives setfattr -n user.note -v kept "$MNT/db/other"
	survives ln -s other "$MNT/db/link"
	survives rm "$MNT/db/link"
}

@test "on a plain mount, a database that is copied in outlives a power cut after umount" {
	kv --keys 300 "$SCRATCH/source" fill flush fill
	start block_device=no
	cp -a "$SCRATCH/source" "$MNT/db"
	kill -STOP "$(keigo_worker_pid)" # so that it does nothing after umount has returned
	umount -ic "$MNT"
	cut_power
	diff -r "$SCRATCH/source" "$MNT/db"
}

@test "on a plain mount, a running engine closes a WAL without a sync, and it is durable once the engine has stopped" {
	local syncs
	start block_device=no passthrough=off
	database_create "$MNT/db"
	# Perl, because a shell's children would close their copies of the LOCK.
	# shellcheck disable=SC2016
	process_start engine perl -e 'open(L, ">>", shift) or die; open(R, ">", shift); sleep' "$MNT/db/LOCK" "$SCRATCH/ready"
	eventually test -e "$SCRATCH/ready"
	syncs=$(tier_status disk syncs)
	cp "$SCRATCH/bytes" "$MNT/db/000007.log"
	equal "$(tier_status disk syncs)" "$syncs"
	process_kill_tree "$(<"$SCRATCH/engine.pid")"
	cut_power
	cmp "$SCRATCH/bytes" "$MNT/db/000007.log"
}
