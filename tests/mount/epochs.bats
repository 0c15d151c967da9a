#!/usr/bin/env bats
# Devices that are restored from snapshots of different epochs.

load ../lib/keigo
load ../lib/tree
load ../lib/sweep

DEVICES=(fast nvme slow state)

setup() {
	scratch_create
	config_create tier_wait=1h
	config_tier fast holds=wal
	config_tier nvme holds=none
	config_tier slow
	config_section 'rule hot' 'match=/hot*' tier=fast
	keigo_mount
	change old
	keigo_unmount
	snapshot old
}

# change NAME: adds a file to both tiers that keep files.
change() {
	echo "$1" | tee "$MNT/hot-$1" >"$MNT/cold-$1"
	sync "$MNT"/*-"$1" "$MNT"
}

snapshot() {
	mkdir "$SCRATCH/.$1" && cp -a "${DEVICES[@]/#/$SCRATCH/}" "$SCRATCH/.$1"
}

# restore SNAPSHOT DEVICE...
restore() {
	local device
	for device in "${@:2}"; do rm -r "${SCRATCH:?}/$device" && cp -a "$SCRATCH/.$1/$device" "$SCRATCH/"; done
}

# refused TEXT COMMAND...: with nothing written.
refused() {
	local before
	before=$(tree_fingerprint "${DEVICES[@]/#/$SCRATCH/}")
	fails_with "$@"
	equal "$(tree_fingerprint "${DEVICES[@]/#/$SCRATCH/}")" "$before"
}

later_snapshot() {
	keigo_mount
	change "$1"
	keigo_unmount
	snapshot "$1"
}

@test "an older device or map is refused by the daemon and every tool, and the right ones still open" {
	later_snapshot new
	for device in fast slow; do
		restore old $device
		refused "$SCRATCH/$device is from an earlier epoch than the map" keigofs -c "$CONF" "$MNT"
		refused 'earlier epoch' keigoctl fsck -c "$CONF" --repair
		refused 'earlier epoch' keigoctl fsck -c "$CONF" --rebuild
		refused 'earlier epoch' keigoctl export -c "$CONF" / "$SCRATCH/out"
		restore new $device
	done
	restore old state
	refused 'is from a later epoch than the map' keigofs -c "$CONF" "$MNT"
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	equal "$(cat "$MNT"/*)" $'new\nold\nnew\nold'
}

@test "--ignore-mismatch mounts an older device by the map, and later starts need no flag" {
	later_snapshot new
	restore old slow
	keigo_mount -c "$CONF" --ignore-mismatch
	equal "$(cat "$MNT"/{cold-old,hot-old,hot-new} | xargs)" 'old old new'
	fails_with 'Input/output error' cat "$MNT/cold-new"
	fails_with 'cold-new' ctl scrub
	keigo_remount
	equal "$(<"$MNT/cold-old")" old
}

@test "--ignore-mismatch with an older map sets aside the bytes that it does not explain" {
	later_snapshot new
	restore old state
	keigo_mount -c "$CONF" --ignore-mismatch
	change later
	equal "$(cat "$MNT"/* | xargs)" 'later old later old'
	equal "$(cat "$SCRATCH"/{fast,slow}/lost+found/* | xargs)" 'new new'
}

@test "--ignore-mismatch with a rebuild believes the devices" {
	later_snapshot new
	restore old slow
	keigoctl fsck -c "$CONF" --rebuild --ignore-mismatch
	keigo_mount
	equal "$(cd "$MNT" && echo *)" 'cold-old hot-new hot-old'
}

@test "a device from a history that a restore abandoned is refused, and its cache is emptied" {
	later_snapshot abandoned
	restore old fast slow state
	install -d -m 700 "$SCRATCH/nvme/extents"
	echo abandoned >"$SCRATCH/nvme/extents/outdated"
	later_snapshot new
	not test -e "$SCRATCH/nvme/extents/outdated"
	restore abandoned slow
	refused 'epoch than the map' keigofs -c "$CONF" "$MNT"
}

@test "epochs advance while the volume is mounted, on the devices that change" {
	keigo_mount
	fast=$(stamp_of fast) slow=$(stamp_of slow)
	echo new >"$MNT/hot-new"
	eventually stamped_since fast "$fast"
	fast=$(stamp_of fast)
	rm "$MNT/hot-old"
	eventually stamped_since fast "$fast"
	equal "$(stamp_of slow)" "$slow"
	keigo_kill
	restore old fast
	refused 'earlier epoch' keigofs -c "$CONF" "$MNT"
}

@test "a torn stamp gives way to the one before it" {
	# The record that the next write goes over is the earlier one.
	older=$(grep -abo 'keigofs moment [0-9]*' "$SCRATCH/slow/keigofs.moment" | sort -k3n | head -1)
	printf 'keigofs moment 9' | dd of="$SCRATCH/slow/keigofs.moment" bs=1 seek="${older%%:*}" conv=notrunc status=none
	keigoctl fsck -c "$CONF"
	rm "$SCRATCH/slow/keigofs.moment"
	refused 'earlier epoch' keigoctl fsck -c "$CONF"
}
