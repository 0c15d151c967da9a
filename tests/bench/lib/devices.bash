# Loop devices in memory, with or without the limits of `volume`. Each is $SCRATCH/NAME.img, where scratch_destroy finds it.
# shellcheck disable=SC2154 # the keys of SIZE are no variables

# device_attach NAME FILE [OPTION...]: makes a loop device that loop_device NAME knows.
device_attach() {
	local device
	device=$(losetup --find --show "${@:3}" "$2")
	ln -s "$device" "$SCRATCH/$1.img"
	# A loop device starts with megabytes of readahead, where an NVMe disk or a cloud volume has this.
	blockdev --setra 256 "$device"
}

# volume_attach NAME IMAGE LIMIT...: likewise, with the limits that `volume` takes, which apply once $SITE's
# volumes_limit is called. Direct I/O keeps the loop device from caching.
volume_attach() {
	local file=$SCRATCH/$1.file
	: >"$file"
	"$TOOLS/volume" "$2" "$file" "${@:3}" >>"$SCRATCH/$SITE.volumes" 2>>"$SCRATCH/$1.log" 3>&- 4>&-
	device_attach "$1" "$file" --direct-io=on
	# The loop device keeps the file open, so the volume now ends when the device is detached.
	umount -icl "$file"
}

volumes_limit() {
	if [[ -e $SCRATCH/$SITE.volumes ]]; then xargs kill -USR1 <"$SCRATCH/$SITE.volumes"; fi
}

# device_detach NAME
device_detach() {
	local device
	device=$(readlink "$SCRATCH/$1.img")
	# The link goes first: once detached, the device may be someone else's.
	rm "$SCRATCH/$1.img"
	losetup --detach "$device"
	rm -f "$SCRATCH/$1.file"
}

# The MiB of ext4's journal: its default at the full size, and at least the smallest that it can have.
journal_size() {
	echo $((SIZE[fast] > 128 ? SIZE[fast] / 32 : 4))
}

# filesystem_create DEVICE POINT: nothing is left for ext4 to initialise during a measurement.
filesystem_create() {
	mkfs.ext4 -q -F -b 4096 -m 0 -N 8192 -J "size=$(journal_size)" -E nodiscard,lazy_itable_init=0,lazy_journal_init=1 "$1"
	mkdir -p "$2"
	mount "$1" "$2"
	rmdir "$2/lost+found"
}
