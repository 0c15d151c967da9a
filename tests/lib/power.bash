# Power cuts under a database that makes synced writes while its files move between two loop devices.
# The map has a third, and a cache a fourth. Under each lies a drive that tears and reorders what it has not flushed.
# A second database is read meanwhile, past the page cache, so that extents are being cached.

# shellcheck source=sweep.bash
source "$KEIGO_SOURCE/tests/lib/sweep.bash"

POWER_ROUTES=(served passthrough direct)
POWER_CUTS=('fast cache slow state' fast slow state)
# What becomes of the cache disk while the machine is off.
POWER_CACHES=(kept wiped kept late wiped)

# power_create ext4|xfs
power_create() {
	local device
	POWER_FILE_SYSTEM=$1
	for device in fast cache slow state; do shaky_create "$device" 320M "$1"; done
	faults_enable
	power_configure served
	keigo_mount
	power_new_database
	POWER_GENERATION=0
	power_rewrite_archived
	keigo_unmount
}

# The database that is only read. Every read is checked against the generation that was last written.
power_archived() {
	"${POWER_WRAPPER[@]}" kv --keys 4000 --memtable 8000000 --table 8000000 --direct-reads \
		--generation "$POWER_GENERATION" "$MNT/archived" "$@"
}

# The new tables have the names and sizes of the old ones, whose extents are still on the device.
power_rewrite_archived() {
	POWER_GENERATION=$((POWER_GENERATION + 1))
	rm -rf "$MNT/archived"
	power_archived fillseq flush
	ctl demote "$MNT"/archived/*.sst --to slow >/dev/null
}

power_kv() {
	"${POWER_WRAPPER[@]}" kv --keys 1000 --memtable 65536 --ack "$SCRATCH/ack" "$MNT/db" "$@"
}

power_new_database() {
	rm -rf "$MNT/db" "$SCRATCH/ack"
	power_kv fill flush sync=1
}

# power_configure ROUTE [DEVICES]: the MANIFEST and the WAL start on one device and the tables on the other. The
# extents are on the cache disk, unless "fast" alone is to be cut: then they are there, and overfill their room.
power_configure() {
	config_create "passthrough=$([[ $1 == passthrough ]] && echo all || echo off)"
	config_tier fast 'holds=wal meta' "cache=$([[ ${2:-} == fast ]] && echo 3M || echo 0)"
	config_tier cache holds=none
	config_tier slow
}

power_keep_moving() {
	while true; do
		ctl pin "$MNT/db" --to fast || true
		ctl pin "$MNT/db" --to slow || true
		ctl unpin "$MNT/db" || true
		ctl promote "$MNT"/db/*.sst --to cache || true
		ctl promote "$MNT"/db/*.sst || true
	done >/dev/null 2>&1
}

power_acknowledged() {
	local count
	read -r count <"$SCRATCH/ack" && ((count >= $1))
}

# The route under test is in use, files have moved, and so have extents.
power_in_full_swing() {
	local -A sign=([served]='.routes.passthrough.on == false' [passthrough]='.routes.passthrough.open_files > 0'
		[direct]='.counters.direct_wals > 0')
	ctl_holds "(${sign[$1]}) and ([.tiers[].moves_in] | add > 0) and
		([.tiers[] | .blocks_admitted + .block_hits] | add > 0)" status
}

# A real cut stops the processor too.
power_freeze() {
	local pids
	mapfile -t pids < <(process_tree "$(keigo_supervisor_pid)" && process_tree "$1" && process_tree "$2")
	kill -STOP "${pids[@]}"
}

# power_cut_under_load ROUTE DEVICES WRITES: cuts the devices after at least that many more synced writes.
# Sets POWER_UNDONE to the writes of a sector that were lost, and POWER_JOURNALS to the journals left to replay.
power_cut_under_load() {
	local POWER_WRAPPER=() writer reader mover device wanted
	wanted=$(($(<"$SCRATCH/ack") + $3))
	if [[ $1 == direct ]]; then POWER_WRAPPER=(keigoctl -m "$MNT" run --); fi
	power_kv --must-exist sync >"$SCRATCH/writer.log" 2>&1 3>&- &
	writer=$!
	power_archived --must-exist --threads 1 read await="$SCRATCH/never" >"$SCRATCH/reader.log" 2>&1 3>&- &
	reader=$!
	power_keep_moving 3>&- &
	mover=$!
	eventually power_acknowledged "$wanted"
	eventually power_in_full_swing "$1"
	not process_gone "$writer"
	not process_gone "$reader"

	# In the middle of a sync, if the first of them has one coming.
	shaky_order "${2%% *}" hold >/dev/null
	power_freeze "$writer" "$reader"
	POWER_UNDONE=0
	for device in $2; do POWER_UNDONE=$((POWER_UNDONE + $(shaky_order "$device" cut))); done
	{
		kill -STOP "$mover" # so that it starts nothing while its children are killed
		keigo_kill
		process_kill_tree "$mover"
		process_kill_tree "$writer"
		process_kill_tree "$reader"
		wait "$mover" "$writer" "$reader" || true
	} 2>>"$SCRATCH/writer.log"
	for device in $2; do shaky_restart "$device"; done
	# shellcheck disable=SC2034 # for the caller
	POWER_JOURNALS=$(find "$SCRATCH"/{fast,slow}/objects -name 'journal.*' | wc -l)
}

# power_lose_cache kept|wiped|late
power_lose_cache() {
	[[ $1 != kept ]] || return 0
	loop_unmount cache
	if [[ $1 == wiped ]]; then loop_format cache "$POWER_FILE_SYSTEM"; fi
}

# power_regain_cache kept|wiped|late: with the volume mounted.
power_regain_cache() {
	if [[ $1 == late ]]; then
		equal "$(ls -A "$SCRATCH/cache")" ''
		loop_mount cache
	fi
	eventually tier_holds cache '.absent == false and .loss.harmless'
}

# Every acknowledged write and every table is there, whole. The mount would refuse devices from different epochs.
power_check() {
	keigo_mount && power_kv --must-exist check verify && ctl scrub >/dev/null
}

# Whatever the cut left of the extents gives the right bytes. POWER_EXTENTS is how many bytes that was.
power_check_extents() {
	local POWER_WRAPPER=()
	if [[ $1 == direct ]]; then POWER_WRAPPER=(keigoctl -m "$MNT" run --); fi
	# shellcheck disable=SC2034 # for the caller
	POWER_EXTENTS=$(status_of '[.tiers[].cached_blocks] | add')
	power_archived --must-exist get=0-4000
}

# power_round NUMBER: any twelve consecutive numbers cover every route with every choice of devices, and any
# sixty with every fate of the cache too.
power_round() {
	local route=${POWER_ROUTES[$1 % 3]} devices=${POWER_CUTS[$1 % 4]} cache=${POWER_CACHES[$1 % 5]}
	echo "round $1: $route route, cutting $devices, cache $cache" >"$SCRATCH/round.log"
	: >"$SCRATCH/keigofs.log"
	RANDOM=$1
	power_configure "$route" "$devices"
	keigo_mount
	if (($1 % 7 < 3)); then power_rewrite_archived; fi
	ctl unpin "$MNT/db" >/dev/null
	ctl demote "$MNT"/db/*.sst --to slow >/dev/null
	ctl promote "$MNT"/db/*.sst --to cache >/dev/null
	tier_holds cache '.cached > 0'
	power_cut_under_load "$route" "$devices" $((20 + RANDOM % 300))
	power_lose_cache "$cache"
	power_check
	power_check_extents "$route"
	power_regain_cache "$cache"
	if power_acknowledged 5000; then power_new_database; fi
	keigo_unmount
	# A new file whose object reached its device before its row reached the map was set aside. None had been synced.
	rm -f "$SCRATCH"/{fast,slow}/lost+found/*
	volume_is_sound
	scratch_check
}
