#!/usr/bin/env bats
# Table reads on the direct route, and what a faulty client can do. `direct` without arguments lists its steps.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct

setup() {
	scratch_create
	TABLE=$MNT/db/000009.sst
	WAL=$MNT/db/000007.log
	export TABLE
}

# mount_with_table [SETTING...]: a table of 4 MB and a bit, at home on the tier "mid".
mount_with_table() {
	config_three_tiers "$@"
	keigo_mount
	database_create "$MNT/db"
	direct "$TABLE" open=wct tag=compaction:6 at-once=4000123 close
	ctl pin "$TABLE" --to mid
	ctl wait
	ctl unpin "$TABLE"
}

served_reads() {
	status_of '([.tiers[].reads] | add) - .counters.direct_reads'
}

@test "reads go to the cache or the home, and follow both under the open descriptor" {
	# Counting a table's blocks would renew the grant at a moment of its own choosing.
	mount_with_table block_cache=no
	for flags in r d; do
		client direct "$TABLE" "open=$flags" go-direct prefetch scan look-up=200 \
			'run=ctl promote $TABLE' go-direct scan look-up=200 'run=eventually tier_holds fast ".block_hits > 200"' \
			'run=ctl pin $TABLE --to slow; ctl wait; ctl demote $TABLE --to slow' go-direct \
			'run=ls -l /proc/$PID/fd | grep -q $SCRATCH/slow/' scan \
			'run=ctl pin $TABLE --to mid; ctl wait; ctl unpin $TABLE'
	done
	holds "$(counter direct_reads) > 6000"
	holds "$(served_reads) < 20"
}

# bats test_tags=stress
@test "readers see the right bytes while the table moves and the worker dies" {
	mount_with_table
	client direct "$TABLE" open=d go-direct start \
		'run=for i in 1 2 3; do ctl promote $TABLE; for t in slow fast mid; do ctl pin $TABLE --to $t; ctl wait; done; done' \
		run=keigo_kill_worker go-direct stop go-direct scan
}

# bats test_tags=plain
@test "reads of a table in memory come to make no system call" {
	mount_with_table block_cache=no
	ctl pin "$TABLE" --to fast
	strace -o "$SCRATCH/calls" keigoctl run -- direct "$TABLE" open=d go-direct look-up=1000 close-others look-up=5000
	holds "$(sed '1,/step close-others/d' "$SCRATCH/calls" | grep -cE '^(pread|ioctl|madvise)') == 0"
	contains "$(<"$SCRATCH/calls")" 'step close-others'
}

@test "an idle client lets go of a table that has moved" {
	mount_with_table
	ctl pin "$TABLE" --to fast
	limit=$(($(used_on fast) - 3000000))
	client direct "$TABLE" open=r go-direct scan 'run=ctl pin $TABLE --to slow' route=pending \
		"run=source \$KEIGO_SOURCE/tests/lib/direct.bash; eventually used_below fast $limit" scan
}

