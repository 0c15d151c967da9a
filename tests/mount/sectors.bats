# O_DIRECT in sectors of 512 bytes: RocksDB reads as little as on the device alone, and it works on every tier.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct
load ../lib/tables

# start [KEY=VALUE...]: every table is on a loop device with sectors of 512 bytes, and nothing is cached.
start() {
	loop_create slow 400M
	config_create "$@"
	config_tier slow
	keigo_mount
}

# mean_read DIR [PREFIX...]: the bytes in each read of the slow device, while RocksDB makes Gets in DIR.
mean_read() {
	local flags=(--db="$1" --num=3000 --value_size=1024 --compression_type=none --cache_size=0)
	local counts before after
	counts=/sys/block/$(basename "$(loop_device slow)")/stat
	db_bench "${flags[@]}" --benchmarks=fillseq,flush &>"$SCRATCH/db_bench.log" && sync -f "$SCRATCH/slow" || return
	read -ra before <"$counts"
	"${@:2}" db_bench "${flags[@]}" --use_existing_db --use_direct_reads --benchmarks=readrandom \
		--reads=1000 &>"$SCRATCH/db_bench.log" || return
	read -ra after <"$counts"
	holds "${after[0]} - ${before[0]} >= 900" || return
	echo $(((after[2] - before[2]) * 512 / (after[0] - before[0])))
}

# reads_as_little [PREFIX...]
reads_as_little() {
	local plain mounted
	plain=$(mean_read "$SCRATCH/slow/plain")
	mounted=$(mean_read "$MNT/db" "$@")
	holds "$plain < 6000 && $mounted * 100 <= $plain * 105"
}

# loop_of_mount [FINDMNT-OPTION...]
loop_of_mount() {
	findmnt --noheadings --output SOURCE --mountpoint "$MNT" "$@"
}

# loop_is_attached "NAME INODE"
loop_is_attached() {
	losetup --noheadings --raw --output NAME,BACK-INO | grep -qxF "$1"
}

@test "a Get reads no more than on the device alone, mounted and direct" {
	start passthrough=off
	equal "$(findmnt --noheadings --output FSTYPE --mountpoint "$MNT")" fuseblk.keigofs
	reads_as_little
	reads_as_little client
	holds "$(counter direct_reads) >= 900"
}

warns_of_padding() {
	ctl_holds '.notices | any(contains("block_device"))' status
}

@test "status tells of rounded reads while they halve the cache, and not on the direct route" {
	local engine=(kv --keys 2000 --direct-reads "$MNT/db")
	tmpfs_create fast 32M
	config_create passthrough=wal block_device=no
	config_tier fast holds=none
	config_tier slow
	keigo_mount
	kv_in_background db "${engine[@]:1}" fillseq flush read pause
	eventually warns_of_padding
	finish db
	eventually not warns_of_padding
	in_background db keigoctl -m "$MNT" run -- "${engine[@]}" get=0-2000 "mark=$SCRATCH/db.ready" "await=$SCRATCH/db"
	not warns_of_padding
	finish db
}

@test "a mount outlives its worker, is replaced when dead, and takes its loop device with it" {
	local backing
	config_create
	config_tier slow
	keigo_mount
	echo kept >"$MNT/file"
	keigo_kill_worker
	equal "$(<"$MNT/file")" kept
	process_kill_tree "$(keigo_supervisor_pid)"
	process_start keigofs "$KEIGO_BUILD/daemon/keigofs" -f -c "$CONF" "$MNT"
	eventually grep -q kept "$MNT/file"
	equal "$(grep -c " $MNT " /proc/self/mounts)" 1

	# Another test may get the device next, so it is told by its file.
	backing=$(losetup --noheadings --raw --output NAME,BACK-INO "$(loop_of_mount)")
	loop_is_attached "$backing"
	kill "$(keigo_supervisor_pid)"
	process_wait keigofs
	not keigo_mounted
	eventually not loop_is_attached "$backing"
}

@test "a daemon that is killed with its mount namespace ends, and leaves no loop device" {
	local supervisor backing
	config_create
	config_tier slow
	process_start keigofs unshare --mount bash -ec "$(declare -f drop_other_mounts)"'
		drop_other_mounts; exec keigofs -f -c "$CONF" "$MNT"'
	supervisor=$(keigo_supervisor_pid)
	eventually nsenter --mount --target "$supervisor" keigoctl -m "$MNT" status
	backing=$(losetup --noheadings --raw --output NAME,BACK-INO "$(loop_of_mount --task "$supervisor")")
	loop_is_attached "$backing"
	process_kill_tree "$supervisor"
	eventually not loop_is_attached "$backing"
}

# A kernel without CONFIG_BLK_DEV_WRITE_MOUNTED refuses to mount a device that is.
@test "the loop device is not open for writing when it is mounted" {
	config_create
	config_tier slow
	process_start keigofs env "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0" \
		strace -y -o "$SCRATCH/calls" -e trace=openat,close,mount,fsconfig keigofs -f -c "$CONF" "$MNT"
	eventually keigo_mounted
	keigo_unmount
	equal "$(awk '/^openat.*O_RDWR.*= [0-9]+<\/dev\/loop[0-9]/ { writer = $NF; seen = 1 }
		index($0, "close(" writer ")") == 1 { writer = "none" }
		/^(mount|fsconfig)\(.*"\/dev\/loop/ { print seen, writer }' "$SCRATCH/calls")" '1 none'
}

@test "where there are no loop devices the mount is a plain one, also with block_device = yes" {
	config_create block_device=yes
	config_tier slow
	process_start keigofs unshare --mount bash -ec "$(declare -f drop_other_mounts)"'
		drop_other_mounts; mount --bind /dev/null /dev/loop-control; exec keigofs -f -c "$CONF" "$MNT"'
	eventually nsenter --mount --target "$(keigo_supervisor_pid)" keigoctl -m "$MNT" status
	equal "$(loop_of_mount --task "$(keigo_supervisor_pid)")" "$CONF"
	kill "$(keigo_supervisor_pid)"
	process_wait keigofs
}

@test "on the direct route a Get reads as little on a plain mount, and other programs see the mount as it is" {
	start passthrough=off block_device=no
	equal "$(findmnt --noheadings --output FSTYPE --mountpoint "$MNT")" fuse.keigofs
	reads_as_little client
	holds "$(counter direct_reads) >= 900"
	# Perl opens the directory just as RocksDB does.
	equal "$(client perl -MFcntl -e '$^F = 99; sysopen(D, shift, O_DIRECTORY); print((stat D)[0])' "$MNT/db")" \
		"$(stat -c %d "$MNT")"
}

@test "a tier with larger sectors, added later, takes the same transfers on every route" {
	local engine=(--keys 1500 --direct-reads --direct-writes "$MNT/db")
	start passthrough=all
	kv "${engine[@]}" fill flush
	loop_create large 200M ext4 4096
	config_tier large
	ctl reload
	ctl pin "$MNT/db" --to large
	kv "${engine[@]}" verify fill compact verify
	client kv "${engine[@]}" verify fill compact verify

	# Beside an open that has taken passthrough.
	exec {first}>"$MNT/db/999999.log"
	equal "$(where_of "$MNT/db/999999.log" route)" passthrough
	random_file "$SCRATCH/bytes" 1536
	dd if="$SCRATCH/bytes" of="$MNT/db/999999.log" bs=512 oflag=direct conv=notrunc status=none
	dd if="$MNT/db/999999.log" bs=512 iflag=direct status=none | cmp - "$SCRATCH/bytes"
	exec {first}>&-
}
