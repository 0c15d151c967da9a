#!/usr/bin/env bats
# Workers that die or are upgraded under a running database, and what is left when the whole daemon dies.

load ../lib/keigo
load ../lib/sweep

setup() {
	scratch_create
	config_three_tiers
}

logged() {
	grep -qF "$1" "$SCRATCH/keigofs.log"
}

worker_is_not() {
	local pid
	pid=$(pgrep -P "$(keigo_supervisor_pid)" -f -- --worker) && [[ $pid != *"$1"* ]] && stat -f "$MNT"
}

# replace_worker KILL|USR2 [WORKER]
replace_worker() {
	local worker
	worker=${2:-$(keigo_worker_pid)}
	if [[ $1 == USR2 ]]; then kill -USR2 "$(keigo_supervisor_pid)"; else kill "-$1" "$worker"; fi
	eventually process_gone "$worker"
	eventually worker_is_not "$worker"
}

# Mounts with a copy of the program, which the test may then replace.
mount_installed() {
	PROGRAM=$SCRATCH/release/daemon/keigofs
	install -D "$KEIGO_BUILD/daemon/keigofs" "$PROGRAM"
	KEIGO_BUILD=$SCRATCH/release keigo_mount
}

worker_program() {
	readlink "/proc/$(keigo_worker_pid)/exe"
}

is_dead_mount() {
	fails_with 'not connected' stat -f "$MNT"
}

written_by() {
	awk '$1 == "syscw:" { print $2 }' "/proc/$1/io"
}

wrote_more_than() {
	(($(written_by "$1") > $2))
}

# bats test_tags=stress
@test "a synced db_bench sees no error and keeps its lock while workers are killed and upgraded" {
	local signal writer
	keigo_mount
	process_start bench db_bench --db="$MNT/db" --benchmarks=fillrandom --sync --duration=600 --num=5000 \
		--value_size=1024 --write_buffer_size=262144 --target_file_size_base=262144 --compression_type=none
	writer=$(<"$SCRATCH/bench.pid")
	for signal in KILL USR2 KILL KILL USR2; do
		eventually wrote_more_than "$writer" $(($(written_by "$writer") + 300))
		replace_worker "$signal"
	done
	eventually wrote_more_than "$writer" $(($(written_by "$writer") + 300))
	fails_with 'LOCK' ldb --db="$MNT/db" put key value
	not process_gone "$writer"
	process_kill_tree "$writer"
	equal "$(ldb --db="$MNT/db" checkconsistency)" OK
}

@test "every acknowledged write outlives a series of workers" {
	local signal
	keigo_mount
	kv --ack "$SCRATCH/acks" "$MNT/db" sync &
	for signal in KILL USR2 KILL USR2; do
		eventually wrote_more_than $! $(($(written_by $!) + 300))
		replace_worker "$signal"
	done
	not process_gone $!
	process_kill_tree $!
	keigo_remount
	kv --ack "$SCRATCH/acks" --must-exist "$MNT/db" check
}

@test "an upgrade runs the newly installed program, and a crash does not" {
	mount_installed
	install "$KEIGO_BUILD/daemon/keigofs" "$PROGRAM"
	replace_worker KILL
	equal "$(worker_program)" "$PROGRAM (deleted)"
	replace_worker USR2
	equal "$(worker_program)" "$PROGRAM"
	replace_worker KILL
	equal "$(worker_program)" "$PROGRAM"
}

@test "a program that cannot take over leaves the worker alone" {
	local worker
	mount_installed
	worker=$(keigo_worker_pid)
	install /bin/false "$PROGRAM"
	kill -USR2 "$(keigo_supervisor_pid)"
	eventually logged "not upgraded: $PROGRAM exited with status 1"
	rm "$PROGRAM"
	kill -USR2 "$(keigo_supervisor_pid)"
	eventually logged "not upgraded: $PROGRAM: No such file"
	equal "$(keigo_worker_pid)" "$worker"
	fails_with 'handover version' keigofs --worker 0 <<<'a later release'
}

