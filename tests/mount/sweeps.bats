#!/usr/bin/env bats
# A sample of the crash sweeps. tests/soak/crash-sweeps takes every step in every mode.
# bats file_tags=plain

load ../lib/keigo
load ../lib/sweep

setup() {
	scratch_create
	tmpfs_create fast 64M
	mkdir "$SCRATCH"/{mid,slow,state}
	faults_enable
}

# sample SCENARIO ROUNDS
sample() {
	SWEEP_ROUNDS=${SWEEP_ROUNDS:-$2} sweep "$1" kill worker eio enospc
}

@test "faults during a create" { sample create 4; }
@test "faults during a flush beside an unsynced file on another tier" { sample flush 4; }
@test "faults during a rename over a file on another tier" { sample rename_over 8; }
@test "faults during the rename of a directory that spans tiers" { sample rename_directory 4; }
@test "faults during an unlink" { sample unlink 4; }
@test "faults during a move" { sample move 12; }
@test "faults during a spill" { sample spill 4; }
@test "faults during a cache fill" { sample cache_fill 4; }
@test "faults during a block cache fill" { sample block_fill 4; }
@test "faults during an eviction" { sample eviction 4; }
@test "faults during a drain" { sample drain 4; }
@test "faults while a direct WAL grows" { sample wal_growth 8; }
@test "faults while a WAL gets a journal and loses it" { sample wal_journal 8; }
@test "faults while a WAL on the plain mount does" { sample wal_own_journal 8; }
@test "faults while a direct writer is recalled" { sample wal_recall 4; }
@test "faults while only the engine restarts, after its device erred and recovered" { sample wal_replay 4; }
@test "faults while a table gets its checksum" { sample late_checksum 4; }
@test "faults during a sync of the volume" { sample volume_sync 4; }
