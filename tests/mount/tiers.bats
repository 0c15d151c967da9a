#!/usr/bin/env bats
# keigoctl tier add, replace and remove.
# shellcheck disable=SC2016 # scripts for sh -c

load ../lib/keigo
load ../lib/manual
load ../lib/hang
load ../lib/tables
load ../lib/tree
load ../lib/sweep

teardown() {
	thaw_all
	scratch_destroy
}

tiers_are() {
	equal "$(status_of '[.tiers[].name] | join(" ")')" "$1"
	equal "$(keigofs --check -c "$CONF" | sed -n 's/^\[tier \(.*\)\]/\1/p' | xargs)" "$1"
}

@test "tiers are added, replaced and removed under a running database, as the manual says" {
	loop_create first 96M
	mkdir "$SCRATCH"/{sata,ssd,nvme,big}
	config_create state= passthrough=wal
	config_tier first
	keigo_mount
	tree_create "$MNT/tree"
	expected=$(tree_describe "$MNT/tree")
	kv --keys 1000 "$MNT/db" fill
	process_start db kv --keys 1000 --threads 1 "$MNT/db" stress mark="$SCRATCH/running" await="$SCRATCH/end" stop
	eventually test -e "$SCRATCH/running"

	manual_block tiers | sed "s|^keigoctl|& -m $MNT|" >"$SCRATCH/steps"
	sh -e "$SCRATCH/steps"
	tiers_are 'nvme first big'
	ctl tier replace first "second=$SCRATCH/it's #2"
	tiers_are 'nvme second big'
	ctl_holds ".state == \"$SCRATCH/it's #2/state\"" status
	loop_unmount first
	ctl tier remove nvme
	touch "$SCRATCH/end"
	process_wait db

	keigo_unmount
	rm -r "$SCRATCH"/{sata,ssd,nvme}
	keigoctl fsck -c "$CONF"
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	tree_is "$MNT/tree" "$expected"
	ctl scrub
}

