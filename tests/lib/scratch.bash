# The test's own directory. Whatever is mounted, attached or started through it goes away with it.

# Before every command, bats' DEBUG trap records a stack trace, which takes longer than most commands do. This spares it
# the basic helpers, so a failure in one of them is reported at its call.
skip_tracing_of_helpers() {
	local -a "words=($(trap -p DEBUG))"
	# shellcheck disable=SC2064,SC2154 # the words are: trap -- COMMAND DEBUG
	trap "[[ \$BASH_SOURCE == */tests/lib/@(check|process|scratch|device|daemon).bash ]] || ${words[2]}" DEBUG
}

# Sets $SCRATCH (on disk, under $KEIGO_TMP), $MNT and $CONF. Under bats, the test gets $KEIGO_TEST_TIMEOUT seconds.
scratch_create() {
	if [[ $(trap -p DEBUG) ]]; then skip_tracing_of_helpers; fi
	SCRATCH=$(realpath "$(mktemp -d "${KEIGO_TMP:-/var/tmp}/keigo-test.XXXXXX")") || return
	MNT=$SCRATCH/mnt
	CONF=$SCRATCH/keigofs.conf
	export SCRATCH MNT CONF XDG_STATE_HOME=$SCRATCH/.state
	chmod 755 "$SCRATCH"
	mkdir "$MNT"
	mkdir -m 1777 "$SCRATCH/.sanitizer"
	: >"$SCRATCH/.processes"

	local report=log_path=$SCRATCH/.sanitizer/report
	# GCC 12's leak check misjudges the thread-local storage of a library that was loaded later, and crashes.
	export ASAN_OPTIONS=$report:verify_asan_link_order=0:intercept_tls_get_addr=0${KEIGO_ASAN_OPTIONS:+:$KEIGO_ASAN_OPTIONS}
	export UBSAN_OPTIONS=$report:print_stacktrace=1:halt_on_error=1
	export TSAN_OPTIONS=$report:second_deadlock_stack=1:suppressions=$KEIGO_SOURCE/tests/lib/tsan.supp

	if [[ ${BATS_TEST_NAME:-} ]]; then
		process_start .watchdog "$KEIGO_SOURCE/tests/lib/watchdog" "$BASHPID" "${KEIGO_TEST_TIMEOUT:-300}"
	fi
}

# scratch_mounts [TYPE-PATTERN]: prints what is mounted below $SCRATCH, the latest first.
scratch_mounts() {
	local point
	awk -v below="$SCRATCH/" -v type="${1:-.}" 'index($2, below) == 1 && $3 ~ type { print $2 }' /proc/self/mounts |
		tac | while read -r point; do printf '%b\n' "${point//\\/\\0}"; done
}

# For a new mount namespace, where copies of other tests' mounts would outlive their umount.
drop_other_mounts() {
	findmnt --list --noheadings --output TARGET | grep '/keigo-test[.]' | grep -vF "$SCRATCH/" |
		xargs -rd '\n' umount -icl 2>/dev/null || true
}

# Fails every request that waits on one of the test's FUSE mounts, and detaches them. Nothing hangs after this.
scratch_abort_mounts() {
	local point
	while read -r point; do
		umount -icf "$point" 2>/dev/null || umount -icl "$point" 2>/dev/null || true
	done < <(scratch_mounts '^fuse')
}

# Stops the daemons the way a user would, so that leaks and faults on the way out are seen too.
scratch_stop_daemons() {
	local point file
	while read -r point; do
		# umount waits for the daemon and cannot be killed meanwhile, so it is the wait that has the time limit.
		# shellcheck disable=SC2016
		timeout -s KILL 20 bash -c 'umount -ic "$0" & wait $!' "$point" &>/dev/null 3>&- || true
	done < <(scratch_mounts '^fuse')
	[[ -z $(scratch_mounts '^fuse') ]] || return 0
	for file in "$SCRATCH"/keigofs*.pid; do
		[[ -e $file ]] || continue
		PATIENCE=30 eventually test -s "${file%.pid}.status" ||
			fail "keigofs still runs after its unmount" || return
	done
}

# Fails on a sanitizer report, on the time limit, and on a crash unless $EXPECT_CRASH is set.
scratch_check() {
	local crash='Segmentation fault|Bus error|Illegal instruction|Floating point exception|Aborted|Assertion .* failed'
	crash+='|SIG(SEGV|BUS|ILL|FPE|ABRT)|signal (4|6|7|8|11)\b'
	local result=0
	if grep -rh '' "$SCRATCH/.sanitizer" | head -n 150 | grep '' >&2 ||
		grep -sE 'runtime error:|(ERROR|WARNING): [A-Za-z]+Sanitizer' "$SCRATCH"/*.log >&2; then
		fail "a sanitizer reported a fault" || result=1
	fi
	if [[ ! ${EXPECT_CRASH:-} ]] && { grep -sE "$crash" "$SCRATCH"/keigofs*.log >&2 ||
		grep -sxE '132|134|135|136|139' "$SCRATCH"/keigofs*.status >&2; }; then
		fail "keigofs crashed" || result=1
	fi
	if [[ -s $SCRATCH/.watchdog.log ]]; then
		fail "$(<"$SCRATCH/.watchdog.log")" || result=1
	fi
	return "$result"
}

# Undoes everything, whatever state the test left. Returns 1 if scratch_check objects or something stays behind.
scratch_destroy() {
	[[ -d ${SCRATCH:-} ]] || return 0
	local result=0 pid point jobs
	cd / || return
	throttle_lift

	mapfile -t jobs < <(jobs -pr)
	for pid in "${jobs[@]}"; do PATIENCE=3 process_kill_tree "$pid" 2>/dev/null || true; done
	scratch_stop_daemons || result=1
	scratch_abort_mounts
	for pid in $(process_tracked); do process_kill_tree "$pid" || result=1; done

	scratch_check || result=1
	if [[ $result != 0 || (${BATS_TEST_NAME:-} && ! ${BATS_TEST_COMPLETED:-}) ]]; then
		tail -v -n 40 "$SCRATCH"/*.log >&2 2>/dev/null || true
	fi

	while read -r point; do
		umount -ic "$point" 2>/dev/null || umount -icl "$point" || result=1
	done < <(scratch_mounts)
	loop_detach_all || result=1
	throttle_destroy || result=1
	memory_group_destroy || result=1
	PATIENCE=5 eventually rm -rf --one-file-system "$SCRATCH" || result=1
	return "$result"
}

# For scripts: runs scratch_destroy however the script ends.
scratch_destroy_at_exit() {
	trap 'scratch_destroy || exit 1' EXIT
	trap 'exit 130' INT
	trap 'exit 143' TERM HUP
}
