# Crash sweeps: a change is interrupted at its first backing call, then at its second, and so on until it completes.
# They need a build with -Dfaults=true. The changes are in scenarios.bash and device-scenarios.bash.
#
#   kill     the whole daemon dies        eio      that one call fails
#   worker   the worker dies and resumes  enospc   that call fails, and every later one that needs space
#   cut      the daemon dies, and the devices in $SWEEP_CUT lose what was not synced

# shellcheck source=scenarios.bash
source "$KEIGO_SOURCE/tests/lib/scenarios.bash"
# shellcheck source=device-scenarios.bash
source "$KEIGO_SOURCE/tests/lib/device-scenarios.bash"

SWEEP_DEVICES=(fast mid slow state)
SWEEP_CHANGES=create,write,truncate,allocate,xattr,rename,unlink,sync,sync-dir,map-write,map-sync

# Call before mounting.
faults_enable() {
	export KEIGOFS_FAULTS=$SCRATCH/faults
	fault off || fail "this needs a build with -Dfaults=true"
}

fault_fired() {
	fault fired >/dev/null
}

# Unmounted: map and tiers agree, nothing was set aside, and no unfinished copy is left.
volume_is_sound() {
	keigoctl fsck -c "$CONF" >"$SCRATCH/fsck.log" 2>&1 || fail "fsck objects: $(<"$SCRATCH/fsck.log")" || return
	equal "$(compgen -G "$SCRATCH/*/lost+found/*" || compgen -G "$SCRATCH/*/objects/part.*")" ''
}

# Every round starts from the volume that the scenario prepared.
sweep_save() {
	rm -rf "$SCRATCH/.saved" && mkdir "$SCRATCH/.saved" && cp -a "${SWEEP_DEVICES[@]/#/$SCRATCH/}" "$CONF" "$SCRATCH/.saved/"
}

sweep_erase() {
	find "${SWEEP_DEVICES[@]/#/$SCRATCH/}" -mindepth 1 -delete
	rm -f "$SCRATCH"/{keigofs.log,faults.trace,ack}
}

sweep_restore() {
	sweep_erase
	cp -a "$SCRATCH/.saved/." "$SCRATCH/"
	chmod 755 "$SCRATCH"
	if [[ ${SWEEP_CUT:-} ]]; then sync -f "${SWEEP_DEVICES[@]/#/$SCRATCH/}"; fi
}

# sweep_hook NAME [ARGUMENT...]: calls that part of the scenario, if it has one.
sweep_hook() {
	if declare -F "${SCENARIO}_$1" >/dev/null; then "${SCENARIO}_$1" "${@:2}"; fi
}

sweep_prepare() {
	sweep_erase
	config_create "${SCENARIO_SETTINGS[@]}"
	config_tier fast size=8M "${SCENARIO_FAST[@]}"
	config_tier mid size=64M "${SCENARIO_MID[@]}"
	config_tier slow size=64M
	keigo_mount
	mkdir "$MNT/db"
	cp "$SCRATCH/old" "$MNT/bystander"
	sweep_hook prepare
	keigo_unmount
	sweep_hook stopped
	sweep_save
}

# sweep_arm MODE STEP
sweep_arm() {
	local only=("kinds=$SWEEP_CHANGES" "path=$SCENARIO_PATH")
	case $1 in
	trace) fault trace "${only[@]}" ;;
	kill | cut) fault kill "at=$2" "also=$(keigo_supervisor_pid)" "${only[@]}" ;;
	worker) fault kill "at=$2" "${only[@]}" ;;
	eio) fault eio "at=$2" "${only[@]}" ;;
	enospc) fault enospc "from=$2" "${only[@]}" kinds=create,write,allocate,xattr,rename,sync,map-write ;;
	esac
}

