#!/usr/bin/env bats
# A tier in an object store: what goes there, how it is read, the commands, and copies of the volume.

load ../lib/keigo
load ../lib/tables
load ../lib/s3
load ../lib/bucket
load ../lib/sweep

setup_file() { s3_server_start; }
teardown_file() { s3_server_stop; }
setup() {
	scratch_create
	s3_setup
}
teardown() { s3_teardown; }

# copy_volume FROM TO: the local directories, under other names. The volume is not mounted, or is frozen.
copy_volume() {
	local each
	for each in near state; do rm -rf "${SCRATCH:?}/$2$each" && cp -a "$SCRATCH/$1$each" "$SCRATCH/$2$each"; done
}

@test "a file becomes one plain object, and comes back when it is opened for writing" {
	bucket_volume 64M retention=0
	cold_table 000010.sst 3M
	local table=$MNT/db/000010.sst key
	key=$(object_of "$table")
	s3_fetch "$key" | cmp - "$(original "$table")"
	holds "$(disk_bytes near) < 1 << 20"
	tier_holds cold '.bucket | .requests.put >= 2 and .sent_bytes >= 3145728 and .owner'
	while read -r metric; do
		contains "$(ctl metrics)" "$metric{"
	done < <(grep -ohE 'keigofs_bucket_[a-z_]+' "$KEIGO_SOURCE/docs/monitoring.md")
	ctl metrics | promtool check metrics
	contains "$(ctl status)" 'deleted files'
	keigo_remount
	intact "$table"

	echo more >>"$(original "$table")"
	echo more >>"$table"
	on_tier "$table" near
	intact "$table"
	eventually closed "$table"
	ctl demote "$table" --to cold
	not equal "$(object_of "$table")" "$key"
	eventually bucket_has 000010.sst
	intact "$table"

	exec {writer}>>"$MNT/db/000011.sst"
	echo open >&"$writer"
	fails_with 'open for writing' ctl demote "$MNT/db/000011.sst" --to cold
	exec {writer}>&-
}

# bats test_tags=stress
@test "a lookup is one request and then cached, and a scan fetches megabytes at a time" {
	bucket_volume 64M
	cold_table 000010.sst 20M
	local table=$MNT/db/000010.sst
	lookup() { dd if="$table" iflag=direct bs=96K skip=50 count=1 status=none | cmp -n 96K - "$(original "$table")" 0 4800K; }
	s3_log_clear
	lookup
	equal "$(object_reads)" 1
	eventually tier_holds near '.cached_blocks > 0'
	s3_log_clear
	lookup
	equal "$(object_reads)" 0

	cmp "$table" "$(original "$table")"
	holds "$(object_reads) <= 4"
}

@test "a database larger than the local tier loads, and opens after a remount without a request" {
	config_create
	config_tier near size=8M
	config_bucket
	keigo_mount
	local options=(--keys 24000 --table 2000000 --memtable 1000000)
	kv "${options[@]}" "$MNT/db" fillseq flush settle
	ctl wait
	tier_holds cold '.used > 12000000'
	s3_fetch "$(s3_keys | grep -m 1 '\.sst$')" >"$SCRATCH/fetched.sst"
	contains "$(sst_dump --file="$SCRATCH/fetched.sst" --command=verify)" 'The file is ok'
	keigo_unmount
	rm -rf "$SCRATCH/near/extents"
	keigo_mount
	s3_log_clear
	kv "${options[@]}" --must-exist "$MNT/db" flush
	equal "$(object_reads)" 0
	keigoctl run -- kv "${options[@]}" "$MNT/db" get=100-200 get=100-200 verify
	kv "${options[@]}" "$MNT/db" compact verify
	ctl scrub
}

