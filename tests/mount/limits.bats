# Many files, few descriptors, and a file without end.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	tmpfs_create fast 200M
	config_create passthrough=wal # a table on passthrough costs the daemon no descriptor
	config_tier fast "holds=wal meta tables other"
	config_tier slow
	DB=$MNT/db
}

descriptors() {
	find "/proc/$(keigo_worker_pid)/fd" -mindepth 1 | wc -l
}

few_descriptors() {
	holds "$(descriptors) < 150"
}

# bats test_tags=plain
@test "the daemon raises its limit, and keeps descriptors for open files only" {
	# shellcheck disable=SC2034
	KEIGO_WRAPPER=(prlimit --nofile=1024:)
	keigo_mount
	engine_directory "$DB"
	count=${KEIGO_TABLES:-4000}
	fsop create "$DB" "$count" 100
	in_background holder fsop hold "$DB" "$count" "$SCRATCH/holder"
	equal "$(<"$SCRATCH/holder.log")" "$count held"
	finish holder
	eventually few_descriptors
	keigo_remount
	equal "$(find "$DB" -size 100c | wc -l)" "$count"
	few_descriptors
}

@test "at a hard limit, open fails cleanly, listings stay complete and keigoctl answers" {
	# shellcheck disable=SC2034
	KEIGO_WRAPPER=(prlimit --nofile=400:400)
	keigo_mount
	engine_directory "$DB"
	fsop create "$DB" 600 100
	in_background holder fsop hold "$DB" 600 "$SCRATCH/holder"
	read -r held why <"$SCRATCH/holder.log"
	holds "$held >= 100 && $held < 400"
	[[ $why == E[MN]FILE ]]
	equal "$(find "$DB" -size 100c | wc -l)" 600
	ctl_holds 'length == 601' ls "$DB"
	finish holder
	eventually cat "$DB/000600.sst"
}

@test "a MANIFEST without end keeps no other database from being followed" {
	keigo_mount
	mkdir "$MNT/endless"
	truncate -s 100T "$MNT/endless/MANIFEST-000001"
	echo MANIFEST-000001 >"$MNT/endless/CURRENT"
	kv --keys 500 "$DB" fill flush
	eventually ctl_holds '.databases == 2' status
	keigo_unmount
}
