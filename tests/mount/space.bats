# Tiers that share their file system with other programs, and what df says of them.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
}

teardown() {
	scratch_destroy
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
	head -c 24M /dev/zero >"$MNT/first"
	head -c 24M /dev/zero >"$MNT/second"
	has_available "$MNT" '> 1000000000'
}

@test "the cache's limit leaves a tenth of its disk free, and falls as another program grows" {
	tmpfs_create fast 100M
	config_create
	config_tier fast holds=none
	config_tier slow
	keigo_mount
	tier_holds fast '.cache_limit > 85 * 1048576 and .cache_limit <= 90 * 1048576'
	head -c 50M /dev/zero >"$SCRATCH/fast/neighbour"
	eventually tier_holds fast '.cache_limit <= 40 * 1048576'
	head -c 40M /dev/zero >>"$SCRATCH/fast/neighbour"
	eventually tier_holds fast '.cache_limit > 0 and .cache_limit <= 5 * 1048576'
}