@test "a removal names the open files that hold it up, and ends when they are closed" {
	config_create passthrough=all
	config_tier fast holds=tables
	config_tier slow
	keigo_mount
	kv --keys 100 "$MNT/db" fill flush
	table=$(echo "$MNT"/db/*.sst)
	eventually closed "$table"
	ctl pin "$MNT/db" --to fast
	process_start wal sh -c 'exec 7>>"$0" && echo record >&7 && exec sleep infinity' "$MNT/db/000099.log"
	process_start reader sh -c 'exec sleep infinity <"$0"' "$table"
	eventually ctl_holds '.routes.passthrough.open_files == 2' status
	eventually test -s "$MNT/db/000099.log"

	process_start remove keigoctl -m "$MNT" tier remove fast
	eventually grep "waiting: $MNT/db/000099.log: it is being written" "$SCRATCH/remove.log"
	process_kill_tree "$(<"$SCRATCH/wal.pid")"
	eventually grep "waiting: $table: it is open by passthrough" "$SCRATCH/remove.log"
	process_kill_tree "$(<"$SCRATCH/remove.pid")"
	tiers_are 'fast slow'
	config_create && config_tier slow
	fails_with 'open by passthrough' ctl reload

	process_kill_tree "$(<"$SCRATCH/reader.pid")"
	ctl tier remove fast
	tiers_are slow
	equal "$(<"$MNT/db/000099.log")" record
}

@test "a change keeps the rest of the file, hands on rules and settings, and changes nothing if it is refused" {
	tmpfs_create old 32M
	mkdir "$SCRATCH"/{slow,occupied} && touch "$SCRATCH/occupied/theirs"
	printf '%s\n' '# Orders.' '[tier slow]' 'path = slow # for ever' '' '# Bought in May.' '[tier "old"]' 'path = old' \
		'size = 9M' 'accept_loss = yes' 'holds = wal ; just that' '' '[rule logs]' 'match = *.txt' 'tier = old' >"$SCRATCH/real"
	chmod 640 "$SCRATCH/real" && ln -sf real "$CONF"
	before=$(<"$CONF")
	keigo_mount
	fails_with 'would be wrong' ctl tier remove old
	fails_with 'has no tier "other"' ctl tier remove other
	fails_with 'only one that can keep files' sh -c 'keigoctl -m "$0" tier drain old && keigoctl -m "$0" tier remove slow' "$MNT"
	ctl tier undrain old
	fails_with 'is not empty' ctl tier add "new=$SCRATCH/occupied"
	fails_with 'does not exist' ctl tier add "new=$SCRATCH/no/parent"
	fails_with 'already' ctl tier add "old=$SCRATCH/new"
	fails_with 'another name' ctl tier replace old "old=$SCRATCH/new"
	fails_with 'still has the map' ctl tier drain slow
	ctl tier undrain slow
	equal "$(<"$CONF")" "$before"

	mkdir "$MNT/pinned" && echo bytes >"$MNT/pinned/file" && ctl pin "$MNT/pinned" --to old
	ctl tier replace old "new=$SCRATCH/new:1G"
	echo bytes >"$MNT/pinned/later"
	ctl_holds 'map(.tier) == ["new", "new"]' ls "$MNT/pinned"
	diff "$CONF" <(printf '%s\n' '# Orders.' '[tier slow]' 'path = slow # for ever' '' '[tier new]' "path = $SCRATCH/new" \
		'size = 1G' 'holds = wal ; just that' '' '[rule logs]' 'match = *.txt' 'tier = new')
	equal "$(stat -c %a "$SCRATCH/real") $(readlink "$CONF")" '640 real'
}

@test "changes that are made at the same time all reach the file" {
	config_create
	config_tier slow
	keigo_mount
	printf '%s\n' a b c d | xargs -P 4 -I @ keigoctl -m "$MNT" tier add "@=$SCRATCH/@"
	ctl_holds '.tiers | length == 5' status
	tiers_are "$(status_of '[.tiers[].name] | join(" ")')"
}

@test "a change fails if the daemon has another file by that name, and an unfinished one says what it has left" {
	config_create
	config_tier fast
	config_tier slow size=8M
	keigo_mount
	mkdir "$SCRATCH/etc" && mv "$CONF" "$SCRATCH/etc" && ln -s etc/keigofs.conf "$CONF"
	cp -r "$SCRATCH/etc" "$SCRATCH/other"
	elsewhere() {
		unshare --mount bash -ec 'findmnt -lno TARGET | grep "/keigo-test[.]" | grep -vF "$SCRATCH/" |
			xargs -rd "\n" umount -icl || true; mount --bind "$SCRATCH"/{other,etc}; keigoctl -m "$MNT" "$@"' bash "$@"
	}
	fails_with 'reads another file' elsewhere tier add "new=$SCRATCH/new"
	fails_with 'reads another file' elsewhere tier remove slow
	cmp "$CONF" "$SCRATCH/other/keigofs.conf"
	ctl tier undrain slow

	equal "$(ctl tier add new 2>&1)" 'keigoctl: new: expected NAME=DIR[:SIZE]'
	random_file "$MNT/file" 16M
	fails_with 'tier "new" has been added' ctl tier replace fast "new=$SCRATCH/new:1M"
	ctl tier remove new
	fails_with 'keigoctl tier remove late' ctl tier add --cache "late=$SCRATCH/no/parent"
}

@test "a map that \"state\" put on a tier's disk leaves with it, more than once" {
	loop_create first 32M
	config_create "state=$SCRATCH/first/map"
	config_tier first "path=$SCRATCH/first/keigo"
	keigo_mount
	echo kept >"$MNT/file"
	tmpfs_create memory 16M
	ctl tier add "memory=$SCRATCH/memory"
	fails_with 'still has the map' ctl tier remove first
	ctl tier undrain first
	ctl tier remove memory
	ctl tier replace first "second=$SCRATCH/second"
	loop_unmount first
	ctl tier replace second "third=$SCRATCH/third"
	rm -r "$SCRATCH/second"
	keigo_remount
	equal "$(<"$MNT/file")" kept
}

# cache_in_use: the volume has read a table into the cache "old", whose disk the test has made.
cache_in_use() {
	config_create passthrough=wal wal_reserve=0
	config_tier old holds=none "path=$SCRATCH/old/keigo" cache=2M
	config_tier slow
	keigo_mount
	engine_directory "$MNT/db"
	table_create "$MNT/db/000001.sst" 8M
	# More than the open segment, which one failed write gives up.
	is_cached() { reads_back && tier_holds old '.cached_blocks >= 50 * 4608'; }
	eventually is_cached
}

reads_back() {
	extents read direct "$MNT/db/000001.sst" "$(original "$MNT/db/000001.sst")" 4608 0 50 1
}

@test "a dead cache is not called drained, but is replaced and can be unmounted" {
	loop_create old 64M
	cache_in_use
	loop_power_cut old
	eventually eval 'reads_back && not ctl status'
	fails_with 'cannot be emptied' ctl tier drain old
	ctl tier replace old "new=$SCRATCH/new"
	loop_unmount old
	reads_back
	ctl_holds '.healthy and (.tiers | map(.name)) == ["new", "slow"]' status
}

@test "a hung cache is not called drained, and is removed without ending the mount" {
	hanging_disk_create old
	cache_in_use
	hang old
	eventually in_trouble old 'does not answer'
	fails_with 'cannot be emptied' ctl tier drain old
	contains "$(ctl tier remove old)" 'Its disk hangs'
	reads_back
	thaw_all
	ctl upgrade
	loop_unmount old
}

@test "an added tier's directory is created, but not that of a tier which was lost" {
	config_create tier_wait=0
	config_tier slow
	keigo_mount
	keigo_unmount
	config_section 'tier more' "path=$SCRATCH/more"
	keigo_mount
	keigo_unmount
	rm -r "$SCRATCH/more"
	keigoctl fsck -c "$CONF" --repair --lose-tier more
	fails_with 'create it, or mount its device' keigoctl fsck -c "$CONF" --repair
	not test -e "$SCRATCH/more"
}

# bats test_tags=plain
@test "faults while the map leaves a draining tier" {
	tmpfs_create fast 64M
	mkdir "$SCRATCH"/{mid,slow,state}
	faults_enable
	SWEEP_ROUNDS=${SWEEP_ROUNDS:-2} sweep map_drain kill eio
}
