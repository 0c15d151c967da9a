# Tiers that share their file system with other programs, and what df says of them.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
}

# available DIR: the bytes that df shows as free.
available() {
	df -B1 --output=avail "$1" | tail -n 1
}

has_available() {
	holds "$(available "$1") $2"
}

@test "df leaves out a disk that is read-only" {
	loop_create a 32M
	loop_create b 32M
	config_create
	config_tier a
	config_tier b
	keigo_mount
	has_available "$MNT" '> 40000000'
	keigo_unmount
	mount -o remount,ro "$SCRATCH/b"
	keigo_mount
	has_available "$MNT" "<= $(available "$SCRATCH/a")"
}

@test "a tier without inodes passes new files on, is left out of df, and says why" {
	local n=0
	tmpfs_create fast 64M,nr_inodes=32
	tmpfs_create slow 16M,nr_inodes=1000
	config_create
	config_tier fast 'holds=wal meta other'
	config_tier slow
	keigo_mount
	while touch "$SCRATCH/fast/neighbour-$n" 2>/dev/null; do n=$((n + 1)); done
	kv --keys 100 "$DB" fill flush close verify
	has_available "$MNT" '< 16777216'
	holds "$(df --output=iavail "$MNT" | tail -n 1) < 1000"
	fails_with 'no inodes left' ctl status
	grep -q 'no inodes left' "$SCRATCH/keigofs.log"
	rm "$SCRATCH"/fast/neighbour-*
	eventually has_available "$MNT" '> 60000000'
}

@test "a file system that reports nearly 16 EiB free takes files up to its tier's size" {
	tmpfs_create slow 18446744073709547520
	config_create
	config_tier slow size=1G
	keigo_mount
	engine_directory "$DB"
	exec {table}>"$DB/000001.sst"
	echo 'charged for more than it has' >&"$table"
	head -c 24M /dev/zero >"$MNT/large"
	exec {table}>&-
	has_available "$MNT" '> 1000000000'
}

@test "the cache leaves a twentieth of its own disk free, and a tenth once another program grows there" {
	tmpfs_create fast 100M
	config_create
	config_tier fast holds=none
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	table_create "$DB/000002.sst" 96M
	fails_with 'has room for' ctl promote "$DB/000002.sst"
	table_create "$DB/000001.sst" 89M
	ctl promote "$DB/000001.sst"
	has_available "$SCRATCH/fast" '>= 5 * 1048576'
	rm "$DB/000001.sst"
	eventually tier_holds fast '.cached == 0'
	table_create "$DB/000003.sst" 60M
	ctl promote "$DB/000003.sst"
	has_available "$SCRATCH/fast" '< 42 * 1048576'
	head -c "$(($(available "$SCRATCH/fast") - 2000000))" /dev/zero >"$SCRATCH/fast/neighbour"
	eventually has_available "$SCRATCH/fast" '>= 10 * 1048576'
	intact "$DB/000003.sst"
}

# start_on_disk [SIZE] [ext4|xfs]: a first tier with a file system of its own, which takes every role.
start_on_disk() {
	loop_create fast "${1:-128M}" "${2:-ext4}"
	config_create passthrough=auto
	config_tier fast 'holds=wal meta tables other'
	config_tier slow
	keigo_mount
}

# crowd_out NAME: another program allocates all that is free on the device.
crowd_out() {
	local step at
	for step in 1073741824 67108864 4194304 262144 4096; do
		while at=$(stat -c %s "$SCRATCH/$1/filler" 2>/dev/null || echo 0) &&
			fallocate -o "$at" -l "$step" "$SCRATCH/$1/filler" 2>/dev/null; do :; done
	done
}

# second_wal: opens $DB/000002.log as $wal, after a WAL of 2 MiB.
second_wal() {
	local first
	engine_directory "$DB"
	exec {first}>"$DB/000001.log"
	head -c 2M /dev/zero >&"$first"
	exec {wal}>"$DB/000002.log" {first}>&-
	equal "$(where_of "$DB/000002.log" route)" passthrough
}

# allocates PATH CONDITION: of the bytes that the file takes on its device.
allocates() {
	holds "$(stat -c %b "$(where_of "$1" backing)") * 512 $2"
}

@test "a WAL on passthrough keeps its room when another program fills the disk, and frees the rest at its close" {
	start_on_disk
	second_wal
	equal "$(stat -c %b "$DB/000002.log")" 0
	: >"$DB/000002.log"
	crowd_out fast
	head -c 3M /dev/zero >&"$wal"
	sync "$DB/000002.log"
	keigo_kill_worker
	exec {wal}>&-
	eventually allocates "$DB/000002.log" '< 3200000'
	cmp "$DB/000002.log" <(head -c 3M /dev/zero)
}

@test "a WAL takes passthrough though the one before it was filled only a moment ago" {
	local number last
	start_on_disk
	second_wal
	for number in 3 4 5 6; do
		head -c 1M /dev/zero >&"$wal"
		last=$wal
		exec {wal}>"$DB/00000$number.log" {last}>&-
		equal "$(where_of "$DB/00000$number.log" route)" passthrough
	done
	exec {wal}>&-
}

