# The demo is the first thing that a new user runs.

load ../lib/keigo

setup() {
	scratch_create
}

teardown() {
	scratch_destroy
}

# bats test_tags=plain
@test "the demo shows tables on all three tiers, warns of the volatile one, and leaves nothing behind" {
	KEIGO_TMP=$SCRATCH "$KEIGO_SOURCE/packaging/demo" >"$SCRATCH/demo.log"
	grep -q 'fillrandom .* micros/op' "$SCRATCH/demo.log"
	grep -q VOLATILE "$SCRATCH/demo.log"
	for tier in ram nvme sata; do grep -qE "\.sst .* $tier" "$SCRATCH/demo.log"; done
	equal "$(scratch_mounts)" ''
	equal "$(find "$SCRATCH" -name 'keigo-demo.*')" ''
	memory=$(grep -oE '/dev/shm/keigo-demo\.\w+' "$SCRATCH/demo.log" | head -n 1)
	[[ $memory && ! -e $memory ]]
}