@test "a new file takes only what it needs of a cache that a stopped client reads" {
	FAST_SIZE=16M config_three_tiers wal_reserve=0 block_cache=no
	keigo_mount
	database_create "$MNT/db"
	steps=()
	for n in {10..21}; do
		direct "$MNT/db/$n.sst" open=wct tag=compaction:6 at-once=1048576 close
		steps+=("file=$MNT/db/$n.sst" open=d go-direct)
	done
	eventually ctl promote "$MNT"/db/*.sst
	client direct "$TABLE" "${steps[@]}" \
		'run=kill -STOP $PID; trap "kill -CONT $PID" EXIT; direct $MNT/db/30.sst open=wct tag=flush at-once=2500000 close'
	direct "$MNT/db/30.sst" verify=2500000
	holds "$(counter borrowed_bytes) > 0 && $(counter borrowed_bytes) < 8000000"
}

@test "lookups are heat; scans and compactions are not" {
	mount_with_table
	client direct "$TABLE" open=d go-direct scan scan
	client direct "$TABLE" name=rocksdb:low open=d go-direct look-up=2000
	client direct "$TABLE" tag-thread=compaction:3 open=d go-direct look-up=2000
	ctl_holds '[.tiers[] | .lookups + .lookups_below] | add < 20' status
	client direct "$TABLE" open=d go-direct look-up=2000
	eventually ctl_holds '[.tiers[] | .lookups + .lookups_below] | add > 1500' status
	ctl_holds '.[0].heat > 0' where "$TABLE"
}

@test "lookups that the page cache serves are no heat" {
	mount_with_table
	backing=$(where_of "$TABLE" backing)
	client direct "$TABLE" open=r go-direct "run=cat $backing >/dev/null" look-up=2000
	eventually ctl_holds '.counters.direct_reads > 2000' status
	ctl_holds '[.tiers[] | .lookups + .lookups_below] | add < 200' status
}

@test "hot blocks of a table too large to copy are read from the block cache" {
	FAST_SIZE=32M config_three_tiers
	keigo_mount
	database_create "$MNT/db"
	direct "$TABLE" open=wct tag=compaction:6 at-once=40000000 close
	warm() {
		client direct "$TABLE" open=d go-direct look-up=3000,400000 || touch "$SCRATCH/failed"
		tier_holds fast '.block_hits > 1000'
	}
	eventually warm
	not test -e "$SCRATCH/failed"
	client direct "$TABLE" open=r go-direct look-up=3000,800000 scan
}

@test "a table that changes is read as it now is" {
	mount_with_table
	ctl promote "$TABLE"
	client direct "$TABLE" open=r go-direct 'run=truncate -s 10000 $TABLE' scan \
		'run=direct $TABLE seed=5 open=w at-once=50000' seed=5 scan go-direct scan 'run=rm $TABLE' scan
}

@test "a copy that is cut short under a mapping gives way to the original" {
	mount_with_table
	ctl promote "$TABLE"
	client direct "$TABLE" open=d go-direct 'run=truncate -s 4096 $SCRATCH/fast/objects/copy.*' scan
}

@test "the program still dies of a SIGBUS of its own" {
	mount_with_table
	ctl promote "$TABLE"
	run env ASAN_OPTIONS="$ASAN_OPTIONS:handle_sigbus=0" keigoctl run -- direct "$TABLE" open=r go-direct 'run=kill -BUS $PID'
	equal "$status" 135
}

@test "a table survives dup, fork and the reuse of its number" {
	mount_with_table
	client direct "$TABLE" open=r go-direct dup dup=9 dup=fcntl close-others look-up=10 route=direct \
		fork look-up=10 open=r go-direct look-up=10
	for how in '' thread range from stream syscall; do
		client direct "$TABLE" open=r go-direct "close=$how" reuse open=r go-direct
	done
	client direct "$TABLE" open=r go-direct replace
	client direct "$TABLE" open=r go-direct close=unseen reuse
	client direct "$TABLE" open=r go-direct keep-copy close=unseen reuse
}

@test "the library leaves the program most of its descriptors" {
	mount_with_table
	steps=(open=r go-direct)
	for _ in {1..40}; do steps+=(open=r look-up=2); done
	prlimit --nofile=64:64 keigoctl run -- direct "$TABLE" "${steps[@]}"
}

@test "the route needs no privilege" {
	mount_with_table
	chmod 777 "$MNT/db"
	mkdir "$SCRATCH/bin"
	cp "$(command -v direct)" "$KEIGO_BUILD"/client/libkeigo{.so.1,-preload.so} "$SCRATCH/bin"
	setpriv --reuid=65534 --regid=65534 --clear-groups \
		env "LD_LIBRARY_PATH=$SCRATCH/bin" "LD_PRELOAD=$SCRATCH/bin/libkeigo-preload.so" \
		"$SCRATCH/bin/direct" "$TABLE" open=r go-direct scan "file=$WAL" open=wct commit=5000 route=direct verify
}

@test "a grant has no more rights than the descriptor" {
	mount_with_table
	direct "$TABLE" "connect=$MNT" open=r refused=wal obtain=table read-only nonsense
	ctl promote "$TABLE"
	direct "$TABLE" "connect=$MNT" open=r obtain=table read-only
	direct "$TABLE" "connect=$MNT" open=w refused=table refused=wal
	direct "$WAL" "connect=$MNT" open=wct write=10 close open=r refused=wal refused=table
	direct "$TABLE" verify=4000123
}

@test "garbage in shared memory harms no one else" {
	mount_with_table
	direct "$TABLE" "connect=$MNT" open=r obtain=table scribble=1 'run=ctl status' scribble=2 \
		'run=ctl promote $TABLE; keigoctl run -- direct $TABLE open=r go-direct scan' obtain=table scribble=3
	holds "$(counter direct_reads) < 10000"
	for seed in 1 2 3; do
		direct "$WAL" "connect=$MNT" open=wcti obtain=wal "scribble=$seed" \
			"run=holds \$(stat -c %s $WAL) '<' 100000000; cat $WAL >/dev/null; echo >&\$FD || true"
	done
	keigo_remount
	holds "$(stat -c %s "$WAL") < 100000000"
	direct "$TABLE" verify=4000123
}

@test "a stopped client holds nobody up" {
	mount_with_table
	ctl promote "$TABLE"
	client direct "$TABLE" open=r go-direct \
		'run=kill -STOP $PID; trap "kill -CONT $PID" EXIT; ctl demote $TABLE; truncate -s 9999 $TABLE; ctl status' scan
}
