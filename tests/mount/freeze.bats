#!/usr/bin/env bats
# keigoctl freeze and thaw.
# shellcheck disable=SC2034 # power.bash reads POWER_WRAPPER

load ../lib/keigo
load ../lib/tree
load ../lib/power

# restore NAME FAST SLOW: mounts those snapshots of the two disks, and writes NAME.conf for them.
restore() {
	local name=$1 device
	for device in fast slow; do
		shift
		mkdir "$SCRATCH/$name-$device"
		cp --sparse=always "$SCRATCH/$device.$1" "$SCRATCH/$name-$device.img"
		eventually mount -o loop "$SCRATCH/$name-$device.img" "$SCRATCH/$name-$device"
	done
	sed "s|$SCRATCH/|&$name-|" "$CONF" >"$SCRATCH/$name.conf"
}

@test "snapshots that are taken one by one under a freeze restore a busy database" {
	loop_create fast 64M
	loop_create slow 64M
	# The pause gives whatever a freeze failed to stop the time to show.
	cat >"$SCRATCH/snapshot" <<-'END'
		#!/bin/bash -e
		for device in fast slow; do
			fsfreeze -f "$1/$device"
			cp --sparse=always "$1/$device.img" "$1/$device.$2" || failed=1
			fsfreeze -u "$1/$device"
			sleep 0.2
		done
		[[ ! $failed ]]
	END
	# Tables are written by the served route under each of these.
	for route in ${FREEZE_ROUTES:-passthrough direct}; do
		config_create state= "passthrough=$([[ $route == passthrough ]] && echo all || echo off)"
		config_tier fast 'holds=wal meta'
		config_tier slow
		keigo_mount
		power_new_database
		POWER_WRAPPER=()
		if [[ $route == direct ]]; then POWER_WRAPPER=(keigoctl -m "$MNT" run --); fi
		power_kv --must-exist sync >"$SCRATCH/writer.log" 2>&1 3>&- &
		writer=$!
		POWER_WRAPPER=()
		power_keep_moving 3>&- &
		mover=$!
		eventually power_acknowledged 100 2>/dev/null
		eventually ctl_holds '[.tiers[].moves_in] | add > 0' status
		cp "$SCRATCH/ack" "$SCRATCH/frozen.ack"
		ctl freeze --for 10m -- bash -e "$SCRATCH/snapshot" "$SCRATCH" "$route"
		eventually power_acknowledged $(($(<"$SCRATCH/ack") + 100))
		kill -STOP "$mover"
		process_kill_tree "$mover"
		process_kill_tree "$writer"
		wait "$mover" "$writer" || true

		restore "$route" "$route" "$route"
		mkdir "$SCRATCH/$route"
		MNT=$SCRATCH/$route keigo_mount -c "$SCRATCH/$route.conf"
		kv --keys 1000 --must-exist --ack "$SCRATCH/frozen.ack" "$SCRATCH/$route/db" check verify
		MNT=$SCRATCH/$route ctl scrub
		MNT=$SCRATCH/$route keigo_unmount
		equal "$(find "$SCRATCH/$route"-*/lost+found -type f)" ''
		keigo_unmount
	done
	restore mixed passthrough direct
	fails_with 'epoch than the map' keigoctl fsck -c "$SCRATCH/mixed.conf"
}

# bats test_tags=stress
@test "a freeze holds every kind of change back until the thaw, and lets reads through" {
	config_create
	config_tier fast holds=other
	config_tier slow
	keigo_mount
	changes=('echo more >>file' 'rm file' 'mv file new' 'mkdir new' 'touch new' 'chmod 600 file' 'ln file new'
		'setfattr -n user.a file' 'keigoctl demote file')
	for i in "${!changes[@]}"; do mkdir "$MNT/$i" && echo bytes >"$MNT/$i/file"; done
	echo bytes >"$MNT/read"
	ctl freeze --for 10m
	fails_with 'frozen already' ctl freeze
	fails_with 'is frozen' ctl reload
	tiers() { tree_fingerprint "$SCRATCH"/{fast,slow}/{keigofs.moment,labels,objects/[0-9a-f]*}; }
	before=$(tiers)
	for i in "${!changes[@]}"; do process_start "change$i" sh -c "cd $MNT/$i && touch ../../started$i && ${changes[i]}"; done
	for i in "${!changes[@]}"; do eventually test -e "$SCRATCH/started$i"; done
	eventually compgen -G "$SCRATCH/slow/objects/part.*"
	equal "$(dd if="$MNT/read" iflag=direct status=none)" bytes
	ctl_holds '.healthy and (.notices | any(test("frozen")))' status
	equal "$(tiers)" "$before"
	for i in "${!changes[@]}"; do not test -s "$SCRATCH/change$i.status"; done
	ctl thaw
	for i in "${!changes[@]}"; do process_wait "change$i"; done
	fails_with 'not frozen' ctl thaw
}

@test "a freeze that is forgotten ends by itself, as does one whose worker goes, and the thaw says so" {
	config_create
	config_tier slow
	keigo_mount
	ctl freeze --for 200ms
	echo late >"$MNT/file"
	fails_with 'discard the snapshots' ctl thaw
	fails_with 'discard the snapshots' ctl freeze --for 100ms -- touch "$MNT/file"
	fails_with 'false failed' ctl freeze --for 1h -- false
	fails_with 'from 1ms to 1h' ctl freeze --for 2h
	fails_with 'write --for 30s' ctl freeze 30s

	process_start backup keigoctl -m "$MNT" freeze --for 1h -- sh -c "touch $SCRATCH/running && exec sleep infinity"
	eventually test -e "$SCRATCH/running"
	process_track "$(pgrep -P "$(<"$SCRATCH/backup.pid")")"
	kill -TERM "$(<"$SCRATCH/backup.pid")"
	not process_wait backup
	ctl_holds '.frozen | not' status

	ctl freeze --for 1h
	process_start change mkdir "$MNT/directory"
	ctl upgrade
	process_wait change
	fails_with 'discard the snapshots' ctl thaw
	ctl freeze --for 1h
	keigo_unmount
}
