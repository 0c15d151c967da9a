#!/usr/bin/env bats
# What a sync does and reports, and what a move shows, seen from the backing calls.

load ../lib/keigo
load ../lib/direct
load ../lib/sweep

setup() {
	scratch_create
	faults_enable
	scenario_files
	config_create
	for tier in fast mid slow; do config_tier "$tier"; done
	for tier in fast mid slow; do config_section "rule $tier" "match=*/on-$tier*" "tier=$tier"; done
	keigo_mount
	mkdir "$MNT/db"
}

write_on_every_tier() {
	for tier in fast mid slow; do cp "$SCRATCH/old" "$MNT/db/on-$tier"; done
}

# traced PATTERN...: the trace has lines that match, in this order.
traced() {
	local line
	while (($#)) && read -r line; do
		if [[ $line =~ $1 ]]; then shift; fi
	done <"$KEIGOFS_FAULTS.trace"
	(($# == 0)) || fail "no '$1' where it belongs in: $(<"$KEIGOFS_FAULTS.trace")"
}

@test "a directory's sync covers the map, and leaves each new file's entry to that file's own sync" {
	fault trace
	write_on_every_tier
	sync "$MNT/db"
	traced '^create .*on-slow' '^map-sync'
	not grep '^sync-dir .*/objects$' "$KEIGOFS_FAULTS.trace"
	sync "$MNT/db/on-slow"
	traced '^sync .*on-slow' '^sync-dir .*/slow/objects$' '^map-sync'
}

@test "a tier's failure to sync its entries is reported for each of its new files, by any worker" {
	fault eio kinds=sync-dir path=/mid/objects
	write_on_every_tier
	cp "$SCRATCH/old" "$MNT/db/on-mid-too"
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
	fault off
	keigo_kill_worker
	eventually ctl_holds '.healthy == false' status
	cp "$SCRATCH/old" "$MNT/db/on-mid-later"
	sync "$MNT/db/on-mid-later"
	fails_with 'Input/output error' sync "$MNT/db/on-mid-too"
	sync "$MNT/db/on-slow" "$MNT/db"
	has old on-mid
}

@test "a tier's failure counts also when a deletion's sync is the one to meet it" {
	put old on-mid-unwanted
	cp "$SCRATCH/old" "$MNT/db/on-mid"
	fault eio at=1 kinds=sync-dir path=/mid/objects
	rm "$MNT/db/on-mid-unwanted"
	eventually fault_fired
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
}

@test "and when a move's sync of its source is" {
	put old on-mid-moved
	cp "$SCRATCH/old" "$MNT/db/on-mid"
	fault eio at=1 kinds=sync-dir path=/mid/objects
	ctl pin "$MNT/db/on-mid-moved" --to slow
	fault_fired
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
}

@test "a failed sync of a file never turns into success" {
	cp "$SCRATCH/old" "$MNT/db/on-mid"
	fault eio at=1 kinds=sync path=on-mid
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
	keigo_kill_worker
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
	put old on-mid-too
}

@test "a failed sync of an open file outlasts the worker" {
	exec {held}>"$MNT/db/on-mid"
	cat "$SCRATCH/old" >&"$held"
	fault eio at=1 kinds=sync path=on-mid
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
	keigo_kill_worker
	fails_with 'Input/output error' sync "$MNT/db/on-mid"
	exec {held}>&-
}

# shellcheck disable=SC2016
@test "so does a failed sync that grew a mapped WAL" {
	local wal=$MNT/wal/000007.log
	keigo_unmount
	tmpfs_create memory 32M
	config_tier memory
	config_section 'rule memory' 'match=*.log' tier=memory
	keigo_mount
	database_create "$MNT/wal"
	client direct "$wal" open=wct commit=5000 route=direct 'run=fault eio at=1 kinds=sync path=000007.log' \
		"run=not truncate -s 9M $wal && fault fired" run=keigo_kill_worker "run=not sync $wal"
	eventually ctl_holds '.open_files == 0' status
	keigo_kill_worker
	fails_with 'Input/output error' sync "$wal"
	keigo_kill
	keigo_mount
	direct "$wal" verify=5000
}

@test "a failed sync of the map never turns into success" {
	fault eio kinds=map-sync
	# The janitor may sync the map at any moment, and the failure then shows here already.
	mkdir "$MNT/db/new" || true
	fails_with 'Input/output error' sync "$MNT/db"
	fault off
	fails_with 'Input/output error' sync "$MNT/db"

	worker=$(keigo_worker_pid)
	kill -USR2 "$(keigo_supervisor_pid)"
	eventually grep -q 'not upgraded' "$SCRATCH/keigofs.log"
	equal "$(keigo_worker_pid)" "$worker"
	keigo_kill_worker
	not sync "$MNT/db"
	not process_wait keigofs
	contains "$(<"$SCRATCH/keigofs.log")" 'a sync of the map has failed'
	keigo_kill
	keigo_mount
	put old file
}

@test "a file that is renamed over a synced one is synced first" {
	put old on-mid-target
	cp "$SCRATCH/new" "$MNT/db/on-mid-source"
	fault eio kinds=sync path=on-mid-source
	fails_with 'Input/output error' mv "$MNT/db/on-mid-source" "$MNT/db/on-mid-target"
	has old on-mid-target
	mv "$MNT/db/on-mid-source" "$MNT/db/on-mid-unused"
}

@test "a tier that hangs holds up no other tier's deletions" {
	put old on-fast
	# A new file has no home, so its label is first queued for the anchor, which is the fast tier.
	fault delay ms=600000 kinds=xattr path=/slow/objects
	for n in {1..4}; do echo bytes >"$MNT/db/on-slow-$n"; done
	eventually fault_fired
	echo bytes >"$MNT/db/on-fast-later"
	eventually getfattr -n user.keigo.label "$(where_of "$MNT/db/on-fast-later" backing)"
	rm "$MNT/db/on-fast"
	eventually no_object '*.on-fast'
	keigo_kill
}

@test "a move syncs the copy, its entry and the map before it removes the source" {
	put_on mid new file
	fault trace
	ctl pin "$MNT/db/file" --to slow
	stored_once file
	traced '^write .*/slow/objects/part' '^sync .*/slow/objects/part' '^rename .*/slow/objects/.*file' \
		'^sync-dir .*/slow/objects' '^map-write' '^map-sync' '^unlink .*/mid/objects/.*file' '^sync-dir .*/mid/objects'
}

@test "a slow move shows one whole file throughout" {
	put_on mid large file
	before=$(stat -c '%i %s %y' "$MNT/db/file")
	fault delay ms=150 path=/slow/objects
	ctl pin "$MNT/db/file" --to slow &
	eventually not no_object 'part.*'
	until process_gone $!; do
		lists file
		equal "$(stat -c '%i %s %y' "$MNT/db/file")" "$before"
		dd if="$MNT/db/file" iflag=direct bs=1M status=none | cmp - "$SCRATCH/large"
	done
	wait $!
	on_tier "$MNT/db/file" slow
}

@test "a file that is unlinked during its move stays gone" {
	put_on mid large file
	fault delay ms=1000 path=/slow/objects
	ctl pin "$MNT/db/file" --to slow &
	eventually not no_object 'part.*'
	rm "$MNT/db/file"
	fault off
	wait $!
	eventually no_object '*'
	keigo_remount
	lists '*'
	keigo_unmount
	volume_is_sound
}
