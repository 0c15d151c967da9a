#!/usr/bin/env bats
# Power cuts. tests/soak/power-cuts runs many more.
# bats file_tags=plain

load ../lib/keigo
load ../lib/power

@test "synced writes survive power cuts on ext4" {
	power_create ext4
	for round in 0 1 2 3 4 8; do power_round "$round"; done
}

@test "synced writes survive power cuts on xfs" {
	power_create xfs
	for round in 0 4 5 6 7 8; do power_round "$round"; done
}

@test "control: with the syncs of files dropped, a power cut loses writes" {
	power_create ext4
	keigo_mount
	fault drop kinds=sync
	# A move of the WAL just before the cut would make it durable without any sync of a file.
	# shellcheck disable=SC2317
	power_keep_moving() { ctl pin "$MNT/db/CURRENT" --to slow >/dev/null && sleep infinity; }
	power_cut_under_load served 'fast slow state' 50
	fault fired
	fault off
	fails_with 'kv: ' power_check
}

@test "a move survives losing its target or the map at any step" {
	for device in fast mid slow state; do loop_create "$device" 96M; done
	faults_enable
	for devices in slow state; do SWEEP_CUT=$devices SWEEP_ROUNDS=10 sweep move cut; done
}

@test "a flush survives losing any tier or the map, beside a file that is not yet synced" {
	for device in fast mid slow state; do loop_create "$device" 96M; done
	faults_enable
	for devices in slow 'fast slow state'; do SWEEP_CUT=$devices SWEEP_ROUNDS=4 sweep flush cut; done
}

@test "no power cut during the advance of an epoch looks like mismatched devices" {
	for device in fast mid slow state; do loop_create "$device" 96M; done
	faults_enable
	# shellcheck disable=SC2034 # read by sweep
	epoch_configure() { SCENARIO_PATH=/slow/keigofs.moment; }
	for devices in slow state; do SWEEP_CUT=$devices sweep epoch cut; done
}
