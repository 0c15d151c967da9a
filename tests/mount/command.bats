#!/usr/bin/env bats
# Starting and stopping keigofs: its command line, its refusals, mount(8), and a user without privileges.

load ../lib/keigo

setup() {
	scratch_create
	config_create
	config_tier one
}

# For daemons that have left the test's processes.
track_daemon() {
	process_track "$(ps -o ppid= -p "$(keigo_worker_pid)" | tr -d ' ')"
}

unmount_and_wait() {
	local worker
	worker=$(keigo_worker_pid)
	umount "$MNT"
	eventually process_gone "$worker"
}

@test "wrong usage exits with 2 and says what is wrong" {
	local words
	for words in '' "-c $CONF --tier a=/a $MNT" '--tier a=/a' "-c $CONF $MNT extra" '--bogus' '-c' "-o bogus -c $CONF $MNT"; do
		# shellcheck disable=SC2086
		run keigofs $words
		equal "$status" 2
		contains "$output" 'see keigofs --help'
	done
	contains "$(keigofs --help)" 'Examples:'
}

@test "--check prints settings that read back, and writes nothing" {
	keigofs --check -c "$CONF" >"$SCRATCH/printed.conf"
	keigofs --check -c <(cat "$SCRATCH/printed.conf") | cmp - "$SCRATCH/printed.conf"
	equal "$(find "$SCRATCH/one" "$SCRATCH/state" -mindepth 1)" ''
	fails_with 'Is a directory' keigofs --check -c "$SCRATCH"
	fails_with 'larger than the limit' keigofs --check -c /dev/zero
}

@test "the example configuration is valid" {
	contains "$(keigofs --check -c "$KEIGO_SOURCE/etc/example.conf")" 'mountpoint = /srv/db'
}

@test "in the background it returns with the mount ready, and can start again right after umount" {
	local round
	cd "$SCRATCH"
	for round in 1 2 3; do
		# The substitution ends only once the daemon has let go of its output.
		said=$(keigofs --tier one=one:1G --state state --accept-loss mnt 2>&1) || fail "$said"
		track_daemon
		echo "$round" >>mnt/file
		((round == 3)) || umount mnt
	done
	equal "$(xargs <mnt/file)" '1 2 3'
	unmount_and_wait
}

@test "keigoctl reaches a new mount that gets the device number of one whose daemon is still stopping" {
	local worker
	mkdir "$SCRATCH"/{second,other}
	config_create block_device=no
	config_tier one
	keigo_mount
	worker=$(keigo_worker_pid)
	kill -STOP "$worker"
	umount -icl "$MNT"
	config_create block_device=no state=
	config_tier other
	MNT=$SCRATCH/second keigo_mount
	MNT=$SCRATCH/second ctl_holds '.tiers[0].name == "other"' status
	kill -CONT "$worker"
	process_wait keigofs
}

@test "a refusal reaches the terminal, with nothing mounted" {
	rmdir "$SCRATCH/one"
	touch "$SCRATCH/one"
	run keigofs -c "$CONF" "$MNT"
	equal "$status" 1
	contains "$output" 'tier "one"'
	not keigo_mounted
}

@test "unfit mount points are refused" {
	ln -s mnt "$SCRATCH/link"
	mkdir "$MNT/tier" "$SCRATCH/one/inside"
	fails_with 'overlaps the mount point' keigofs --tier "a=$SCRATCH/link/tier" "$MNT"
	fails_with 'overlaps the mount point' keigofs -c "$CONF" "$SCRATCH/one/inside"
	fails_with 'would hide' keigofs --tier "a=$SCRATCH/one" --state "$MNT/state" "$MNT"
	fails_with 'Not a directory' keigofs -c "$CONF" "$CONF"
	fails_with 'mount point is missing' keigofs -c "$CONF"
	rmdir "$SCRATCH/one/inside"

	keigo_mount
	contains "$(<"$SCRATCH/keigofs.log")" 'the mount hides "tier"'
	fails_with 'already mounted' keigofs -c "$CONF" "$MNT"
	touch "$MNT/unharmed"
}