# A mapped WAL that could not be cut to its length is unreadable until the next mount. Until then, too, no engine can
# open a directory that has a file on a device whose objects/ failed a sync, and scrub reports every failed sync.
sweep_needs_remount() {
	grep -q 'still has its padding' "$SCRATCH/keigofs.log" ||
		[[ $SCENARIO == late_checksum && ($MODE == enospc || ($MODE == eio && ${FIRED%% *} =~ sync|close)) ]] ||
		[[ $SCENARIO_ENGINE && $MODE == eio && $FIRED == sync-dir* ]]
}

# sweep_stop MODE DONE: takes the daemon down, having checked what it shows if it still runs.
sweep_stop() {
	local device
	if [[ $1 == kill || $1 == cut ]]; then
		keigo_kill
	else
		if ! sweep_needs_remount; then sweep_check "$2"; fi
		eventually umount -ic "$MNT"
		# It may say that the stop was not clean, but it must not crash.
		process_wait keigofs || holds "$? == 1"
	fi
	[[ $1 == cut ]] || return 0
	for device in $SWEEP_CUT; do loop_power_cut "$device"; done
	for device in $SWEEP_CUT; do loop_remount "$device"; done
}

sweep_check() {
	cmp "$SCRATCH/old" "$MNT/bystander"
	sweep_hook check "$1"
}

# A power cut can take a new file's row and leave its object, which is then set aside. No older object may be.
sweep_clear_unborn() {
	local object
	for object in "$SCRATCH"/*/lost+found/*; do
		if ! compgen -G "$SCRATCH/.saved/*/objects/${object##*/}" >/dev/null; then rm -f "$object"; fi
	done
}

# sweep_round MODE STEP: sets $FIRED to the call that was hit, or to nothing if the change had fewer steps.
sweep_round() {
	local done=yes
	echo "$SCENARIO: $1 at step $2" >"$SCRATCH/round.log"
	sweep_restore
	keigo_mount
	sweep_hook warm
	MODE=$1
	sweep_arm "$1" "$2"
	sweep_hook act >>"$SCRATCH/round.log" 2>&1 || done=''
	fault off
	FIRED=$(fault fired) || true
	echo "hit: ${FIRED:-nothing}; acknowledged: ${done:-no}" >>"$SCRATCH/round.log"
	if [[ ! $FIRED || $1 == trace || $1 == worker ]]; then equal "$done" yes; fi

	sweep_stop "$1" "$done"
	keigo_mount
	sweep_check "$done"
	if [[ $1 == cut ]]; then sweep_clear_unborn; fi
	sweep_hook again
	keigo_unmount
	volume_is_sound
	scratch_check
}

# sweep SCENARIO MODE...: every step in every mode. With SWEEP_ROUNDS=N, about N rounds, spread evenly over the steps
# and the modes; $SWEEP_SEED shifts which.
sweep() {
	local SCENARIO=$1 SCENARIO_PATH='' SCENARIO_ENGINE='' SCENARIO_SETTINGS=() SCENARIO_FAST=() SCENARIO_MID=() MODE FIRED
	local SWEEP_DEVICES=("${SWEEP_DEVICES[@]}") modes=("${@:2}") steps stride=1 index step hits=0
	[[ -e $SCRATCH/old ]] || scenario_files
	sweep_hook configure
	sweep_prepare
	sweep_round trace 0
	steps=$(fault count)
	holds "$steps > 0"

	if [[ ${SWEEP_ROUNDS:-} ]]; then stride=$(((steps * ${#modes[@]} + SWEEP_ROUNDS - 1) / SWEEP_ROUNDS)); fi
	for index in "${!modes[@]}"; do
		for ((step = 1 + (${SWEEP_SEED:-0} + index * stride / ${#modes[@]}) % stride; step <= steps; step += stride)); do
			sweep_round "${modes[index]}" "$step"
			[[ $FIRED ]] || break
			hits=$((hits + 1))
		done
	done
	holds "$hits > 0"
	echo "$SCENARIO: $steps steps, $hits faults survived (${modes[*]})"
}
