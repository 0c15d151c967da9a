# What a program can observe of a file, or rely on, is the same on every tier and after every move.

load ../lib/keigo
load ../lib/tables

# start TIER...: each tier is on a file system of the type that it is named after.
start() {
	local tier
	config_create wal_reserve=0
	for tier; do
		case $tier in
		tmpfs) tmpfs_create tmpfs 32M ;;
		ramfs) ramfs_create ramfs ;;
		ext4) loop_create ext4 48M ;;
		xfs) loop_create xfs 300M xfs ;;
		esac
		config_tier "$tier" size=40M
	done
	keigo_mount
}

# move PATH TIER
move() {
	eventually closed "$1" && ctl pin "$1" --to "$2" >/dev/null && eventually on_tier "$1" "$2"
}

# observed PATH. The holes come first: a file system may call a reserved range data once it has been read.
observed() {
	xfs_io -r -c 'seek -a -r 0' "$1" && stat --cached=never -c '%s %b %i %y %z' "$1" && md5sum <"$1"
}

# taken TIER: the room that the one file there has on its device, in KiB.
taken() {
	du -k "$SCRATCH/$1"/objects/*.file | cut -f1
}

@test "every kind of fallocate works on every tier, and gives the bytes and the size of a plain file" {
	local tier file
	start tmpfs ramfs ext4
	random_file "$SCRATCH/bytes" 300K
	for tier in tmpfs ramfs ext4; do
		cp "$SCRATCH/bytes" "$MNT/$tier"
		cp "$SCRATCH/bytes" "$SCRATCH/ext4/plain"
		move "$MNT/$tier" "$tier"
		for file in "$MNT/$tier" "$SCRATCH/ext4/plain"; do
			xfs_io -c 'fzero 1000 70000' -c 'fpunch 100001 90000' -c 'fzero -k 290000 50000' "$file"
			equal "$(stat -c %s "$file")" 307200
			xfs_io -c 'falloc -k 0 1m' -c 'falloc 200000 200000' -c 'fzero 390000 50000' -c 'fpunch 2m 1m' "$file"
		done
		on_tier "$MNT/$tier" "$tier"
		dd if="$MNT/$tier" iflag=direct status=none bs=1M | cmp - "$SCRATCH/ext4/plain"
	done
}

@test "holes, times and reserved space follow a file from tier to tier, also after a remount" {
	local tier before
	start tmpfs ext4 xfs
	xfs_io -f -c 'pwrite 0 64k' -c 'falloc 2m 3m' -c 'pwrite 8m 64k' -c 'falloc -k 12m 4m' "$MNT/file" >/dev/null
	move "$MNT/file" tmpfs
	for tier in ext4 xfs tmpfs xfs remount ext4 tmpfs; do
		if [[ $tier == remount ]]; then keigo_remount && continue; fi
		before=$(observed "$MNT/file")
		move "$MNT/file" "$tier"
		equal "$(observed "$MNT/file")" "$before"
		holds "$(taken "$tier") >= 7296 && $(taken "$tier") <= 7296 + 16"
	done
}

@test "what was reserved before a move can be written when every tier is full" {
	local tier
	start tmpfs ext4
	for tier in ext4 tmpfs; do
		xfs_io -f -c 'falloc 2m 1m' -c 'falloc -k 8m 1m' "$MNT/to-$tier"
		move "$MNT/to-$tier" "$([[ $tier == ext4 ]] && echo tmpfs || echo ext4)"
		move "$MNT/to-$tier" "$tier"
	done
	fill_up "$SCRATCH/tmpfs"
	fill_up "$SCRATCH/ext4"
	for tier in ext4 tmpfs; do
		dd if=/dev/urandom of="$MNT/to-$tier" bs=128K count=8 seek=16 conv=notrunc,fsync status=none
		dd if=/dev/urandom of="$MNT/to-$tier" bs=128K count=8 seek=64 conv=notrunc,fsync status=none
		fails_with 'No space left' dd if=/dev/urandom of="$MNT/to-$tier" bs=1M count=1 seek=5 conv=notrunc
	done
}