@test "SIGTERM and SIGINT unmount and stop cleanly" {
	local signal
	for signal in TERM INT; do
		keigo_mount
		echo "$signal" >>"$MNT/file"
		kill "-$signal" "$(keigo_supervisor_pid)"
		process_wait keigofs
		not keigo_mounted
	done
	keigo_mount
	equal "$(xargs <"$MNT/file")" 'TERM INT'
}

@test "it takes the arguments of mount(8) as its helper" {
	ln -s "$KEIGO_BUILD/daemon/keigofs" "$SCRATCH/mount.fuse.keigofs"
	"$SCRATCH/mount.fuse.keigofs" "$CONF" "$MNT" -f -o rw >/dev/null
	not keigo_mounted
	"$SCRATCH/mount.fuse.keigofs" "$CONF" "$MNT" -n -o rw,noexec,suid,nofail,x-systemd.automount
	track_daemon
	contains "$(findmnt -nro FSTYPE,OPTIONS "$MNT")" "fuseblk.keigofs rw,nosuid,nodev,noexec"
	unmount_and_wait
}

@test "mount -a may ask again for a volume that is mounted, but not for another in its place" {
	keigo_mount
	keigofs "$CONF" "$MNT" -o rw,nofail
	equal "$(grep -cF " $MNT " /proc/self/mounts)" 1
	CONF=$SCRATCH/other.conf config_tier other
	fails_with 'already mounted' keigofs "$SCRATCH/other.conf" "$MNT" -o rw,nofail
}

@test "keigoctl finds a mount by its configuration, as the unit's reload does" {
	keigo_mount
	keigoctl -m "$CONF" reload
	echo 'szie = 1G' >>"$CONF"
	fails_with 'did you mean' keigoctl -m "$CONF" reload
}

@test "the descriptor limit is raised to the hard one" {
	# shellcheck disable=SC2034
	KEIGO_WRAPPER=(prlimit --nofile=256:4096)
	keigo_mount
	equal "$(prlimit --pid "$(keigo_worker_pid)" --nofile --noheadings --raw --output SOFT)" 4096
}

@test "passthrough works on a tier that is an overlay" {
	tmpfs_create layers 32M
	mkdir "$SCRATCH"/layers/{lower,upper,work}
	mount -t overlay -o "lowerdir=$SCRATCH/layers/lower,upperdir=$SCRATCH/layers/upper,workdir=$SCRATCH/layers/work" \
		keigo-test "$SCRATCH/one"
	keigo_mount
	kv "$MNT/db" fill "mark=$SCRATCH/up" "await=$SCRATCH/done" verify &
	eventually test -e "$SCRATCH/up"
	ctl_holds 'any(.role == "wal" and .route == "passthrough")' ls "$MNT/db"
	touch "$SCRATCH/done"
	wait $!
}

# Runs in a mount namespace of its own, where /dev/fuse is a node that anyone may open.
mount_as_nobody() {
	# Copies of other tests' mounts would outlive their umount.
	findmnt --list --noheadings --output TARGET | grep '/keigo-test[.]' |
		xargs -rd '\n' umount -icl 2>/dev/null || true
	mount -t tmpfs -o mode=755 keigo-test /run
	install -d -o nobody /run/user/65534
	mknod -m 666 /run/fuse c 10 229
	mount --bind /run/fuse /dev/fuse
	cd "$SCRATCH" || return
	# shellcheck disable=SC2016
	setpriv --reuid=nobody --regid=nogroup --clear-groups bash -ec '
		./keigofs -f -c "$CONF" "$MNT" &
		until mountpoint -q "$MNT"; do kill -0 $! && sleep 0.1 || exit; done
		./kv "$MNT/db" fill verify
		./keigoctl -m "$MNT" status || true
		kill $! && wait $!
		if grep -F "$MNT" /proc/self/mounts; then exit 1; fi'
}

@test "a user without privileges mounts, and status says why passthrough is off" {
	cp "$(command -v keigofs)" "$(command -v keigoctl)" "$(command -v kv)" "$SCRATCH"
	chown nobody "$MNT" "$SCRATCH/one" "$SCRATCH/state"
	process_start user unshare --mount --propagation private bash -ec "$(declare -f mount_as_nobody); mount_as_nobody"
	process_wait user
	contains "$(<"$SCRATCH/user.log")" 'needs root'
}
