# What must not depend on how many files there are. tests/soak/scale has the real size.

load ../lib/keigo
load ../lib/direct

# bats test_tags=plain
@test "with more than 16,384 tables open, each is read directly and counted, and so is the next WAL" {
	local steps=() i
	config_three_tiers block_cache=no
	keigo_mount
	database_create "$MNT/db"
	for i in {100..154}; do
		echo table >"$MNT/db/000$i.sst"
		steps+=("file=$MNT/db/000$i.sst" hold=300)
	done
	eventually closed "$MNT/db/000154.sst"
	ctl pin "$MNT/db" --to fast
	ulimit -n 20000
	client direct "$MNT/db" "${steps[@]}" "file=$MNT/db/000007.log" open=wct write=5000 route=direct verify \
		'run=eventually ctl_holds ".counters.direct_reads >= 16500" status'
}

@test "the library gives its descriptors back to a program that needs them for tables" {
	config_three_tiers block_cache=no
	keigo_mount
	database_create "$MNT/db"
	echo table >"$MNT/db/000100.sst"
	eventually closed "$MNT/db/000100.sst"
	ulimit -n 1000
	client direct "$MNT/db/000100.sst" hold=950 "file=$MNT/db/000007.log" open=wct write=5000 route=direct verify
	eventually ctl_holds '.counters.direct_reads >= 200' status
}
