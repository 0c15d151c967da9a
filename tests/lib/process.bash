# Processes of the test. One is known by its id and its start time, so a reused id is never signalled.

# process_birth PID: prints the start time of a process that has not exited.
process_birth() {
	local line fields
	{ read -r line <"/proc/$1/stat"; } 2>/dev/null || return 1
	read -ra fields <<<"${line##*) }"
	# The leader turns into a zombie before its other threads have let go of their files.
	[[ ${fields[0]} != [ZX] || ${fields[17]} -gt 1 ]] && echo "${fields[19]}"
}

process_gone() {
	! process_birth "$1" >/dev/null
}

# process_tree PID: prints the process and its descendants, parents first.
process_tree() {
	# A process may end before its turn. Its name, in brackets, may hold anything.
	{ cat /proc/[0-9]*/stat 2>/dev/null || true; } | awk -v root="$1" '
		function descend(pid, i) { print pid; for (i = 1; i <= count[pid]; i++) descend(child[pid, i]) }
		/^[0-9]+ \(/ { pid = $1 }
		sub(/.*\) /, "") { child[$2, ++count[$2]] = pid }
		END { descend(root) }'
}

# process_kill_tree PID: SIGKILL to all of them; returns once they are gone.
process_kill_tree() {
	local pids pid
	mapfile -t pids < <(process_tree "$1")
	kill -KILL "${pids[@]}" 2>/dev/null || true
	for pid in "${pids[@]}"; do eventually process_gone "$pid" || return; done
}

# process_track PID: has scratch_destroy end a process that the test started. Background jobs need no call.
process_track() {
	local birth
	if birth=$(process_birth "$1"); then echo "$1 $birth" >>"$SCRATCH/.processes"; fi
}

# Prints the tracked processes that still run.
process_tracked() {
	local pid birth
	while read -r pid birth; do
		if [[ $(process_birth "$pid") == "$birth" ]]; then echo "$pid"; fi
	done <"$SCRATCH/.processes"
}

# process_start NAME COMMAND...: runs a program outside the shell's jobs, so that a bare `wait` ignores it.
# Appends its output to $SCRATCH/NAME.log; writes NAME.pid at once and NAME.status when it ends.
process_start() {
	local base=$SCRATCH/$1
	shift
	rm -f "$base.pid" "$base.status"
	# shellcheck disable=SC2016
	setsid -f bash -c '"$@" & echo $! >"$0.pid"; wait $! 2>/dev/null; echo $? >"$0.status"' "$base" "$@" \
		</dev/null >>"$base.log" 2>&1 3>&- 4>&-
	eventually test -s "$base.pid" || return
	process_track "$(<"$base.pid")"
}

# process_wait NAME: waits for what process_start started, and returns its exit status.
process_wait() {
	eventually test -s "$SCRATCH/$1.status" || return
	return "$(<"$SCRATCH/$1.status")"
}
