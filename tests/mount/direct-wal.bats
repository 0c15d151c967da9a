#!/usr/bin/env bats
# WAL appends on the direct route. `direct` without arguments lists its steps.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct
load ../lib/sweep

setup() {
	scratch_create
	WAL=$MNT/db/000007.log
}

mount_mapped() {
	config_three_tiers
	keigo_mount
	database_create "$MNT/db"
}

mount_plain() {
	config_create
	config_tier disk
	keigo_mount
	database_create "$MNT/db"
}

ordinary_calls() {
	client direct "$WAL" open=wct tell allocate=1000000 write=1 route=direct size verify \
		commit=300000 size verify writev=5001 unseen=3000 write=77 tell at-once=9000000 size verify route=direct \
		truncate=9308079 write=10 verify close verify
	equal "$(stat -c %s "$(where_of "$WAL" backing)")" 9308089

	client direct "$WAL" open=wcts write=5000 route=direct verify
	client direct "$WAL" open=wct write=5000 route=direct seek=1000 write=100 tell verify=5000
	client direct "$WAL" open=wct seek=0 write=5000 route=direct truncate=2000 size=2000 seek=2000 write=10 verify
	client direct "$WAL" open=wct write=5000 route=direct stream=3000 write=100 tell verify
	client direct "$WAL" open=wct write=5000 route=direct set-append write=100 verify \
		close open=wa write=100 route=mount verify

	# A write past the end, after someone else cut the file, leaves a hole and no old bytes.
	client direct "$WAL" open=wct write=5000 route=direct "run=truncate -s 100 $WAL" write=1000 size=6000 close
	cmp -i 100:0 -n 4900 "$WAL" /dev/zero

	# Recycling: opened without O_TRUNC, renamed, and overwritten from the start.
	client direct "$WAL" open=wct write=200000 close seed=1 open=w "run=mv $WAL $MNT/db/000008.log" \
		"file=$MNT/db/000008.log" commit=1000 route=direct size=200000 commit=250000 verify close verify
}

@test "a mapped WAL behaves like a file" {
	mount_mapped
	ordinary_calls
}

@test "so does a WAL on a disk" {
	mount_plain
	ordinary_calls
}

@test "a WAL survives dup, fork, exec, rename and unlink" {
	mount_mapped
	client direct "$WAL" open=wct write=100 dup write=100 dup=9 write=100 dup=fcntl write=200000 route=direct tell \
		close-others write=100 route=direct close=thread verify
	client direct "$WAL" open=wct write=5000 route=direct fork tell write=5000 seek=2000 write=100 verify=10000 \
		close "file=$MNT/db/000008.log" open=wct write=100 route=direct verify
	client direct "$WAL" open=wcti write=5000 route=direct "run=direct $WAL inherit=\$FD skip=5000 commit=3000" \
		skip=3000 write=100 route=mount tell verify close verify
	client direct "$WAL" open=wcti write=5000 route=direct "exec=direct $WAL inherit=\$FD skip=5000 tell commit=3000 verify"
	client direct "$WAL" open=wct write=5000 route=direct send tell write=100 verify
	client direct "$WAL" open=wct write=100 "run=mv $WAL $MNT/db/moved" "file=$MNT/db/moved" commit=200000 verify \
		route=direct "run=rm $MNT/db/moved" commit=9000000 size close
	eventually used_below fast 8000000
}

# bats test_tags=plain
@test "what the child of a vfork closes stays open in its parent" {
	mount_mapped
	client direct "$WAL" open=wct write=100 route=direct vfork write=100 route=mount tell verify close \
		"file=$MNT/db/000009.sst" open=wct write=5000 close open=r go-direct vfork look-up=5 route=direct
}

