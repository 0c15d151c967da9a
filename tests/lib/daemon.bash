# Configuring, starting, stopping and questioning keigofs. These work on $CONF and $MNT; set both for a second volume.

# config_section TITLE [KEY=VALUE...]: a later setting replaces an earlier one, and an empty value removes it.
config_section() {
	local -A values=()
	local setting key
	echo "[$1]" >>"$CONF"
	for setting in "${@:2}"; do values[${setting%%=*}]=${setting#*=}; done
	for key in "${!values[@]}"; do
		if [[ ${values[$key]} ]]; then echo "$key = ${values[$key]}"; fi
	done >>"$CONF"
}

# config_create [KEY=VALUE...]: starts $CONF afresh with its [keigofs] section. A directory on the disk stands in for a
# slow tier, so routes do not go by what it measures unless passthrough=auto is given.
config_create() {
	mkdir -p "$SCRATCH/state"
	: >"$CONF"
	config_section keigofs "state=$SCRATCH/state" accept_loss=yes passthrough=first "$@"
}

# config_tier NAME [KEY=VALUE...]: adds a tier at $SCRATCH/NAME, a directory on the disk unless a device is there.
config_tier() {
	mkdir -p "$SCRATCH/$1"
	config_section "tier $1" "path=$SCRATCH/$1" "${@:2}"
}

# config_three_tiers [KEY=VALUE...]: fast (a tmpfs of $FAST_SIZE), mid ($MID_SIZE) and slow, both on the disk.
config_three_tiers() {
	tmpfs_create fast "${FAST_SIZE:-64M}" || return
	config_create "$@"
	config_tier fast
	config_tier mid "size=${MID_SIZE:-256M}"
	config_tier slow size=4G
}

# The name under which process_start knows the daemon of $MNT: its log is $SCRATCH/keigofs.log for the usual one.
keigo_name() {
	if [[ $MNT == "$SCRATCH/mnt" ]]; then echo keigofs; else echo "keigofs-${MNT##*/}"; fi
}

keigo_mounted() {
	[[ $(</proc/self/mounts) == *" $MNT fuse"* ]]
}

keigo_mounted_or_ended() {
	keigo_mounted || [[ -s $SCRATCH/$1.status ]]
}

# keigo_mount [ARGUMENT...]: runs `keigofs -f ARGUMENT... $MNT` (default: -c $CONF) and returns once it answers.
# The words of the array KEIGO_WRAPPER, such as (prlimit --nofile=512), go in front.
keigo_mount() {
	local name
	name=$(keigo_name)
	(($#)) || set -- -c "$CONF"
	not keigo_mounted || return
	throttle_prefix
	process_start "$name" "${THROTTLED[@]}" "${KEIGO_WRAPPER[@]}" "$KEIGO_BUILD/daemon/keigofs" -f "$@" "$MNT" || return
	eventually keigo_mounted_or_ended "$name" || return
	if ! keigo_mounted || ! stat -f "$MNT" >/dev/null; then
		fail "keigofs did not mount: $(tail -n 20 "$SCRATCH/$name.log")"
	fi
}

# Unmounts, waits for the daemon, and fails unless it exits with 0.
keigo_unmount() {
	eventually umount -ic "$MNT" || return
	process_wait "$(keigo_name)" || fail "keigofs exited with $?"
}

keigo_remount() {
	keigo_unmount && keigo_mount -c "$CONF"
}

keigo_supervisor_pid() {
	cat "$SCRATCH/$(keigo_name).pid"
}

# The process that serves requests.
keigo_worker_pid() {
	status_of .pid
}

# Kills supervisor and worker at once, as a crash of both would, and detaches the dead mount.
keigo_kill() {
	local name
	name=$(keigo_name)
	if [[ ! -s $SCRATCH/$name.status ]]; then process_kill_tree "$(keigo_supervisor_pid)" || return; fi
	eventually test -s "$SCRATCH/$name.status" || return
	if keigo_mounted; then umount -icl "$MNT"; fi
}

# Kills the worker alone; the supervisor starts another.
keigo_kill_worker() {
	local pid
	pid=$(keigo_worker_pid) && kill -KILL "$pid" && eventually process_gone "$pid"
}

ctl() {
	"$KEIGO_BUILD/ctl/keigoctl" -m "$MNT" "$@"
}

# ctl_json COMMAND...: sets JSON. An unhealthy volume exits with 1 after a complete report, which is no failure here.
ctl_json() {
	JSON=$(exec "$KEIGO_BUILD/ctl/keigoctl" -m "$MNT" --json "$@") || [[ $1 == status && $JSON ]]
}

# ctl_query FILTER COMMAND...: prints what the jq filter makes of the command's JSON.
ctl_query() {
	local JSON
	ctl_json "${@:2}" && jq -rc "$1" <<<"$JSON"
}

# ctl_holds FILTER COMMAND...: the jq filter is true of the command's JSON. Made for `eventually`.
ctl_holds() {
	local JSON
	ctl_json "${@:2}" && json_holds "$1" <<<"$JSON"
}

# status_of FILTER
status_of() {
	ctl_query "$1" status
}

# tier_status NAME FIELD
tier_status() {
	status_of ".tiers[] | select(.name == \"$1\") | .$2"
}

# tier_holds NAME FILTER
tier_holds() {
	ctl_holds ".tiers[] | select(.name == \"$1\") | $2" status
}

# where_of PATH FIELD
where_of() {
	ctl_query ".[0].$2" where "$1"
}

# on_tier PATH NAME: the file's home is that tier.
on_tier() {
	ctl_holds ".[0].tier == \"$2\"" where "$1"
}

# closed PATH: the daemon has heard of the file's last close. The kernel tells it only after close() has returned.
closed() {
	local JSON
	ctl_json where "$1" && [[ $JSON =~ \"route\":\ *null ]]
}

# random_file PATH SIZE
random_file() {
	head -c "$2" /dev/urandom >"$1"
}
