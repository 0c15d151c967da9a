#!/usr/bin/env bats
# No empty volume by accident: not in the bare mount points of absent disks, and not on some of its tiers only.

load ../lib/keigo

setup() {
	scratch_create
	config_create state= tier_wait=0
	config_section 'tier fast' "path=$SCRATCH/fast/keigo"
	config_section 'tier slow' "path=$SCRATCH/slow/keigo"
}

# The disks' contents stay in $SCRATCH/NAME.disk while they are not mounted.
disks_create() {
	tmpfs_create fast.disk 32M && tmpfs_create slow.disk 32M && mkdir "$SCRATCH"/{fast,slow} && disks_mount
}

disks_mount() {
	mount --bind "$SCRATCH"/fast{.disk,} && mount --bind "$SCRATCH"/slow{.disk,}
}

disks_unmount() {
	umount "$SCRATCH"/{fast,slow}
}

volume_create() {
	keigo_mount "$@" && echo precious >"$MNT/CURRENT" && keigo_unmount
}

# is_refused COMMAND...: with both tiers named, and nothing written.
is_refused() {
	fails_with "tier \"fast\" ($SCRATCH/fast/keigo), tier \"slow\" ($SCRATCH/slow/keigo) are not mounted" "$@" &&
		equal "$(find "$SCRATCH"/{fast,slow} -mindepth 1)" ''
}

@test "with every disk absent the start is refused, by either record, and waits for disks that are late" {
	disks_create
	volume_create --accept-loss --tier "fast=$SCRATCH/fast/keigo" --tier "slow=$SCRATCH/slow/keigo"
	disks_unmount
	mkdir "$SCRATCH"/{elsewhere,source}
	is_refused keigofs -c "$CONF" "$SCRATCH/elsewhere"
	is_refused keigoctl import -c "$CONF" "$SCRATCH/source" /db
	XDG_STATE_HOME=$SCRATCH/none is_refused keigofs -c "$CONF" "$MNT"

	sed -i 's/^tier_wait.*/tier_wait = 100s/' "$CONF"
	process_start keigofs keigofs -f -c "$CONF" "$MNT"
	eventually grep -q 'waiting up to' "$SCRATCH/keigofs.log"
	disks_mount
	eventually grep -q precious "$MNT/CURRENT"
}

@test "a container that is given the bare mount points is refused too" {
	disks_create
	volume_create
	disks_unmount
	mkdir -p "$SCRATCH"/host/{fast,slow}
	mount --bind "$SCRATCH"/{host/,}fast
	mount --bind "$SCRATCH"/{host/,}slow
	is_refused keigofs -c "$CONF" "$MNT"
}

@test "a first start is refused while fstab lists disks that are not mounted" {
	mkdir "$SCRATCH"/{fast,slow,etc}
	printf 'LABEL=%s %s ext4 nofail 0 0\n' fast "$SCRATCH/fast/" slow "$SCRATCH/slow" >"$SCRATCH/etc/fstab"
	# shellcheck disable=SC2016
	is_refused unshare --mount bash -ec "$(declare -f drop_other_mounts)"'
		drop_other_mounts; mount --bind "$SCRATCH/etc" /etc; exec timeout 60 keigofs -f -c "$CONF" "$MNT"'
}

@test "wiped disks make a new volume unasked, and bare mount points when told, which then passes for no other" {
	disks_create
	volume_create
	rm -r "$SCRATCH"/{fast,slow}/keigo
	volume_create
	disks_unmount
	keigo_mount -c "$CONF" --ignore-unmounted
	keigo_remount
	equal "$(ls -A "$MNT")" ''
	keigo_unmount

	disks_mount
	keigo_mount
	equal "$(<"$MNT/CURRENT")" precious
	keigo_unmount
	disks_unmount
	fails_with 'are not mounted' keigofs -c "$CONF" "$MNT"
}

@test "an unusable tier makes no volume, and leaves nothing behind" {
	local tier
	mkdir "$SCRATCH"/{tiers,tiers/empty,occupied}
	touch "$SCRATCH/occupied/file"
	tmpfs_create read-only 1M
	mount -o remount,ro "$SCRATCH/read-only"
	tmpfs_create full 1M
	mkdir "$SCRATCH/full/keigo"
	fill_up "$SCRATCH/full"
	for tier in --{tier,cache}=x={/dev/null,/proc/keigo,"$SCRATCH"/{occupied,read-only,read-only/keigo,full/keigo}}; do
		fails_with 'tier "x"' keigofs --tier "a=$SCRATCH/tiers/empty" --tier "b=$SCRATCH/tiers/absent" "$tier" \
			--tier "c=$SCRATCH/tiers/last" "$MNT"
		equal "$(find "$SCRATCH"/{tiers,full/keigo} -mindepth 1)" "$SCRATCH/tiers/empty"
	done
}