@test "a WAL that outgrows its room gets more, and keeps what its engine has reserved" {
	start_on_disk 300M xfs
	second_wal
	fallocate --keep-size --length 1M "$DB/000002.log"
	exec {wal}>&-
	eventually allocates "$DB/000002.log" '== 1048576'
	rm -r "$DB"
	second_wal
	# XFS would allocate ahead of a buffered write by itself.
	dd if=/dev/zero of="$DB/000002.log" bs=1M count=8 oflag=direct conv=notrunc status=none
	eventually allocates "$DB/000002.log" '>= 10485760'
	exec {wal}>&-
}

@test "a WAL of unknown size is served, unless its tier can spare a gigabyte" {
	start_on_disk 1500M
	engine_directory "$DB"
	exec {wal}>"$DB/000001.log"
	echo first >&"$wal"
	crowd_out fast
	head -c 4M /dev/zero >&"$wal"
	exec {wal}>&-
	on_tier "$DB/000001.log" slow
}

@test "RocksDB's first WAL takes passthrough, with room for all its column families" {
	start_on_disk 1500M
	kv_in_background db --keys 20000 --memtable 40000000 --families 3 --options allow_fallocate=false "$DB" \
		pause fill close verify
	wal=$(echo "$DB"/*.log)
	equal "$(where_of "$wal" route)" passthrough
	eventually allocates "$wal" '>= 150000000'
	crowd_out fast
	finish db
}

@test "LevelDB's tables get their room before passthrough, and keep only what they fill" {
	local table
	export KEIGOFS_FAULTS=$SCRATCH/faults
	start_on_disk
	fault trace kinds=allocate,write path=.ldb
	kv --leveldb --keys 3000 "$DB" fill compact verify
	equal "$(cut -d ' ' -f 1 "$KEIGOFS_FAULTS.trace" | sort -u)" allocate
	for table in "$DB"/*.ldb; do
		eventually allocates "$table" "< $(stat -c %s "$table") + 16384"
	done
}

@test "a table keeps only what it fills though its worker dies while closing it" {
	local table
	export KEIGOFS_FAULTS=$SCRATCH/faults
	start_on_disk
	fault delay ms=600000 kinds=read path=.ldb
	process_start db kv --leveldb --keys 400 "$DB" fill flush
	eventually fault fired
	table=$(echo "$SCRATCH"/*/objects/*.ldb)
	holds "$(stat -c '%b * %B < %s + 16384' "$table")"
	fault off
	keigo_kill_worker
	process_wait db
}

@test "a truncation or a hole that finds no room on its tier is made on the next" {
	export KEIGOFS_FAULTS=$SCRATCH/faults
	start_on_disk
	random_file "$SCRATCH/plain" 1M
	cp "$SCRATCH/plain" "$MNT/cut"
	cp "$SCRATCH/plain" "$MNT/holed"
	fault enospc kinds=truncate,allocate "path=$SCRATCH/fast/objects"
	truncate -s 5000 "$MNT/cut"
	fallocate --punch-hole --offset 8192 --length 1M "$MNT/holed"
	cmp "$MNT/cut" <(head -c 5000 "$SCRATCH/plain")
	cmp "$MNT/holed" <(head -c 8192 "$SCRATCH/plain" | cat - /dev/zero | head -c 1M)
}

@test "a file that meets a quota goes on below, and df stops counting that tier" {
	export KEIGOFS_FAULTS=$SCRATCH/faults
	tmpfs_create slow 16M
	start_on_disk
	echo before >"$MNT/file"
	fault edquot kinds=write "path=$SCRATCH/fast/objects"
	echo after >>"$MNT/file"
	on_tier "$MNT/file" slow
	has_available "$MNT" '< 16777216'
}

@test "a file that fills the last tier takes the room kept for the WAL before it fails" {
	config_create wal_reserve=7M
	config_tier fast size=8M
	config_tier slow size=4M
	keigo_mount
	dd if=/dev/zero of="$MNT/large" bs=128K count=48 status=none
	on_tier "$MNT/large" fast
}

@test "smaller files make way for one that is too large to spill" {
	config_create wal_reserve=0
	config_tier fast size=8M holds=wal
	config_tier slow size=16M
	keigo_mount
	for i in 1 2 3 4 5; do random_file "$MNT/small-$i" 1M; done
	eventually closed "$MNT/small-5"
	dd if=/dev/zero of="$MNT/large" bs=128K count=112 status=none
	survives_fsck
}

@test "the map leaves a disk that another program has filled, and returns once there is room" {
	loop_create fast 32M
	config_create state=
	config_tier fast
	config_tier slow
	keigo_mount
	mkdir "$MNT/many"
	crowd_out fast
	seq -f "$MNT/many/%0240g" 2500 | xargs mkdir
	[[ -e $SCRATCH/slow/state/map.db && ! -e $SCRATCH/fast/state ]]
	keigo_kill
	rm "$SCRATCH/fast/filler"
	keigo_mount
	[[ -e $SCRATCH/fast/state/map.db && ! -e $SCRATCH/slow/state ]]
	survives_fsck
	equal "$(find "$MNT/many" -mindepth 1 | wc -l)" 2500
}