@test "when the new program fails after the old worker has left, the former program returns" {
	faults_enable
	mount_installed
	exec {held}>"$MNT/file"
	echo before >&"$held"
	install "$KEIGO_BUILD/daemon/keigofs" "$PROGRAM"
	fault eio at=1 kinds=open path=/state/map.db
	replace_worker USR2
	logged 'could not take over; going back to the former program'
	equal "$(worker_program)" "$PROGRAM (deleted)"
	echo after >&"$held"
	exec {held}>&-
	equal "$(<"$MNT/file")" $'before\nafter'
	replace_worker USR2
	equal "$(worker_program)" "$PROGRAM"
}

# bats test_tags=plain
@test "a worker that does not leave for an upgrade is killed, and its requests are answered" {
	local worker
	keigo_mount
	worker=$(keigo_worker_pid)
	kill -STOP "$worker"
	process_start caller mkdir "$MNT/made"
	replace_worker USR2 "$worker"
	logged "worker $worker takes too long, and is killed"
	process_wait caller
	test -d "$MNT/made"
}

@test "a command that a dying worker never read is carried out by the next one" {
	local worker socket
	keigo_mount
	worker=$(keigo_worker_pid) socket=$(getfattr --absolute-names --only-values -n user.keigo.socket "$MNT")
	sed -i 's/^size = 4G/size = 3G/' "$CONF"
	kill -STOP "$worker"
	process_start caller keigoctl -m "$MNT" reload
	has_caller() { (($(grep -cF " $socket" /proc/net/unix) > 1)); }
	eventually has_caller
	kill -KILL "$worker"
	process_wait caller
	tier_holds slow ".size == $((3 << 30))"
}

@test "a new worker has the configuration last accepted, not the file as it is now" {
	keigo_mount
	sed -i 's/^size = 4G/size = 3G/' "$CONF"
	kill -HUP "$(keigo_supervisor_pid)"
	eventually tier_holds slow ".size == $((3 << 30))"

	echo 'szie = 2G' >>"$CONF"
	kill -HUP "$(keigo_supervisor_pid)"
	eventually logged 'did you mean "size"?'
	replace_worker KILL
	tier_holds slow ".size == $((3 << 30))"
	rm "$CONF"
	replace_worker USR2
	tier_holds slow ".size == $((3 << 30))"
}

@test "when no worker can take over, callers get an error and the mount stays, dead" {
	keigo_mount
	echo kept >"$MNT/file"
	mv "$SCRATCH/slow" "$SCRATCH/away"
	mv "$SCRATCH/state" "$SCRATCH/state.away"
	kill -KILL "$(keigo_worker_pid)"
	run stat "$MNT/other"
	[[ $output == *'not connected' || $output == *'connection abort' ]]
	not process_wait keigofs
	logged 'the worker keeps dying'
	is_dead_mount

	mv "$SCRATCH/away" "$SCRATCH/slow"
	mv -T "$SCRATCH/state.away" "$SCRATCH/state"
	start_over_dead_mount
	equal "$(<"$MNT/file")" kept
}

start_over_dead_mount() {
	process_start keigofs keigofs -f -c "$CONF" "$MNT/"
	eventually stat -f "$MNT"
	equal "$(grep -cF " $MNT " /proc/self/mounts)" 1
}

@test "the worker dies with the supervisor, and the next start never shows the bare mount point" {
	local worker
	touch "$MNT/bare"
	keigo_mount
	worker=$(keigo_worker_pid)
	kill -KILL "$(keigo_supervisor_pid)"
	eventually process_gone "$worker"
	eventually test -s "$SCRATCH/keigofs.status"
	is_dead_mount

	# The delay holds open any gap between the two mounts.
	until [[ -e $SCRATCH/done ]]; do [[ ! -e $MNT/bare ]] || exit 1; done &
	process_start keigofs env "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0" \
		strace -o /dev/null -e trace=umount2 -e inject=umount2:delay_exit=200ms \
		keigofs -f -c "$CONF" "$MNT"
	eventually stat -f "$MNT"
	touch "$SCRATCH/done"
	wait $!
}

