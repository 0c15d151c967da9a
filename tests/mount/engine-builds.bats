#!/usr/bin/env bats
# Engines as programs really carry them: linked statically, old, or built with io_uring. tests/soak/other-engines has
# the releases that Debian lacks.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/direct

setup() {
	scratch_create
	config_three_tiers block_cache=no
	keigo_mount
}

@test "a static LevelDB has direct WALs, and is placed by its LOG" {
	needed=$(readelf -d "$KEIGO_BUILD/tests/tools/kv-static" | grep NEEDED)
	not grep leveldb <<<"$needed"
	client kv-static --leveldb "$MNT/db" fill compact verify
	holds "$(counter direct_wals) > 10"
	equal "$(counter tagged_tables)" 0
	ctl wait
	ctl_holds 'map(select(.role == "table")) | length > 0 and all(.level != null)' ls "$MNT/db"
	keigo_remount
	kv --leveldb "$MNT/db" verify
}

@test "a WAL that an old LevelDB writes through stdio is direct, and other programs' streams are left alone" {
	database_create "$MNT/db"
	echo record | client tee "$MNT/db/000006.log"
	equal "$(counter direct_wals) $(<"$MNT/db/000006.log")" "0 record"
	client direct "$MNT/db/000007.log" stdio-wal=500 verify
	equal "$(counter direct_wals)" 1
}

@test "a direct client's reads through io_uring are right wherever the table is, and are counted" {
	export TABLE=$MNT/db/000009.sst
	database_create "$MNT/db"
	direct "$TABLE" open=wct tag=compaction:6 at-once=4000123 close
	ctl pin "$TABLE" --to slow
	ctl wait
	client direct "$TABLE" open=d go-direct ring=20 'run=ctl pin $TABLE --to mid; ctl wait' ring=20
	tier_holds slow '.reads >= 320'
	tier_holds mid '.reads >= 320'
	ctl_holds '.[0].heat > 0' where "$TABLE"
}

@test "keigofs allocates only by calls that every replacement of malloc has" {
	nm --dynamic --undefined-only "$KEIGO_BUILD"/{client/libkeigo{,-preload}.so,daemon/keigofs,ctl/keigoctl} >"$SCRATCH/needed"
	grep -w posix_memalign "$SCRATCH/needed"
	not grep -wE 'aligned_alloc|valloc|pvalloc' "$SCRATCH/needed"
}