@test "a closed WAL's number is a new file's" {
	mount_mapped
	for how in '' thread range from stream syscall; do
		client direct "$WAL" open=wct write=5000 route=direct "close=$how" reuse verify
	done
	client direct "$WAL" open=wct write=5000 route=direct replace verify
	client direct "$WAL" open=wct write=5000 route=direct close=unseen reuse verify
	client direct "$WAL" open=wct write=5000 route=direct keep-copy close=unseen reuse verify
	client direct "$WAL" open=wct write=5000 route=direct close=unseen "file=$MNT/other" open=wct write=10 verify \
		"file=$WAL" verify=5000
}

# bats test_tags=stress
@test "threads and a child that share a WAL lose no record" {
	mount_mapped
	client direct "$WAL" open=wcti race=1 race=5000 route=direct \
		'run=(for i in {1..500}; do printf "%099d\n" 0; done >&$FD; touch $SCRATCH/done) &' \
		race=20000 'run=eventually test -e $SCRATCH/done' race=1 close
	equal "$(sort "$WAL" | uniq -c | awk '{ printf "%d:%d ", $1, length($2) }')" "500:99 25002:99 25002:99 25002:99 "
}

@test "appends that collide with unseen writes lose no record" {
	mount_mapped
	for _ in 1 2 3; do
		client direct "$WAL" open=wct race=1 route=direct race=2000u close
		equal "$(wc -c <"$WAL") $(grep -cE '^(A{99}|b{99}|c{99})$' "$WAL")" "600300 6002"
	done
}

@test "an O_APPEND write lands behind what a direct writer added while it was on its way" {
	faults_enable
	mount_mapped
	client direct "$WAL" open=wct write=5000 route=direct 'run=fault delay at=1 ms=1000 kinds=write path=/length.' \
		"run=process_start appender sh -c 'printf appended >>$WAL' && eventually fault fired" \
		write=5000 'run=process_wait appender' truncate=10000 verify "run=printf appended >>$WAL" size=10008
	equal "$(tail -c 8 "$WAL")" appended
}

@test "a length that could not be removed at close goes with its WAL" {
	faults_enable
	mount_mapped
	fault eio at=1 kinds=unlink path=/length.
	client direct "$WAL" open=wct write=5000 route=direct close verify
	eventually fault_fired
	not no_object 'length.*'
	rm "$WAL"
	eventually no_object 'length.*'
}

@test "a mapped WAL takes under half as much room again as it holds" {
	mount_mapped
	client direct "$WAL" open=wct write=1 route=direct at-once=4000000 \
		"run=test \$(stat -c %s $SCRATCH/*/objects/*.000007.log) -lt 6000000"
}

@test "a growing WAL takes the room of cached copies" {
	FAST_SIZE=32M mount_mapped
	direct "$MNT/db/000009.sst" open=wct tag=compaction:6 at-once=12000000
	client direct "$WAL" open=wct write=1000 'run=ctl promote $MNT/db/000009.sst' write=23000000 route=direct verify
	tier_holds fast '.spills == 0 and .evictions > 0'
}

# bats test_tags=plain
@test "appends and syncs of a mapped WAL make no system call" {
	mount_mapped
	strace -o "$SCRATCH/calls" keigoctl run -- direct "$WAL" open=wct commit=20000000 route=direct close
	holds "$(grep -cE '^(p?write|f(data)?sync|ioctl|madvise|lseek)' "$SCRATCH/calls") < 300"
}

@test "a WAL spills when its tier is full" {
	FAST_SIZE=8M mount_mapped
	client direct "$WAL" open=wct commit=100000 route=direct 'run=fill_up $SCRATCH/fast' write=4000000 commit=3000 tell verify close
	not on_tier "$WAL" fast
}

