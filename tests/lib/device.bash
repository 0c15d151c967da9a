# Stand-ins for devices. The one called NAME is mounted at $SCRATCH/NAME, where config_tier NAME looks for it.

# tmpfs_create NAME SIZE
tmpfs_create() {
	mkdir -p "$SCRATCH/$1" && mount -t tmpfs -o "size=$2,mode=755" keigo-test "$SCRATCH/$1"
}

# ramfs_create NAME: a file system that refuses O_DIRECT, fallocate and xattrs. It has no size, so give its tier one.
ramfs_create() {
	mkdir -p "$SCRATCH/$1" && mount -t ramfs -o mode=755 keigo-test "$SCRATCH/$1"
}

# loop_create NAME SIZE [ext4|xfs] [SECTOR-SIZE]. The image is sparse; xfs needs 300M.
loop_create() {
	local image=$SCRATCH/$1.img
	mkdir -p "$SCRATCH/$1" && truncate -s "$2" "$image" || return
	# Finding a free device races with other tests.
	PATIENCE=10 eventually losetup --find --sector-size "${4:-512}" "$image" || return
	loop_format "$1" "${3:-ext4}"
}

# loop_format NAME ext4|xfs: mounts a blank file system on the test's loop device, which is not mounted.
loop_format() {
	local device
	device=$(loop_device "$1") || return
	case $2 in
	ext4) mkfs.ext4 -q -F -b 4096 -m 0 -E nodiscard,lazy_itable_init=1,lazy_journal_init=1 "$device" ;;
	xfs) mkfs.xfs -q -f -K "$device" ;;
	*) fail "loop_format: unknown file system $2" ;;
	esac || return
	mount "$device" "$SCRATCH/$1" && rm -rf "$SCRATCH/$1/lost+found"
}

# flaky_create NAME: an ext4 on a loop device whose image lies on a tmpfs, as a thin volume does in its pool.
# Labels fit in its inodes: in a new block, one would be lost too, and ext4 would go read-only.
flaky_create() {
	local image=$SCRATCH/$1.pool/image
	tmpfs_create "$1.pool" 48M && mkdir -p "$SCRATCH/$1" && truncate -s 32M "$image" &&
		mkfs.ext4 -q -b 4096 -m 0 -I 1024 -N 1024 -E lazy_itable_init=0 "$image" && fallocate -l 32M "$image" || return
	PATIENCE=10 eventually mount -o loop "$image" "$SCRATCH/$1" && rm -rf "$SCRATCH/$1/lost+found"
}

# flaky_break NAME: the pool is full, so the device fails each write to a block that is free now.
flaky_break() {
	sync -f "$SCRATCH/$1" && fstrim "$SCRATCH/$1" && fill_up "$SCRATCH/$1.pool"
}

# flaky_mend NAME: lets the kernel write back, and so lose, what it still holds; then the device works again.
flaky_mend() {
	sync -f "$SCRATCH/$1" 2>/dev/null || true
	rm "$SCRATCH/$1.pool/filler"
}

# flaky_forget NAME: the page cache lets go of that tier's files, as it does when memory is short.
flaky_forget() {
	find "$SCRATCH/$1/objects" -type f -exec dd if={} iflag=nocache count=0 status=none \;
}

# shaky_create NAME SIZE [ext4|xfs]: a loop device over a drive with a volatile write cache (tests/tools/shaky-disk.c).
# The drive's mount is detached at once, and ends with the loop device.
shaky_create() {
	local base=$SCRATCH/$1 device
	mkdir -p "$base" && truncate -s "$2" "$base.medium" && : >"$base.drive" && mkfifo "$base".{orders,answers} &&
		shaky-disk "$base".{medium,drive,orders,answers} 3>&- 4>&- || return
	PATIENCE=10 eventually losetup --find "$base.drive" || return
	device=$(losetup --noheadings --output NAME --associated "$base.drive") || return
	ln -s "$device" "$base.img" && umount -icl "$base.drive" && loop_format "$1" "${3:-ext4}"
}

# shaky_order NAME hold|cut|on: prints the answer.
shaky_order() {
	printf %s "$2" >"$SCRATCH/$1.orders" && cat "$SCRATCH/$1.answers"
}

# shaky_restart NAME: after a cut.
shaky_restart() {
	loop_unmount "$1" && shaky_order "$1" on >/dev/null && loop_mount "$1"
}

# loop_device NAME: prints /dev/loopN.
loop_device() {
	readlink "$SCRATCH/$1.img" | grep ^/dev/loop ||
		losetup --noheadings --output NAME --associated "$SCRATCH/$1.img" | grep .
}

# loop_reads NAME: prints how many reads the device has completed.
loop_reads() {
	local device
	device=$(loop_device "$1") && awk '{ print $1 }' "/sys/block/${device##*/}/stat"
}

