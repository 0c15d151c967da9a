# Mounts that cannot keep files are refused as tiers, and a volume that already has one can leave it.

load ../lib/keigo

setup() {
	scratch_create
	mkdir "$SCRATCH"/{bucket,far}
}

# rclone_mount [OPTION...]: shows the local directory "bucket" at "far".
rclone_mount() {
	process_start rclone rclone --config /dev/null mount --cache-dir "$SCRATCH/rclone-cache" "$@" \
		":local:$SCRATCH/bucket" "$SCRATCH/far"
	eventually mountpoint -q "$SCRATCH/far"
}

# refused TEXT: the start fails with that cause, and has written nothing.
refused() {
	fails_with "$1" timeout 60 keigofs -f -c "$CONF" "$MNT" &&
		equal "$(find "$SCRATCH"/{fast,far,state} -mindepth 1)" ''
}

@test "an rclone mount is refused for a new volume, for its map, and as an added tier" {
	rclone_mount --vfs-cache-mode writes
	config_create
	config_tier fast
	config_section 'tier far' "path=$SCRATCH/far/db"
	refused "rclone's fsync uploads nothing"
	config_create "state=$SCRATCH/far/state"
	config_tier fast
	refused "cannot keep the map: rclone's fsync"

	config_create
	config_tier fast
	keigo_mount
	fails_with "rclone's fsync" ctl tier add "far=$SCRATCH/far/db"
	config_section 'tier far' "path=$SCRATCH/far"
	fails_with "rclone's fsync" ctl reload
	ctl_holds '.tiers | length == 1' status
}

@test "a volume that has a tier on rclone mounts, sends nothing there, and can take its files off it" {
	config_create
	config_tier fast
	config_section 'tier far' "path=$SCRATCH/far/db"
	keigo_mount
	random_file "$SCRATCH/original" 1M
	cp "$SCRATCH/original" "$MNT/old"
	on_tier "$MNT/old" far
	keigo_unmount
	mv "$SCRATCH/far/db" "$SCRATCH/bucket"
	rclone_mount
	keigoctl export -c "$CONF" / "$SCRATCH/exported"
	cmp "$SCRATCH/original" "$SCRATCH/exported/old"

	keigo_mount
	fails_with "rclone's fsync" ctl status
	echo new >"$MNT/new"
	on_tier "$MNT/new" fast
	ctl tier remove far
	ctl status
	cmp "$SCRATCH/original" "$MNT/old"
}

@test "a FUSE file system is taken as a tier only if each call works on it" {
	local kind
	MNT=$SCRATCH/far CONF=$SCRATCH/far.conf keigo_mount --tier "disk=$SCRATCH/bucket"
	export KEIGOFS_FAULTS=$SCRATCH/faults
	config_create
	config_tier fast
	config_tier far
	for kind in create rename truncate; do
		fault eperm "kinds=$kind" "path=$SCRATCH/far"
		refused "cannot keep files: its file system cannot $kind a file"
	done
	fault off
	keigo_mount
	ctl status
	keigo_unmount
}
