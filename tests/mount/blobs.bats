#!/usr/bin/env bats
# A database that keeps its values in blob files: keys on the fast tier, values spread over the slow one and cached.

load ../lib/keigo
load ../lib/direct
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	tmpfs_create fast 16M
	mkdir "$SCRATCH/second"
	config_create
	config_tier fast
	config_tier slow
	echo "path = $SCRATCH/second" >>"$CONF"
	keigo_mount
	# Levels so small that the keys alone go below the top three.
	BLOBS=(--keys 24000 --table 16384 --direct-reads --options 'enable_blob_files=true;min_blob_size=512')
}

only_keys_are_fast() {
	ctl wait && tiers_agree "$DB" '"fast"' &&
		ctl_holds 'map(select(.role == "blob") | .tier) | unique == ["slow"]' ls "$DB"
}

@test "by default every table is fast, and blob files are shared out between the slow devices" {
	kv "${BLOBS[@]}" "$DB" fill settle
	ctl_holds 'map(.level) | max > 2' ls "$DB"
	eventually only_keys_are_fast
	tier_holds slow '.devices | map(.used) | min > max / 2'
	keigo_remount
	only_keys_are_fast
	kv "${BLOBS[@]}" "$DB" verify
}

@test "a hot value is cached at about its own size" {
	kv "${BLOBS[@]}" "$DB" fill settle
	values_are_cached() {
		local before
		before=$(tier_status slow reads)
		client kv "${BLOBS[@]}" "$DB" get=0-1000 && eventually ctl_holds '.routes.direct.clients == 0' status &&
			holds "$(tier_status slow reads) - $before < 100"
	}
	eventually values_are_cached
	# A value of 1,000 bytes takes three or four sectors of 512.
	tier_holds fast '.cached_blocks > 1000000 and .cached_blocks < 2500000'
}

@test "while new values are being read, their blob files start on the fast tier" {
	BLOBS+=(--keys 3000)
	kv "${BLOBS[@]}" "$DB" fill settle
	kv_in_background db "${BLOBS[@]}" "$DB" stress pause stop
	eventually ctl_holds 'any(.role == "blob" and .tier == "fast")' ls "$DB"
	finish db
}