# every_call_spills: the device "fast" has about 16 MiB. Each round has a new volume, which expects no large WAL.
every_call_spills() {
	local steps
	config_create
	config_tier fast
	config_tier slow
	for steps in 'pwrite=18000000 verify' 'extend=18000000 size=18000000 write=1000 tell' \
		'truncate=18000000 size=18000000 pwrite=18000000 verify' \
		'unseen=2000 run=fill_up_fast unseen=3000000 run=keigo_kill_worker unseen=2000 write=1000 tell verify' \
		'run=fill_up_fast extend=3000000 unseen=3000000 tell verify'; do
		keigo_mount
		database_create "$MNT/db"
		# shellcheck disable=SC2086
		client direct "$WAL" open=wct commit=20000 route=direct 'run=on_tier $MNT/db/000007.log fast' $steps close
		on_tier "$WAL" slow
		keigo_unmount
		find "$SCRATCH"/{fast,slow,state} -mindepth 1 -delete
	done
}

fill_up_fast() { fill_up "$SCRATCH/fast"; }
export -f fill_up_fast

@test "pwrite, fallocate, ftruncate and unseen writes make a mapped WAL spill" {
	tmpfs_create fast 16M
	every_call_spills
}

@test "they make a WAL on a disk spill too" {
	loop_create fast 20M
	every_call_spills
}

# bats test_tags=plain
@test "an append that is stopped halfway overwrites nothing that is written meanwhile" {
	for mount in mount_plain mount_mapped; do
		rm -rf "$SCRATCH/state"
		$mount
		client direct "$WAL" open=wct commit=20000 route=direct stalled route=mount tell commit=1000 verify close
		keigo_remount
		direct "$WAL" verify=23000
		keigo_unmount
		volume_is_sound
	done
}

@test "a WAL with nowhere to go gets ENOSPC" {
	tmpfs_create fast 8M
	config_create
	config_tier fast
	keigo_mount
	database_create "$MNT/db"
	client direct "$WAL" open=wct write=1 route=direct fill verify
}

@test "a WAL carries on across a worker's death" {
	mount_mapped
	client direct "$WAL" open=wct commit=100000 run=keigo_kill_worker route=pending commit=3000000 route=direct \
		unseen=100 verify run=keigo_kill_worker route=pending unseen=100 close verify
}

@test "syncs fail once the daemon is dead, and what was synced is kept" {
	mount_mapped
	client direct "$WAL" open=wct commit=123456 route=direct run=keigo_kill syncs-fail 'run=keigo_mount' verify
	equal "$(stat -c %s "$(where_of "$WAL" backing)")" 123456
}

@test "a killed writer leaves no padding" {
	mount_mapped
	run client direct "$WAL" open=wct commit=123456 route=direct \
		'run=holds "$(stat -c %s "$(where_of "$MNT/db/000007.log" backing)") > 123456"; kill -KILL $PID'
	equal "$status" 137
	direct "$WAL" verify=123456
	eventually ctl_holds '.routes.direct.clients == 0' status
	keigo_remount
	equal "$(stat -c %s "$(where_of "$WAL" backing)")" 123456
}

@test "a synced WAL on a disk survives a power cut" {
	loop_create disk 64M
	config_create "state=$SCRATCH/disk/state"
	config_tier disk
	keigo_mount
	database_create "$MNT/db"
	client direct "$WAL" open=wct commit=50000 route=direct 'run=loop_power_cut disk; keigo_kill' syncs-fail
	loop_remount disk
	keigo_mount
	direct "$WAL" verify=50000
}

@test "keigo.h reaches the route without the preload library, and works anywhere" {
	mount_mapped
	direct "$WAL" open=wctk keigo-commit=300000 route=direct write=100 keigo-commit=100 verify close=keigo verify
	direct "$SCRATCH/000007.log" open=wctk keigo-commit=3000 route=mount close=keigo verify
	client direct "$MNT/journal" tag-thread=wal open=wct commit=3000 route=direct verify
}

@test "other files, and a mount that does not offer the route, are left alone" {
	mount_mapped
	client direct "$WAL" open=wct commit=3000 route=direct close \
		"file=$MNT/db/debug.log" open=wct route=mount commit=3000 route=mount verify
	sed -i 's/^\[keigofs\]$/&\ndirect = no/' "$CONF"
	keigo_remount
	client direct "$WAL" open=wct commit=3000 route=mount tell verify
}
