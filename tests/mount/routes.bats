# The served and passthrough routes: who carries the bytes, and that a sync reaches the device on both.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

start() {
	config_three_tiers "$@"
	keigo_mount
	engine_directory "$DB"
}

route_is() {
	ctl_holds ".[0].route == \"$2\"" where "$1"
}

resident() {
	fincore --bytes --noheadings --output RES "$1" | tr -d ' '
}

@test "a WAL is written by passthrough, without the daemon" {
	start
	exec {last}>"$DB/000002.log"
	head -c 1M /dev/zero >&"$last"
	exec {fd}>"$DB/000003.log" {last}>&-
	route_is "$DB/000003.log" passthrough
	fault trace kinds=write path=000003.log
	head -c 1M /dev/zero >&"$fd"
	equal "$(fault count)" 0
	equal "$(stat -c %s "$DB/000003.log" "$(where_of "$DB/000003.log" backing)" | xargs)" '1048576 1048576'
	exec {fd}>&-
}

@test "tables are read by passthrough on the first tier, up to the budget, and served elsewhere" {
	start passthrough_budget=3M
	for n in 1 2; do table_create "$DB/00000$n.sst" 2M flush; done
	table_create "$DB/000003.sst" 64K
	exec {one}<"$DB/000001.sst" {two}<"$DB/000002.sst" {three}<"$DB/000003.sst"
	ctl_holds '[.[] | select(.role == "table") | .route] == ["passthrough", "served", "served"]' ls "$DB"
	equal "$(tier_status fast held)" $((2 << 20))
	intact "$DB"/*.sst
	exec {one}<&- {two}<&- {three}<&-
	eventually tier_holds fast '.held == 0'
}

@test "with passthrough = all the last tier's own tables take it for O_DIRECT, outside the budget" {
	config_create passthrough=all passthrough_budget=1M
	config_tier fast size=16M
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	table_create "$DB/000001.sst" 2M compaction:5
	exec {one}<"$DB/000001.sst"
	on_tier "$DB/000001.sst" slow
	route_is "$DB/000001.sst" served
	exec {one}<&-
	eventually closed "$DB/000001.sst"
	in_background reader fsop reread "$DB/000001.sst" "$(original 000001.sst)" "$SCRATCH/reader"
	route_is "$DB/000001.sst" passthrough
	finish reader
}

@test "with passthrough off everything is served, and status says why" {
	start passthrough=off
	ctl_holds '.routes.passthrough | .on == false and (.reason | length > 0)' status
	kv_in_background db --keys 2000 "$MNT/rocks" fill settle pause verify
	ctl_holds 'map(.route // "served") | unique == ["served"]' ls "$MNT/rocks"
	finish db
}

@test "a served table is in the page cache once, not twice" {
	start
	table_create "$DB/000001.sst" 16M
	backing=$(where_of "$DB/000001.sst" backing)
	once() { holds "$(resident "$DB/000001.sst") + $(resident "$backing") <= 20 << 20"; }
	cmp "$DB/000001.sst" "$(original 000001.sst)"
	eventually once
	keigo_remount
	cmp "$DB/000001.sst" "$(original 000001.sst)"
	holds "$(resident "$DB/000001.sst") >= 15 << 20"
	eventually once
}

@test "fsync and O_SYNC reach the backing file on both routes, and its errors reach the caller" {
	start passthrough=all
	for file in "$DB/000003.log" "$MNT/plain"; do
		echo data >"$file"
		fault eio kinds=sync "path=${file##*/}"
		fails_with 'Input/output error' sync --data "$file"
		fault off
	done
	echo data >"$MNT/synchronous"
	fault eio kinds=sync path=synchronous
	fails_with 'Input/output error' dd if=/dev/zero of="$MNT/synchronous" bs=4K count=1 oflag=sync conv=notrunc
}

@test "a steady stream of WAL syncs never touches the map" {
	start passthrough=all
	exec {fd}>"$DB/000003.log"
	echo first >&"$fd"
	sync "$DB/000003.log" "$DB"
	fault trace kinds=map-write,map-sync
	for _ in {1..100}; do echo record >&"$fd" && sync --data "$DB/000003.log"; done
	# The background may record something meanwhile, but not once for each sync.
	holds "$(fault count) < 50"
	exec {fd}>&-
}

@test "direct I/O works on tiers with 512-byte and 4 KiB sectors and on one that refuses it, across moves" {
	loop_create small 64M ext4 512
	loop_create large 320M xfs 4096
	ramfs_create refusing
	config_create
	config_tier small
	config_tier large
	config_tier refusing size=64M
	keigo_mount
	tier_holds refusing '.devices[0].direct_io == false'
	kv_in_background db --keys 2000 --direct-reads --direct-writes "$DB" fill stress pause stop compact verify
	for tier in large refusing small refusing; do
		ctl pin "$DB" --to $tier
		tier_holds $tier '.roles.table.files > 0'
	done
	finish db
	kv --keys 2000 --direct-reads --direct-writes "$DB" verify
}

@test "a mapped table survives a move and an unlink, and its space returns at munmap" {
	tmpfs_create mid 64M
	start
	for context in flush compaction:6; do
		table_create "$DB/000001.sst" 4M $context
		in_background map fsop map "$DB/000001.sst" "$(original 000001.sst)" "$SCRATCH/map"
		ctl demote "$DB/000001.sst"
		rm "$DB/000001.sst"
		finish map
		eventually takes_less fast $((1 << 20))
		eventually takes_less mid $((1 << 20))
		eventually ctl_holds '[.tiers[].used] | add < 1000000' status
	done
}

# bats test_tags=stress
@test "a table held by passthrough can be moved and opened again; status shows what the old handle pins" {
	start
	table_create "$DB/000001.sst" 1M flush
	in_background old fsop reread "$DB/000001.sst" "$(original 000001.sst)" "$SCRATCH/old"
	route_is "$DB/000001.sst" passthrough
	ctl demote "$DB/000001.sst" --to slow
	fsop stampede "$DB/000001.sst" "$(original 000001.sst)"
	ctl_holds '.[0] | .tier == "slow" and .stranded == "fast"' where "$DB/000001.sst"
	equal "$(tier_status fast stranded)" $((1 << 20))
	finish old
	eventually tier_holds fast '.stranded == 0 and .held == 0'
	# All that reading may have earned it a cached copy there.
	only_copies() { takes_less fast $(($(tier_status fast cached) + (512 << 10))); }
	eventually only_copies
	intact "$DB/000001.sst"
}

@test "a table cannot be written while a reader is stranded on its old copy, which would not see the change" {
	start
	table_create "$DB/000001.sst" 64K flush
	exec {fd}<"$DB/000001.sst"
	route_is "$DB/000001.sst" passthrough
	ctl demote "$DB/000001.sst" --to slow
	overwrite() { echo patched | dd of="$1" bs=1 seek=100 conv=notrunc,fsync status=none; }
	fails_with 'Text file busy' overwrite "$DB/000001.sst"
	cmp - "$(original 000001.sst)" <&"$fd"
	exec {fd}<&-
	eventually overwrite "$DB/000001.sst"
	overwrite "$(original 000001.sst)"
	keigo_remount
	intact "$DB/000001.sst"
}
