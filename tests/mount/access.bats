#!/usr/bin/env bats
# What other users can and cannot do, and clients of the control socket that misbehave.

load ../lib/keigo

OWNER=61001 STRANGER=61002 OPERATORS=61003

setup() {
	scratch_create
	config_three_tiers "control_group=$OPERATORS"
	keigo_mount
	SOCKET=$(getfattr --absolute-names --only-values -n user.keigo.socket "$MNT")
	# The build directory may be closed to other users.
	install "$(command -v keigoctl)" "$(command -v dir-ioctl)" "$SCRATCH"
	install -d -o "$OWNER" -g "$OWNER" "$MNT/db"
	as "$OWNER" sh -c "cd '$MNT/db' && echo public >public && umask 077 && echo secret >secret"
}

# as USER COMMAND...: with the group of the same number, and those in $ALSO_IN.
as() {
	setpriv --reuid "$1" --regid "$1" --groups "${ALSO_IN:-$1}" "${@:2}"
}

# Prints the daemon's reply to standard input.
send() {
	socat -t 30 - "UNIX-CONNECT:$SOCKET" 2>/dev/null || true
}

@test "modes decide who reads, writes and removes a file" {
	equal "$(as "$OWNER" cat "$MNT/db/secret")" secret
	equal "$(as "$STRANGER" cat "$MNT/db/public")" public
	fails_with 'Permission denied' as "$STRANGER" cat "$MNT/db/secret"
	fails_with 'Permission denied' as "$STRANGER" truncate -s 0 "$MNT/db/public"
	fails_with 'Permission denied' as "$STRANGER" rm -f "$MNT/db/public"
	fails_with 'Permission denied' as "$STRANGER" touch "$MNT/db/new"
	fails_with 'not permitted' as "$STRANGER" chmod 666 "$MNT/db/secret"
	chmod 700 "$MNT/db"
	fails_with 'Permission denied' as "$STRANGER" cat "$MNT/db/public"
}

@test "the tiers and the map are closed to other users, whatever the modes in the mount" {
	fails_with 'Permission denied' as "$OWNER" cat "$(where_of "$MNT/db/public" backing)"
	ctl demote "$MNT/db/secret" --to slow
	equal "$(as "$STRANGER" find "$SCRATCH"/{fast,mid,slow,state} -type f ! -name keigofs.tier \
		\( -readable -o -writable \) 2>/dev/null)" ''
	equal "$(as "$STRANGER" find "$SCRATCH"/{fast,mid,slow,state} "${SOCKET%/*}" -type d -writable 2>/dev/null)" ''
}

@test "only those who may write a file can tag it, and no one can set its tier" {
	fails_with 'Permission denied' as "$STRANGER" setfattr -n user.keigo.context -v wal "$MNT/db/public"
	fails_with 'Permission denied' as "$STRANGER" "$SCRATCH/keigoctl" tag "$MNT/db/public" wal
	fails_with 'Permission denied' as "$STRANGER" getfattr -n user.keigo.tier "$MNT/db/secret"
	not as "$OWNER" setfattr -n user.keigo.tier -v slow "$MNT/db/public"
	not as "$OWNER" setfattr -n user.keigo.socket -v /elsewhere "$MNT/db"
	ctl_holds '.[0] | .context == null and .role == "other"' where "$MNT/db/public"
	as "$OWNER" setfattr -n user.keigo.context -v flush "$MNT/db/public"
	equal "$(where_of "$MNT/db/public" context)" flush
}

@test "an ioctl tags only its own thread's new files, and reports a stall only in the caller's database" {
	install -d -o "$STRANGER" "$MNT/own"
	as "$STRANGER" "$SCRATCH/dir-ioctl" "$MNT/db" context wal "$MNT/own/tagged"
	as "$OWNER" sh -c "echo data >'$MNT/db/later'"
	equal "$(where_of "$MNT/own/tagged" role)" wal
	ctl_holds 'all(.[]; .context == null and .role == "other")' where "$MNT/db"

	kv --keys 100 "$MNT/db" fill
	not as "$STRANGER" "$SCRATCH/dir-ioctl" "$MNT/db" stall
	as "$OWNER" "$SCRATCH/dir-ioctl" "$MNT/db" stall
}

@test "control takes root or the control group, and owning the file is not enough" {
	local words tier file=$MNT/db/public
	tier=$(where_of "$file" tier)
	for words in status ls metrics wait reload upgrade scrub 'tier drain mid' "where $file" "promote $file" \
		"demote $file" "pin $file --to slow" "unpin $file"; do
		# shellcheck disable=SC2086
		fails_with 'permission denied: only root' as "$OWNER" "$SCRATCH/keigoctl" -m "$MNT" $words
	done
	on_tier "$file" "$tier"
	ctl_holds '.restarts == 0 and all(.tiers[]; .draining | not)' status

	as "$OPERATORS" "$SCRATCH/keigoctl" -m "$MNT" status
	ALSO_IN=$(seq -s, 60900 "$OPERATORS") as "$STRANGER" "$SCRATCH/keigoctl" pin "$file" --to slow
	on_tier "$file" slow

	sed -i '/^control_group/d' "$CONF"
	ctl reload
	fails_with control_group as "$OPERATORS" "$SCRATCH/keigoctl" -m "$MNT" status
}

@test "a garbled request gets its cause, and silent clients hold no one up" {
	local pid n
	pid=$(keigo_worker_pid)
	for n in {1..70}; do socat -u "UNIX-CONNECT:$SOCKET" "CREATE:$SCRATCH/connected.$n" 3>&- & done
	# One that came later could push out a request that socat has not sent yet.
	for n in {1..70}; do eventually test -e "$SCRATCH/connected.$n"; done

	contains "$(echo '{"version":1,"command":"status"}' | send)" '{"result":'
	contains "$(echo status | send)" 'not JSON'
	contains "$(echo '{"version":99,"command":"status"}' | send)" 'version 1, not 99'
	contains "$(printf '{"version":1,' | send)" 'does not end'
	contains "$(echo '{"version":1,"command":"files","paths":["/../etc"]}' | send)" 'must start'
	contains "$(head -c 1M /dev/zero | send)" 'larger than 1048576 bytes'
	contains "$({ head -c 100000 /dev/zero | tr '\0' '[' && echo; } | send)" 'not JSON'
	equal "$(keigo_worker_pid)" "$pid"
	equal "$(<"$MNT/db/public")" public
	keigo_unmount
}
