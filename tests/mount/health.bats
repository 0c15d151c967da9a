#!/usr/bin/env bats
# Disks that hang, fail or go while the volume is in use, and whether the volume says so.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct
load ../lib/hang
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	export TABLE=$DB/000009.sst
}

teardown() {
	thaw_all
	scratch_destroy
}

healthy() {
	ctl_holds .healthy status
}

# Three tables at home on "slow", below the disk "cache", which the caller has made.
mount_with_cache() {
	config_create "$@"
	config_tier cache holds=none cache=4M
	config_tier slow
	keigo_mount
	database_create "$DB"
	direct "$TABLE" open=wct tag=compaction:6 "at-once=${TABLE_SIZE:-2000123}" close
	table_create "$DB/000010.sst" 1M
	table_create "$DB/000011.sst" 1M
}

mount_with_copies() {
	mount_with_cache block_cache=no
	eventually ctl promote "$TABLE" "$DB/000010.sst"
}

# The table is too large for a whole copy.
mount_with_extents() {
	TABLE_SIZE=6000123 mount_with_cache "$@"
}

hits_rise() {
	eventually tier_holds cache ".block_hits > $(tier_status cache block_hits) + 200"
}

# Readers that check every byte, one served and one with the library. Once told, each stops, reads the table through,
# and starts again.
start_readers() {
	local name base
	for name in served preloaded; do
		base=$SCRATCH/$name
		local words=(direct "$TABLE" open=d start "run=touch $base.ready; eventually test -e $base.told" stop scan
			start "run=touch $base.through; eventually test -e $base" stop)
		if [[ $name == preloaded ]]; then words=(keigoctl run -- "${words[@]}"); fi
		in_background $name "${words[@]}"
	done
}

no_reader_is_stuck() {
	touch "$SCRATCH"/{served,preloaded}.told
	eventually test -e "$SCRATCH/served.through" -a -e "$SCRATCH/preloaded.through"
}

# reads_go_to TIER
reads_go_to() {
	eventually tier_holds "$1" ".reads > $(tier_status "$1" reads) + 200"
}

@test "a frozen disk is named, though only a passthrough WAL waits for it, and so is the map's" {
	loop_create fast 32M
	loop_create state 32M
	config_create
	config_tier fast
	config_tier slow
	keigo_mount
	database_create "$DB"
	in_background writer direct "$DB/000003.log" open=wct write=100 \
		"run=touch $SCRATCH/writer.ready; eventually test -e $SCRATCH/writer" commit=100
	healthy
	freeze fast
	freeze state
	touch "$SCRATCH/writer"
	mkdir "$MNT/waits" &
	eventually in_trouble fast 'does not answer'
	contains "$(ctl metrics | grep "^keigofs_device_failing.*$SCRATCH/fast")" '} 1'
	eventually ctl_holds 'any(.problems[]; test("the disk of the map .* does not answer"))' status
	thaw_all
	wait
	finish writer
	eventually healthy
	grep -q "$SCRATCH/fast is in trouble: it does not answer" "$SCRATCH/keigofs.log"
}

@test "advise answers while the disk of a database's OPTIONS file hangs" {
	hanging_disk_create slow
	config_create
	config_tier fast size=64M
	config_tier slow
	keigo_mount
	kv --keys 100 "$DB" fill
	ctl pin "$DB"/OPTIONS-* --to slow
	keigo_remount
	hang slow
	ctl_holds '.write_limits == []' advise
	thaw_all
	eventually ctl_holds '.write_limits != []' advise
}

@test "a cache disk that hangs under load holds nothing up, and is used again when it answers" {
	hanging_disk_create cache
	mount_with_copies
	start_readers
	reads_go_to cache
	hang cache
	ctl promote "$DB/000011.sst" 2>"$SCRATCH/refusal" &
	reads_go_to slow
	eventually in_trouble cache 'does not answer'
	not wait $!
	intact "$DB/000010.sst"
	echo more >>"$DB/000010.sst"
	rm "$DB/000010.sst"
	table_create "$DB/000012.sst" 64K
	ctl wait
	# A new first tier that keeps files is noted in the cache's marker.
	mkdir "$SCRATCH/added"
	sed -i "s|^\[tier slow\]|[tier added]\npath = $SCRATCH/added\nholds = wal\n&|" "$CONF"
	ctl reload
	no_reader_is_stuck
	thaw_all
	eventually healthy
	reads_go_to cache
	finish served
	finish preloaded
	eventually not compgen -G "$SCRATCH/cache/objects/*.000010.sst"
	eventually not compgen -G "$SCRATCH/cache/objects/part.*"
}

