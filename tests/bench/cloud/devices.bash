# The devices and the memory of a site. Each is called $SITE-SOMETHING below $SCRATCH, so that scratch_destroy finds it.
#
# The images lie on a tmpfs, $SITE-images, whose pages are charged to this script and not to the site's memory cgroup.
# shellcheck disable=SC2154 # the keys of SIZE are no variables

# shellcheck source=../lib/devices.bash
source "$BENCH/lib/devices.bash"

# fast_device_create NAME MIB
fast_device_create() {
	fallocate -l "$2M" "$SCRATCH/$SITE-images/$1"
	device_attach "$1" "$SCRATCH/$SITE-images/$1"
}

# slow_device_create NAME MIB: has no limits until volumes_limit. Direct I/O keeps the loop device from caching.
slow_device_create() {
	local image=$SCRATCH/$SITE-images/$1 file=$SCRATCH/$1.file
	if ((!SIZE[requests])); then
		truncate -s "$2M" "$file"
		device_attach "$1" "$file" --direct-io=on
		return
	fi
	truncate -s "$2M" "$image"
	volume_attach "$1" "$image" "${SIZE[latency]}" "${SIZE[requests]}" "${SIZE[bandwidth]}"
}

# Empties the page cache of the site's file systems, which holds what this script copied outside the memory limit.
filesystems_remount() {
	local point device
	for point in $(scratch_mounts ext4 | grep -F "$SCRATCH/$SITE-"); do
		device=$(findmnt --noheadings --output SOURCE --mountpoint "$point")
		eventually umount "$point"
		mount "$device" "$point"
	done
}

devices_remove() {
	local point link
	for point in $(scratch_mounts ext4 | grep -F "$SCRATCH/$SITE-"); do eventually umount "$point"; done
	for link in "$SCRATCH/$SITE"-*.img; do device_detach "$(basename "$link" .img)"; done
	umount -l "$SCRATCH/$SITE-images"
}

# Prints where the hierarchy with the memory controller is mounted, of either version.
memory_root() {
	awk '$3 == "cgroup" && $4 ~ /(^|,)memory(,|$)/ { v1 = $2 } $3 == "cgroup2" { v2 = $2 } END { print v1 ? v1 : v2 }' \
		/proc/self/mounts | grep . || fail "no cgroup hierarchy is mounted; --set memory=0 runs without a memory limit"
}

memory_group() {
	echo "$(memory_root)/${SCRATCH##*/}-$SITE"
}

# Creates the site's cgroup, and sets the array CONFINED to the words that run a command in it. Swap would be a way
# round the limit, so it gets none.
memory_limit() {
	local group bytes=$((SIZE[fast] * MIB * SIZE[memory] / 100))
	((bytes)) || return 0
	group=$(memory_group)
	echo "$group" >>"$SCRATCH/.memory-groups"
	mkdir "$group"
	if [[ -e $group/memory.max ]]; then
		echo "$bytes" >"$group/memory.max"
		if [[ -e $group/memory.swap.max ]]; then echo 0 >"$group/memory.swap.max"; fi
	elif [[ -e $group/memory.limit_in_bytes ]]; then
		echo "$bytes" >"$group/memory.limit_in_bytes"
		echo 0 >"$group/memory.swappiness"
	else
		fail "${group%/*} does not offer the memory controller; --set memory=0 runs without a memory limit"
	fi
	# shellcheck disable=SC2016,SC2034
	CONFINED=(sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$group")
}

# Prints the file in which the site's cgroup counts its kills.
memory_events() {
	local group
	group=$(memory_group)
	if [[ -e $group/memory.events ]]; then echo "$group/memory.events"; else echo "$group/memory.oom_control"; fi
}

memory_kills_report() {
	if ((SIZE[memory])) && grep -q '^oom_kill [1-9]' "$(memory_events)"; then
		echo "$NAME: the kernel killed a process for lack of memory; --set memory=PERCENT gives it more" >&2
	fi
}

# scratch_destroy, and then the cgroups, which can go only once their processes have.
scene_destroy() {
	local groups=() group result=0
	if [[ -e $SCRATCH/.memory-groups ]]; then mapfile -t groups <"$SCRATCH/.memory-groups"; fi
	scratch_destroy || result=1
	for group in "${groups[@]}"; do
		if [[ -d $group ]]; then PATIENCE=20 eventually rmdir "$group" || result=1; fi
	done
	return "$result"
}
