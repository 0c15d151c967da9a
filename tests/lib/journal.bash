# For the tests of journals. They write $WAL with the command in the array WRITER, on a tier called "disk".
# shellcheck disable=SC2016,SC2034,SC2154

# mount_disk [SETTING...]: the map is on the machine's disk, which is never cut.
mount_disk() {
	config_create "$@"
	config_tier disk
	keigo_mount
	database_create "$MNT/db"
}

journals() {
	find "$SCRATCH/disk/objects" -name 'journal.*' | wc -l
}

HAS_JOURNAL='run=compgen -G "$SCRATCH/disk/objects/journal.*"'
HAS_NONE='run=not compgen -G "$SCRATCH/disk/objects/journal.*"'
CUT='run=loop_power_cut disk; keigo_kill; kill -KILL $PID'

# cut_after STEP...: leaves the disk as the cut did, and the volume unmounted.
cut_after() {
	run "${WRITER[@]}" "$WAL" open=wct "$@" "$CUT"
	equal "$status" 137
	loop_remount disk
}

# wal_starts_with BYTES: the WAL has those bytes, whatever unsynced ones follow.
wal_starts_with() {
	direct "$SCRATCH/expected" open=wct "at-once=$1"
	cmp -n "$1" "$WAL" "$SCRATCH/expected"
}

has_acknowledged() {
	local synced
	read -r synced <"$SCRATCH/ack" && ((synced >= $1))
}

# cut_while_writing SEED BYTES: cuts a shaky disk in the middle of a sync, once that many bytes are acknowledged, and
# checks them. Adds the sectors that were lost to UNDONE, and the journals that were left to REPLAYS.
cut_while_writing() {
	local synced
	echo 0 >"$SCRATCH/ack"
	process_start writer "${WRITER[@]}" "$WAL" "seed=$1" open=wct "ack=$SCRATCH/ack"
	eventually has_acknowledged "$2"
	shaky_order disk hold
	kill -STOP "$(<"$SCRATCH/writer.pid")"
	UNDONE=$((UNDONE + $(shaky_order disk cut)))
	keigo_kill
	process_kill_tree "$(<"$SCRATCH/writer.pid")"
	shaky_restart disk
	REPLAYS=$((REPLAYS + $(journals)))
	keigo_mount
	read -r synced <"$SCRATCH/ack"
	direct "$SCRATCH/expected" "seed=$1" open=wct "at-once=$synced"
	cmp -n "$synced" "$WAL" "$SCRATCH/expected"
}