@test "so it is with cached extents, and without io_uring" {
	hanging_disk_create cache
	mount_with_extents io_uring=no
	start_readers
	hits_rise
	hang cache
	eventually in_trouble cache 'does not answer'
	reads_go_to slow
	no_reader_is_stuck
	table_create "$DB/000012.sst" 64K
	thaw_all
	eventually healthy
	hits_rise
	finish served
	finish preloaded
	keigo_unmount
}

@test "a cache disk that hangs at the start is gone without until it answers" {
	hanging_disk_create cache
	config_create
	config_tier cache holds=none
	config_tier slow
	keigo_mount
	echo kept >"$MNT/file"
	keigo_unmount
	hang cache
	keigo_mount
	in_trouble cache 'does not answer'
	equal "$(<"$MNT/file")" kept
	thaw_all
	eventually healthy
}

@test "a cache disk that is torn out under load costs no error" {
	loop_create cache 64M
	mount_with_copies
	start_readers
	reads_go_to cache
	loop_power_cut cache
	reads_go_to slow
	eventually in_trouble cache 'Input/output error'
	intact "$DB/000010.sst"
	no_reader_is_stuck
	finish served
	finish preloaded
	keigo_unmount
}

@test "nor does one that is torn out with cached extents" {
	loop_create cache 64M
	mount_with_extents
	start_readers
	hits_rise
	loop_power_cut cache
	eventually in_trouble cache 'Input/output error'
	reads_go_to slow
	no_reader_is_stuck
	finish served
	finish preloaded
	keigo_unmount
}

@test "a cache that is emptied fills again, and a dead one can be unmounted and replaced, all under load" {
	loop_create cache 64M
	mount_with_extents
	start_readers
	hits_rise
	rm -r "${SCRATCH:?}"/cache/*
	eventually ctl_holds '.restarts == 1 and .healthy and .tiers[0].block_hits > 200' status

	loop_power_cut cache
	loop_unmount cache
	loop_format cache ext4
	eventually ctl_holds '.restarts == 2 and .healthy and .tiers[0].block_hits > 200' status
	no_reader_is_stuck
	finish served
	finish preloaded
}

@test "a worker that could not be replaced stays, whatever becomes of its cache" {
	loop_create cache 64M
	mount_with_extents
	mv "$SCRATCH/slow" "$SCRATCH/moved"
	rm -r "${SCRATCH:?}"/cache/*
	eventually in_trouble cache 'files are gone'
	sleep 3
	equal "$(status_of .restarts)" 0
	mv "$SCRATCH/moved" "$SCRATCH/slow"
	eventually ctl_holds '.restarts == 1 and .healthy' status
	intact "$DB/000010.sst"
}

@test "a request that stands still says what it waits for" {
	loop_create slow 32M
	config_create
	config_tier fast
	config_tier slow
	keigo_mount
	database_create "$DB"
	table_create "$TABLE" 1M flush
	ctl wait
	freeze slow
	process_start demote keigoctl -m "$MNT" demote "$TABLE"
	eventually grep -E 'waiting: tier "slow" .* does not answer|can take nothing now' "$SCRATCH/demote.log"
	thaw_all
	eventually test -s "$SCRATCH/demote.status"
}

@test "a move that fails is logged with its file and its cause" {
	tmpfs_create fast 16M
	config_create
	config_tier fast
	config_tier slow
	export KEIGOFS_FAULTS=$SCRATCH/faults
	keigo_mount
	for name in first second; do
		random_file "$MNT/$name" 64K
		eventually closed "$MNT/$name"
	done
	ctl pin "$MNT/first" "$MNT/second" --to fast
	fault eio kinds=create "path=$SCRATCH/slow/objects/part"
	for name in first second; do
		ctl pin "$MNT/$name" --to slow || true
		eventually grep -q "cannot move /$name from \"fast\" to \"slow\": Input/output error" "$SCRATCH/keigofs.log"
	done
}

@test "BUSY shows a load that is short of saturation" {
	config_create passthrough=off
	config_tier slow
	export KEIGOFS_FAULTS=$SCRATCH/faults
	keigo_mount
	random_file "$MNT/file" 4K
	# Reads of 30 ms with longer pauses between them fill no tick.
	fault delay ms=30 kinds=read path=file
	while :; do
		dd if="$MNT/file" iflag=direct bs=4K count=1 of=/dev/null status=none
		sleep 0.1
	done &
	eventually tier_holds slow '.busy > 0.05 and .busy < 0.6'
}

@test "umount syncs, and does not wait for a cache disk that hangs" {
	loop_create cache 64M
	loop_create slow 64M
	config_create state=
	config_tier cache holds=none
	config_tier slow
	keigo_mount
	freeze cache
	eventually in_trouble cache 'does not answer'
	echo kept >"$MNT/file"
	process_start umount umount -ic "$MNT"
	process_wait umount
	loop_power_cut slow
	thaw_all
	keigo_kill
	loop_remount slow
	keigo_mount
	equal "$(<"$MNT/file")" kept
}