@test "in an outage the volume mounts, readers wait, and so do writers once the local tier is full" {
	bucket_volume 8M
	cold_table 000009.sst 100K
	cold_table 000010.sst 1M
	ctl pin "$MNT/db" --to cold
	keigo_unmount
	s3_fault status=503
	keigo_mount
	intact "$MNT/db/000010.sst" &
	local reader=$! number
	(for number in {11..20}; do table_create "$MNT/db/0000$number.sst" 1M || exit; done) &
	local writer=$!
	eventually tier_holds cold '.bucket.backlog_bytes > 0 and .devices[0].trouble != null'
	eventually tier_holds near '.used + .wal_reserve > 8000000'
	dd if="$MNT/db/000009.sst" of=/dev/null iflag=direct bs=8K skip=9 &
	eventually s3_saw '^GET .*000009.sst'
	process_kill_tree "$!"
	not process_gone "$reader"
	not process_gone "$writer"
	s3_heal
	wait "$reader"
	wait "$writer"
	intact "$MNT"/db/*.sst
}

@test "a damaged local tail is read from the store, and an empty file goes there and back" {
	bucket_volume 64M
	cold_table 000010.sst 1M
	printf damage | dd of="$(echo "$SCRATCH"/near/buckets/cold/objects/*.sst)" bs=1 seek=1000 conv=notrunc
	tail -c 16K "$MNT/db/000010.sst" | cmp - "$(original 000010.sst)" 0 1008K

	echo gone >"$MNT/empty"
	: >"$MNT/empty"
	eventually closed "$MNT/empty"
	ctl demote "$MNT/empty" --to cold
	on_tier "$MNT/empty" cold
	echo back >>"$MNT/empty"
	equal "$(<"$MNT/empty")" back
}

@test "an open file may take the WAL's reserve at once, and one that no local tier can hold fails with ENOSPC" {
	bucket_volume 4M
	holds "$(tier_status near wal_reserve) > 1 << 20"
	# With a pause before each of these writes, the test would run out of time.
	dd if=/dev/zero of="$MNT/large" bs=4K count=1000
	fails_with 'No space left' fallocate -l 8M "$MNT/large"
}

@test "scrub, promote, pin, fsck, its rebuild and export work on the store, and notice damage there" {
	bucket_volume 64M
	local name
	for name in 10 11 12; do cold_table "0000$name.sst" 1M; done
	ctl promote "$MNT/db/000010.sst"
	s3_log_clear
	intact "$MNT/db/000010.sst"
	equal "$(object_reads)" 0
	ctl pin "$MNT/db/000010.sst" --to near
	on_tier "$MNT/db/000010.sst" near
	ctl pin "$MNT/db/000010.sst" --to cold
	ctl scrub
	local damaged gone
	damaged=$(object_of "$MNT/db/000011.sst") gone=$(object_of "$MNT/db/000012.sst")
	keigo_unmount

	rm "$SCRATCH"/state/map.db*
	keigoctl fsck --rebuild -c "$CONF"
	keigoctl export -c "$CONF" / "$SCRATCH/out"
	for name in 10 11 12; do cmp "$SCRATCH/out/db/0000$name.sst" "$(original "0000$name.sst")"; done

	random_file "$SCRATCH/other" 1M
	s3_store "$damaged" "$SCRATCH/other"
	s3_remove "$gone"
	fails_with '/db/000012.sst is missing' keigoctl fsck -c "$CONF"
	keigo_mount
	fails_with 'does not match its checksum' ctl scrub "$MNT/db/000011.sst"
	fails_with 'is missing' ctl scrub "$MNT/db/000012.sst"
	fails_with 'Input/output error' cat "$MNT/db/000012.sst"
	intact "$MNT/db/000010.sst"
}

@test "the store is added, replaced and removed, and its local tier replaced, under an open file" {
	config_create
	config_tier near size=64M holds='wal meta tables'
	keigo_mount
	engine_directory "$MNT/db"
	s3_fault hang
	ctl tier add "cold=$S3_URL" &
	eventually s3_saw '^GET .*keigofs.tier'
	mkdir "$MNT/meanwhile"
	s3_heal
	wait "$!"
	cold_table 000010.sst 1M
	local table=$MNT/db/000010.sst
	exec {reader}<"$table"

	ctl tier replace near "nearer=$SCRATCH/nearer:64M"
	not test -e "$SCRATCH/near/buckets"
	eventually tier_holds cold .bucket.owner
	ctl tier replace cold "colder=$S3_URL-2"
	on_tier "$table" colder
	cmp - "$(original "$table")" <&"$reader"
	exec {reader}<&-
	keigo_remount
	intact "$table"
	fails_with 'put a local tier before it' ctl tier remove nearer
	ctl tier remove colder
	on_tier "$table" nearer
	intact "$table"
}

@test "a deleted file's object stays for the retention, and its deletion survives a crash" {
	bucket_volume 64M
	cold_table 000010.sst 1M
	rm "$MNT/db/000010.sst"
	eventually tier_holds cold '.bucket.deleted_bytes == 1048576'
	keigo_kill
	keigo_mount
	eventually tier_holds cold '.bucket.deleted_bytes == 1048576'
	bucket_has 000010.sst
	echo 'retention = 1s' >>"$CONF"
	ctl reload
	eventually bucket_has
	eventually tier_holds cold '.bucket.deleted_bytes == 0'
}

@test "a snapshot restores within the retention, and an older one is refused" {
	bucket_volume 64M
	cold_table 000010.sst 100K
	cold_table 000011.sst 100K
	keigo_unmount
	copy_volume '' saved-
	keigo_mount
	rm "$MNT/db/000010.sst"
	cold_table 000012.sst 100K
	keigo_unmount

	copy_volume saved- ''
	echo 'retention = 0' >>"$CONF"
	keigo_mount
	intact "$MNT"/db/00001{0,1}.sst
	eventually ctl_holds '.notices | any(test("tier claim cold"))' status
	ctl tier claim cold
	eventually bucket_has 000010.sst 000011.sst
	rm "$MNT/db/000011.sst"
	eventually bucket_has 000010.sst
	keigo_unmount

	copy_volume saved- ''
	fails_with "1 file is gone from $S3_URL: 000011.sst" keigofs -f -c "$CONF" "$MNT"
	keigo_mount --ignore-mismatch -c "$CONF"
	intact "$MNT/db/000010.sst"
}

@test "a snapshot that is rolled back in place is told to claim what was uploaded since" {
	bucket_volume 64M
	eventually tier_holds cold '.bucket.requests.put >= 1'
	local owner=$SCRATCH/near/buckets/cold/owner
	ctl freeze
	cp "$owner" "$SCRATCH/frozen-owner"
	ctl thaw
	marker_is_newer() { not grep -q " $(s3_fetch keigofs.tier | sed -n 's/^owner //p')$" "$SCRATCH/frozen-owner"; }
	eventually marker_is_newer
	keigo_unmount
	cat "$SCRATCH/frozen-owner" >"$owner"
	keigo_mount
	eventually ctl_holds '.notices | any(test("tier claim cold"))' status
}

@test "on a machine whose firmware has no id, another host name is another machine" {
	bucket_volume 64M
	keigo_unmount
	# shellcheck disable=SC2016
	on_host() {
		unshare --mount --uts bash -ec 'mount -t tmpfs none /sys/class; hostname "$1"; keigofs -c "$2" "$3"
			trap "keigoctl unmount $3" EXIT; keigoctl -m "$3" "${@:4}"' - "$1" "$CONF" "$MNT" "${@:2}"
	}
	on_host original tier claim cold
	on_host original --json status | json_holds '.tiers[-1].bucket.owner'
	on_host clone --json status | json_holds '.tiers[-1].bucket.owner | not'
}

@test "a clone that starts first neither deletes nor overwrites the original's objects" {
	bucket_volume 64M retention=0
	cold_table 000010.sst 100K
	keigo_unmount
	copy_volume '' clone-
	sed -E "s#$SCRATCH/(near|state)#$SCRATCH/clone-\1#" "$CONF" >"$SCRATCH/clone.conf"
	mkdir "$SCRATCH/clone"
	as_clone() { MNT=$SCRATCH/clone CONF=$SCRATCH/clone.conf "$@"; }

	as_clone keigo_mount
	rm "$SCRATCH/clone/db/000010.sst"
	as_clone cold_table 000011.sst 100K
	eventually as_clone tier_holds cold '.bucket.deleted_bytes > 0'
	keigo_mount
	cold_table 000011.sst 100K
	equal "$(stat -c %i "$MNT/db/000011.sst")" "$(stat -c %i "$SCRATCH/clone/db/000011.sst")"
	as_clone keigo_remount
	rm "$SCRATCH/clone/db/000011.sst"

	# The original still deletes, and by then the clone has had its chance.
	cold_table 000012.sst 100K
	rm "$MNT/db/000012.sst"
	eventually bucket_has 000010.sst 000011.sst 000011.sst
	as_clone tier_holds cold '.bucket.owner | not'
	intact "$MNT"/db/00001{0,1}.sst
	equal "$(s3_requests '^DELETE .*(000010|000011)')" 0
}

@test "a mistyped prefix, another volume's, and a volume with no local tier for files, are refused" {
	fails_with 'put a local tier before it' keigofs --tier "cold=$S3_URL" "$MNT"
	fails_with 'put a local tier before it' keigofs --cache "c=$SCRATCH/c" --tier "cold=$S3_URL" "$MNT"
	bucket_volume 64M
	cold_table 000010.sst 100K
	keigo_unmount
	sed "s#$S3_URL#&-mistyped#" "$CONF" >"$SCRATCH/mistyped.conf"
	fails_with "Check the tier's path and endpoint" keigofs -f -c "$SCRATCH/mistyped.conf" "$MNT"
	fails_with "$S3_URL belongs to another volume" keigofs -f --tier "a=$SCRATCH/a" --tier "cold=$S3_URL" "$MNT"
	not test -e "$SCRATCH/a"
	rm -r "$SCRATCH/near/buckets"
	sed -i '1a tier_wait = 0' "$CONF"
	fails_with 'no local tier has the catalog' keigofs -f -c "$CONF" "$MNT"
}

@test "an upload that its worker did not finish is cleaned up" {
	bucket_volume 64M
	table_create "$MNT/db/000010.sst" 40M
	s3_fault hold 'path=partNumber=2'
	ctl demote "$MNT/db/000010.sst" --to cold &
	eventually s3_saw 'partNumber=1'
	equal "$(s3_unfinished)" 1
	keigo_kill_worker
	s3_heal
	wait "$!" || true
	eventually bucket_has
	intact "$MNT/db/000010.sst"
}

# bats test_tags=plain
@test "kills, errors and power cuts during an upload, a delete and a return lose and leak nothing" {
	loop_create near 96M
	loop_create state 32M
	faults_enable
	bucket_volume 64M retention=0
	local change
	for change in upload delete return; do bucket_sweep "$change" "${BUCKET_STRIDE:-9}" cut worker eio; done
}