# loop_power_cut NAME: drops whatever was not synced. The shutdown ioctl stops whichever file system holds the path,
# so this refuses any path that is not the mount point of the test's own loop device.
loop_power_cut() {
	local device
	device=$(loop_device "$1") || return
	equal "$(findmnt --noheadings --output SOURCE --mountpoint "$SCRATCH/$1")" "$device" || return
	power-cut "$device" "$SCRATCH/$1"
}

# loop_unmount NAME
loop_unmount() {
	local device
	device=$(loop_device "$1") && eventually umount "$SCRATCH/$1" || return
	# While another mount namespace has a copy of the mount, a stopped file system lives on and would be used again.
	eventually not compgen -G "/sys/fs/*/${device##*/}"
}

# loop_mount NAME
loop_mount() {
	mount "$(loop_device "$1")" "$SCRATCH/$1"
}

# loop_remount NAME: replays the journal after a power cut, and empties the page cache.
loop_remount() {
	loop_unmount "$1" && loop_mount "$1"
}

loop_detach_all() {
	local image device
	for image in "$SCRATCH"/*.img; do
		[[ -e $image ]] || continue
		for device in $(loop_device "$(basename "$image" .img)"); do
			losetup --detach "$device" || return
		done
	done
}

# fill_up DIR: takes all free space of one of the test's own file systems with the file DIR/filler.
fill_up() {
	[[ $(findmnt --noheadings --output TARGET --target "$1") == "$SCRATCH"/* &&
		$(stat -f -c %T "$1") != ramfs ]] || fail "$1 is not on a bounded file system of this test" || return
	fails_with 'No space left' dd if=/dev/zero of="$1/filler" bs=64K oflag=append conv=notrunc
}

# Prints the path of the test's cgroup, which exists once throttle_set has run.
throttle_group() {
	local root
	root=$(awk '$3 == "cgroup" && $4 ~ /blkio/ { v1 = $2 } $3 == "cgroup2" { v2 = $2 }
		END { print v1 ? v1 : v2 }' /proc/self/mounts)
	echo "$root/${SCRATCH##*/}"
}

# throttle_set NAME riops|wiops|rbps|wbps LIMIT: limits a loop device for `throttled` commands and for daemons mounted
# from now on; 0 lifts the limit. Version 1 cgroups throttle direct and synchronous I/O only.
throttle_set() {
	local -A files=([riops]=read_iops [wiops]=write_iops [rbps]=read_bps [wbps]=write_bps)
	local group device number
	group=$(throttle_group) && device=$(loop_device "$1") || return
	number=$(<"/sys/block/${device##*/}/dev")
	mkdir -p "$group" || return
	echo "$1 $2" >>"$SCRATCH/.throttles"
	if [[ -e $group/io.max ]]; then
		echo "$number $2=${3/#0/max}" >"$group/io.max"
	elif [[ -e $group/blkio.throttle.read_bps_device ]]; then
		echo "$number $3" >"$group/blkio.throttle.${files[$2]}_device"
	else
		fail "${group%/*} offers neither the blkio nor the io controller"
	fi
}

# Sets the array THROTTLED to the words that run a command in the test's cgroup, if there is one.
throttle_prefix() {
	THROTTLED=()
	# shellcheck disable=SC2016
	if [[ -e $SCRATCH/.throttles ]]; then
		THROTTLED=(sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$(throttle_group)")
	fi
}

# throttled COMMAND...
throttled() {
	throttle_prefix
	"${THROTTLED[@]}" "$@"
}

# Lifts every limit.
throttle_lift() {
	local name kind
	[[ -e $SCRATCH/.throttles ]] || return 0
	while read -r name kind; do throttle_set "$name" "$kind" 0 || true; done <<<"$(sort -u "$SCRATCH/.throttles")"
}

throttle_destroy() {
	[[ ! -e $SCRATCH/.throttles ]] || PATIENCE=20 eventually rmdir "$(throttle_group)"
}

# memory_group SIZE: a memory cgroup of the test's own, for `in_memory_group` commands.
memory_group() {
	local root
	root=$(awk '$3 == "cgroup" && $4 ~ /memory/ { v1 = $2 } $3 == "cgroup2" { v2 = $2 }
		END { print v1 ? v1 : v2 }' /proc/self/mounts)
	mkdir "$root/${SCRATCH##*/}.memory" && echo "$root/${SCRATCH##*/}.memory" >"$SCRATCH/.memory" || return
	echo "$1" >"$(find "$(<"$SCRATCH/.memory")" -name memory.max -o -name memory.limit_in_bytes)"
}

# Sets the array IN_MEMORY_GROUP to the words that run a command in that group.
memory_group_prefix() {
	# shellcheck disable=SC2016
	IN_MEMORY_GROUP=(sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$(<"$SCRATCH/.memory")")
}

in_memory_group() {
	memory_group_prefix
	"${IN_MEMORY_GROUP[@]}" "$@"
}

memory_group_destroy() {
	[[ ! -e $SCRATCH/.memory ]] || PATIENCE=20 eventually rmdir "$(<"$SCRATCH/.memory")"
}