@test "no second daemon starts while a writer of the dead mount lives" {
	keigo_mount
	kv "$MNT/db" fill settle "mark=$SCRATCH/up" "await=$SCRATCH/never" &
	local writer=$!
	eventually test -e "$SCRATCH/up"
	process_kill_tree "$(keigo_supervisor_pid)"
	eventually test -s "$SCRATCH/keigofs.status"
	fails_with 'still' keigofs -c "$CONF" "$MNT"
	is_dead_mount

	process_kill_tree "$writer"
	start_over_dead_mount
	kv --must-exist "$MNT/db" verify
}

@test "SIGTERM leaves a mount that is in use dead rather than empty" {
	keigo_mount
	echo kept >"$MNT/file"
	cd "$MNT"
	kill -TERM "$(keigo_supervisor_pid)"
	not process_wait keigofs
	cd /
	logged 'stopped while files were in use'
	is_dead_mount
	start_over_dead_mount
	equal "$(<"$MNT/file")" kept
}

@test "--no-restart lets the first death end the daemon" {
	keigo_mount --no-restart -c "$CONF"
	kill -KILL "$(keigo_worker_pid)"
	not process_wait keigofs
	is_dead_mount
}

request_threads() {
	cat "/proc/$1"/task/*/comm 2>/dev/null | grep -c keigo-request
}

# In KiB.
memory_of() {
	awk '$1 == "RssAnon:" { print $2 }' "/proc/$1/status"
}

grew_to() {
	holds "$(memory_of "$1") >= $2"
}

has_request_threads() {
	test "$(request_threads "$1")" "$2" "$3"
}

@test "requests that hang on a frozen tier hold up no others, and their threads end afterwards" {
	local worker n
	loop_create frozen 32M
	config_tier frozen
	config_section 'rule stuck' 'match=/stuck/*' tier=frozen
	keigo_mount
	worker=$(keigo_worker_pid)
	mkdir "$MNT/stuck"
	for n in {1..24}; do echo first >"$MNT/stuck/$n"; done

	fsfreeze --freeze "$SCRATCH/frozen"
	for n in {1..24}; do echo second >>"$MNT/stuck/$n" & done
	# Whatever happens, the tier has to thaw.
	PATIENCE=20 run eventually has_request_threads "$worker" -gt 24
	local grew=$status
	process_start other dd if=/dev/zero "of=$MNT/other" count=1 conv=fsync
	PATIENCE=20 run process_wait other
	fsfreeze --unfreeze "$SCRATCH/frozen"
	equal "$grew $status" '0 0'
	wait
	eventually has_request_threads "$worker" -le 3
}

# A request that meets a missing page while the worker is being killed gets EIO. That race is too rare to test for.
@test "a thread's request buffer is in memory before a large request needs it" {
	local worker before n
	faults_enable
	keigo_mount
	worker=$(keigo_worker_pid)
	before=$(memory_of "$worker")
	fault delay ms=600000 kinds=write path=.stuck
	for n in {1..16}; do echo bytes >"$MNT/$n.stuck" & done
	eventually has_request_threads "$worker" -gt 16
	eventually grew_to "$worker" $((before + 3 * 1024))
	keigo_kill
}

@test "nothing else gets the volume between two workers" {
	keigo_mount
	echo kept >"$MNT/file"
	worker=$(keigo_worker_pid) supervisor=$(keigo_supervisor_pid)
	kill -STOP "$supervisor"
	kill -KILL "$worker"
	fails_with 'the volume is in use' keigoctl fsck -c "$CONF" --repair
	kill -CONT "$supervisor"
	eventually worker_is_not "$worker"
	equal "$(cat "$MNT/file")" kept
}
