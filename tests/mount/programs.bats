#!/usr/bin/env bats
# Real programs from Debian, on a volume with no settings. tests/soak has Kvrocks and Kubo.

load ../lib/keigo
load ../lib/programs

setup() {
	scratch_create
	# shellcheck disable=SC2034
	DB=$MNT/db
	tmpfs_create fast 32M
	config_create
	config_tier fast
	config_tier slow
	keigo_mount
}

teardown() {
	scratch_destroy
}

# bats test_tags=plain
@test "goleveldb has its roles and levels, survives kills, and gets no advice that Go cannot take" {
	program_survives goleveldb 30000
	ctl_holds '.untried.direct_reads == false and (.notices | all(test("volatile")))' status
	contains "$(keigoctl run -- "$SCRATCH/goleveldb-server" 2>&1 || true)" 'takes no direct route'
}

# bats test_tags=plain
@test "MyRocks has its roles and levels, survives kills, and is sent to the direct route only while it is off it" {
	program_survives myrocks 20000
	ctl_holds '.untried.direct_reads and (.notices | all(test("volatile")))' status
	program_kill
	myrocks_start keigoctl run --
	myrocks_check 20000
	eventually ctl_holds '.untried.direct_reads == false and .counters.direct_reads > 0' status
}
