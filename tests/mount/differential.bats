# The same seeded operations on the mount and on a plain directory. KEIGO_SEED picks another run.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	SEED=${KEIGO_SEED:-1}
	mkdir "$SCRATCH/plain"
}

# agree plain|engine COUNT: each call goes on from the trees that the last one left.
agree() {
	differ "$1" $((SEED++)) "${KEIGO_OPERATIONS:-$2}" "$MNT/tree" "$SCRATCH/plain"
}

start() {
	config_three_tiers "$@"
	keigo_mount
	mkdir "$MNT/tree"
}

# Makes the directories into engines', under names that no operation touches.
mark_as_engines() {
	local root directory
	for root in "$MNT/tree" "$SCRATCH/plain"; do
		for directory in . a b; do engine_directory "$root/$directory"; done
	done
}

@test "ordinary files behave as on a plain directory, also across a remount" {
	start
	agree plain 6000
	survives_fsck
	agree plain 3000
}

@test "so do files with an engine's names, which take every route" {
	# One tier, so that nothing is moved: see the last test.
	tmpfs_create fast 128M
	config_create
	config_tier fast 'holds=wal meta tables blob other'
	keigo_mount
	mkdir "$MNT/tree"
	mark_as_engines
	agree engine 8000
	survives_fsck
	agree engine 4000
}

@test "so do they without passthrough" {
	start passthrough=off
	mark_as_engines
	SEED=$((SEED + 100))
	agree engine 6000
}

# bats test_tags=stress
@test "so do they while they are moved and cached" {
	# A file that is moved under a passthrough reader refuses writers, which a plain directory would not. A WAL can
	# have such a reader too.
	start passthrough=off
	mark_as_engines
	SEED=$((SEED + 200))
	# Files vanish and change under these requests, so any of them may be refused.
	until [[ -e $SCRATCH/done ]]; do
		ctl pin "$MNT/tree" --to slow || true
		ctl promote "$MNT/tree" || true
		ctl pin "$MNT/tree" --to fast || true
	done &>/dev/null &
	agree engine 5000
	moved() { ctl_holds '[.tiers[].moves_in] | add >= 20' status; }
	for _ in {1..20}; do moved 2>/dev/null || agree engine 2000; done
	touch "$SCRATCH/done"
	wait
	moved
	survives_fsck
	agree engine 0
}
