#!/usr/bin/env bats
# A tier with "holds = none", whose disk may be blank, missing, late or someone else's at any start.

load ../lib/keigo
load ../lib/tree
load ../lib/sweep

# cached_volume [KEY=VALUE...]: a tree on "slow", with $table copied to "nvme", whose keys these are.
cached_volume() {
	config_create state= tier_wait=1h
	config_tier nvme holds=none "$@"
	config_tier slow
	keigo_mount
	fill_volume
}

fill_volume() {
	tree_create "$MNT"
	table=$MNT/db/000007.sst
	expected=$(tree_describe "$MNT")
	cache_works
	keigo_unmount
}

cache_works() {
	eventually ctl_holds .healthy status
	eventually ctl promote "$table" --to nvme
	tier_holds nvme '.cached > 0 and .used == 0 and .loss.harmless'
	tree_is "$MNT" "$expected"
}

# mounts_without CAUSE [DIRECTORY]: and neither the daemon nor a tool writes to the directory.
mounts_without() {
	local before directory=${2:-$SCRATCH/nvme}
	before=$(tree_fingerprint "$directory")
	contains "$(keigoctl fsck -c "$CONF" --rebuild)" "$1"
	keigo_mount
	fails_with "$1" ctl --json status
	tree_is "$MNT" "$expected"
	equal "$(tree_fingerprint "$directory")" "$before"
}

@test "a cache gets no file, map or label, whatever asks for it and however full the rest is" {
	config_create state=
	config_tier fast size=4M
	config_tier nvme holds=none size=1G
	config_tier slow size=8M
	config_section 'rule all' 'match=*.log' tier=nvme
	keigo_mount
	holds "$(stat -f -c '%b * %S' "$MNT") <= 12 << 20"
	mkdir "$MNT/db"
	echo record >"$MNT/db/000003.log"
	fails_with 'cached copies only' ctl pin "$MNT/db" --to nvme
	fill() { for n in {10..30}; do dd if=/dev/zero of="$MNT/db/0000$n.sst" bs=1M count=1 conv=fsync || return; done; }
	fails_with 'No space left' fill
	tier_holds nvme '.cache_only and .loss == {harmless: true, files: 0, bytes: 0, map: false, labels: false}'
	tier_holds fast '.loss | .map and .labels and (.harmless | not)'
	tier_holds slow '.loss | .files > 0 and .bytes > 1000000 and (.map | not)'
	contains "$(ctl status || true)" 'its loss would cost only speed'
	keigo_unmount
	equal "$(find "$SCRATCH"/nvme/{labels,objects} "$SCRATCH/nvme/state" -type f ! -name 'copy.*' 2>/dev/null)" ''
}

# bats test_tags=stress
@test "a cache disk that comes back blank is used again, and the bare mount point of a missing one is not" {
	loop_create nvme 32M
	cached_volume "path=$SCRATCH/nvme/keigo"
	loop_unmount nvme
	rm -r "$SCRATCH/slow/state"
	mounts_without 'is not mounted'
	loop_format nvme ext4
	cache_works
	keigo_unmount

	loop_unmount nvme
	loop_format nvme ext4
	keigo_mount
	tier_holds nvme '.absent == false'
	cache_works
}

@test "each device of a cache comes and goes by itself, and one that missed anything is emptied" {
	tmpfs_create nvme 16M
	tmpfs_create second 16M
	config_create state=
	config_tier fast holds=wal
	config_tier nvme holds=none
	echo "path = $SCRATCH/second" >>"$CONF"
	config_tier slow
	keigo_mount
	fill_volume
	mkdir -p "$SCRATCH/second/extents"
	echo old >"$SCRATCH/second/extents/outdated"
	mkdir "$SCRATCH/away"
	mount --bind "$SCRATCH/second" "$SCRATCH/away"
	umount "$SCRATCH/second"
	keigo_mount
	tier_holds nvme '.absent_devices == 1 and (.devices | length) == 1'
	keigo_kill_worker
	tier_holds nvme '.absent_devices == 1'
	equal "$(ls -A "$SCRATCH/second")" ''
	mount --bind "$SCRATCH/away" "$SCRATCH/second"
	cache_works
	tier_holds nvme '(.devices | length) == 2'
	not test -e "$SCRATCH/second/extents/outdated"
}

@test "someone else's files, volume or format on a cache are left alone until they go" {
	cached_volume
	wipe nvme
	mkdir "$SCRATCH/nvme/objects"
	echo precious >"$SCRATCH/nvme/objects/theirs"
	mounts_without "someone else's files"
	wipe nvme
	cache_works
	keigo_unmount

	sed -i 's/^format .*/format 99/' "$SCRATCH/nvme/keigofs.tier"
	mounts_without 'another keigofs'
	keigo_unmount

	wipe nvme
	mkdir "$SCRATCH/mnt2"
	MNT=$SCRATCH/mnt2 keigo_mount --tier "nvme=$SCRATCH/nvme"
	MNT=$SCRATCH/mnt2 keigo_unmount
	mounts_without 'another volume'
}

