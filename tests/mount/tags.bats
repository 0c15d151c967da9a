#!/usr/bin/env bats
# Tags, by keigoctl and by keigo.h, and the examples of docs/client.md.

load ../lib/keigo
load ../lib/direct

setup() {
	scratch_create
	tmpfs_create fast 64M
	config_create
	config_tier fast 'holds=wal meta L0'
	config_tier mid holds=L1-L2
	config_tier slow
	keigo_mount
}

# described PATH: prints role, level and tier.
described() {
	ctl_query '.[0] | "\(.role) \(.level) \(.tier)"' where "$1"
}

@test "a thread's tag places what it creates until it is cleared" {
	direct "$MNT/a" tag-thread=flush open=wct write=10 "file=$MNT/b" tag-thread=compaction:2 open=wct write=10 \
		"file=$MNT/c" tag-thread=wal open=wct write=10 "run=echo x >$MNT/other" \
		"file=$MNT/d" tag-thread= open=wct write=10
	equal "$(described "$MNT/a")" "table 0 fast"
	equal "$(described "$MNT/b")" "table 2 mid"
	equal "$(described "$MNT/c")" "wal null fast"
	equal "$(where_of "$MNT/d" role) $(where_of "$MNT/other" role)" "other other"
}

@test "a file's tag places it, and later reports a change of level" {
	direct "$MNT/a" open=wct tag=compaction:1 write=10
	equal "$(described "$MNT/a")" "table 1 mid"
	keigoctl tag "$MNT/a" compaction:5
	eventually on_tier "$MNT/a" slow
	direct "$MNT/a" verify=10
}

@test "a bad context is refused, and other file systems are left alone" {
	touch "$MNT/a" "$SCRATCH/plain"
	fails_with "Invalid argument" direct "$MNT/a" open=w tag=compaction:x
	fails_with "Invalid argument" direct "$MNT/a" tag-thread=hot
	fails_with "is no context" keigoctl tag "$MNT/a" hot
	fails_with "No such file" keigoctl tag "$MNT/absent" wal
	fails_with "not on a keigofs mount" keigoctl tag "$SCRATCH/plain" wal
	MNT=$SCRATCH direct "$SCRATCH/plain" open=w tag=flush tag-thread=flush
	equal "$(getfattr -d "$SCRATCH/plain")" ""
}

@test "the port in the manual is under 20 lines, and works" {
	holds "$(wc -l <"$KEIGO_BUILD/tests/tools/example-port.inc") < 20"
	example-port "$MNT"
	equal "$(described "$MNT/journal")" "wal null fast"
	equal "$(described "$MNT/flushed")" "table 0 fast"
	equal "$(described "$MNT/merged")" "table 4 slow"
	example-port "$SCRATCH"
}

@test "the adapters work as the manual shows them" {
	for engine in rocksdb leveldb; do
		before=$(counter tagged_tables)
		"example-$engine" "$MNT/$engine"
		holds "$(counter tagged_tables) > $before"
		"example-$engine" "$SCRATCH/$engine"
	done
	equal "$(counter untagged_tables)" 0
}
