# The demo is the first thing that a new user runs.

load ../lib/keigo

# Runs it, and checks that it ends with both rates and leaves nothing behind.
demo() {
	local memory name
	KEIGO_TMP=$SCRATCH KEIGO_DEMO_KEYS=8000 KEIGO_DEMO_SECONDS=1 "$KEIGO_SOURCE/packaging/demo" >"$SCRATCH/demo.log"
	grep -qE '^slow device alone +[1-9][0-9]*$' "$SCRATCH/demo.log"
	grep -qE '^with keigofs +[1-9][0-9]* +[0-9.]+ times' "$SCRATCH/demo.log"
	equal "$(scratch_mounts)" ''
	equal "$(find "$SCRATCH" -name 'keigo-demo.*')" ''
	eventually not grep -sF "$SCRATCH" /sys/block/loop*/loop/backing_file
	memory=$(grep -oE '/dev/shm/keigo-demo\.\w+' "$SCRATCH/demo.log" | head -n 1)
	[[ $memory && ! -e $memory ]]
	name=$(grep -oE 'keigo-demo\.\w+/mnt' "$SCRATCH/demo.log" | head -n 1)
	[[ $name && ! -e $(dirname "$(throttle_group)")/${name%/mnt} ]]
}

# bats test_tags=plain
@test "the demo compares a throttled device with keigofs, whose fast tier takes reads" {
	demo
	grep -q 'slow is a loop device held to 3000 reads' "$SCRATCH/demo.log"
	grep -qE '^Gain +slow was spared [0-9.]*[1-9][0-9.]*%' "$SCRATCH/demo.log"
}

# bats test_tags=plain
@test "the demo says so when it cannot throttle" {
	mkdir "$SCRATCH/bin"
	ln -s /bin/false "$SCRATCH/bin/mkfs.ext4"
	PATH=$SCRATCH/bin:$PATH demo
	grep -q 'NOT THROTTLED' "$SCRATCH/demo.log"
}