@test "a cache from the command line tells its own unmounted tiers from those of a new volume" {
	mkdir "$SCRATCH"/{nvme,slow,other}
	fails_with 'a cache needs a --tier' keigofs --cache "nvme=$SCRATCH/nvme" "$MNT"
	fails_with 'both --tier and --cache' keigofs --cache "a=$SCRATCH/nvme" --tier "a=$SCRATCH/slow" "$MNT"
	tiers=(--cache "nvme=$SCRATCH/nvme:16M" --tier "slow=$SCRATCH/slow")
	keigo_mount "${tiers[@]}"
	fill_volume
	keigoctl fsck "${tiers[@]}"

	mv "$SCRATCH/slow" "$SCRATCH/away" && mkdir "$SCRATCH/slow"
	fails_with 'is its device mounted?' keigoctl import "${tiers[@]}" "$SCRATCH/other" /new
	equal "$(ls -A "$SCRATCH/slow")" ''
	keigo_mount --cache "nvme=$SCRATCH/nvme" --tier "slow=$SCRATCH/other"
	fails_with 'another volume' ctl --json status
}

@test "import and export need no cache, and put nothing on one" {
	tmpfs_create nvme 16M
	cached_volume
	tree_create "$SCRATCH/source"
	umount "$SCRATCH/nvme"
	keigoctl import -c "$CONF" --copy "$SCRATCH/source" /first
	equal "$(ls -A "$SCRATCH/nvme")" ''
	tmpfs_create nvme 16M
	keigoctl import -c "$CONF" --copy "$SCRATCH/source" /second
	umount "$SCRATCH/nvme"
	for name in first second; do
		keigoctl export -c "$CONF" "/$name" "$SCRATCH/$name"
		tree_is "$SCRATCH/$name" "$(tree_describe "$SCRATCH/source")"
	done
	equal "$(ls -A "$SCRATCH/nvme")" ''
}

@test "a reload makes a cache of the tier with the map, once there is room, and a home of it again" {
	config_create "state=$SCRATCH/nvme/map"
	config_tier nvme holds=other
	config_tier slow size=1M
	keigo_mount
	tree_create "$MNT"
	random_file "$MNT/large" 2M
	ctl pin "$MNT/large" --to nvme
	exec {open}>>"$MNT/open"
	echo before >&"$open"
	sed -i 's/^holds = other/holds = none/' "$CONF"
	ctl reload
	echo after >&"$open"
	ctl_holds ".state == \"$SCRATCH/slow/state\" and (.problems | any(test(\"only copy\")))" status

	sed -i 's/^size = 1M/size = 1G/' "$CONF"
	ctl reload
	eventually ctl_holds .healthy status
	exec {open}>&-
	equal "$(<"$MNT/open")" $'before\nafter'
	table=$MNT/db/000007.sst expected=$(tree_describe "$MNT")
	keigo_unmount
	not test -e "$SCRATCH/nvme/map"
	wipe nvme
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	cache_works

	sed -i 's/^holds = none/holds = other/' "$CONF"
	ctl reload
	echo kept >"$MNT/kept"
	on_tier "$MNT/kept" nvme
	keigo_unmount
	wipe nvme
	fails_with '--lose-tier nvme' keigoctl fsck -c "$CONF"
}

@test "with holds = none on every tier, the last one keeps the files" {
	config_create state=
	config_tier nvme holds=none
	config_tier slow holds=none
	keigo_mount
	ctl_holds '.notices | any(test("\"slow\" keeps files"))' status
	fill_volume
}

@test "the systemd generator orders a volume after its tiers, but not after its cache" {
	mkdir "$SCRATCH"/{etc,units}
	sed "s|@bindir@|$KEIGO_BUILD/daemon|; s|/etc/keigofs|$SCRATCH/etc|" "$KEIGO_SOURCE/etc/keigofs-generator.in" \
		>"$SCRATCH/generator"
	printf '[tier a]\npath = /nvme/k\nholds = none\n[tier b]\npath = /ebs/k\n' >"$SCRATCH/etc/db.conf"
	printf '[tier a]\npath = /nvme/k\nholds = none\n' >"$SCRATCH/etc/lone.conf"
	bash "$SCRATCH/generator" "$SCRATCH/units"
	equal "$(tail -1 "$SCRATCH/units/keigofs@db.service.d/tiers.conf")" 'After=ebs-k.mount ebs.mount'
	equal "$(tail -1 "$SCRATCH/units/keigofs@lone.service.d/tiers.conf")" 'After=nvme-k.mount nvme.mount'
}

# bats test_tags=plain
@test "faults while a cache arrives, and while a tier becomes one" {
	tmpfs_create fast 64M
	mkdir "$SCRATCH"/{mid,slow,state}
	faults_enable
	SWEEP_ROUNDS=${SWEEP_ROUNDS:-2} sweep cache_arrival kill worker
	SWEEP_ROUNDS=${SWEEP_ROUNDS:-4} sweep cache_conversion kill worker eio enospc
}
