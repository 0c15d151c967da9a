#!/usr/bin/env bats
# The database, or the daemon, in namespaces of its own.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/tables
load ../lib/direct

setup() {
	scratch_create
	DB=$MNT/db
}

start() {
	tmpfs_create fast 64M
	config_create
	config_tier fast 'holds=wal meta top2'
	config_tier slow
	keigo_mount
}

start_in_sidecar() {
	# shellcheck disable=SC2034 # read by keigo_mount
	KEIGO_WRAPPER=(unshare --pid --fork --kill-child)
	start
}

# contained COMMAND...: with PID, mount and network namespaces of its own, and an empty /run.
contained() {
	unshare --pid --fork --kill-child --mount --net bash -ec "$(declare -f drop_other_mounts)"'
		drop_other_mounts; mount -t tmpfs keigo-test /run; exec "$@"' bash "$@"
}

# container_start COMMANDS: a container that has run them, and stays.
container_start() {
	process_start container unshare --mount --propagation slave bash -ec "$(declare -f drop_other_mounts)
		drop_other_mounts; $1; touch '$SCRATCH/container.ready'; exec sleep infinity"
	eventually test -e "$SCRATCH/container.ready"
}

in_container() {
	nsenter --mount --target "$(<"$SCRATCH/container.pid")" "$@"
}

noticed() {
	ctl_holds ".notices | any(contains(\"$1\"))" status
}

@test "a database in a container is placed by its LOG, and takes the direct route with only the mount in common" {
	start
	contained kv --keys 3000 "$DB" fill settle
	well_placed 95
	ctl_holds '.notices | all(test("namespace") | not)' status

	equal "$(contained keigoctl run -- kv --keys 3000 "$DB" fill verify 2>&1 >/dev/null)" ''
	holds "$(counter direct_wals) > 0 && $(counter direct_reads) > 0 && $(counter tagged_tables) > 0"
	fails_with 'pass /run/keigofs in' contained keigoctl -m "$MNT" status
}

@test "a daemon in a sidecar places tables, counts their heat, takes tags and WALs, and says what it cannot see" {
	start_in_sidecar
	kv --keys 3000 "$DB" fill settle
	well_placed 90
	noticed 'PID namespace'
	kv --keys 3000 --direct-reads "$DB" verify
	ctl_holds 'map(select(.role == "table") | .heat) | add > 0' ls "$DB"

	contains "$(client kv --keys 1000 "$MNT/tagged" fill flush 2>&1)" 'cannot see into this PID namespace'
	holds "$(counter direct_wals) > 0 && $(counter tagged_tables) > 0"
}

@test "keigoctl run and status say why the direct route is off" {
	start_in_sidecar
	contains "$(contained keigoctl run -- kv --keys 100 "$DB" fill verify 2>&1)" 'direct route is off: the daemon cannot enter'
	noticed 'network namespace'
	equal "$(counter direct_wals)" 0

	sed -i '/^\[keigofs\]/a direct = no' "$CONF"
	ctl reload
	equal "$(client kv --keys 100 "$DB" fill 2>&1 | grep -c 'direct = no')" 1
	# Never into a file that the program has put in the place of its standard error.
	client bash -c 'exec kv --keys 100 "$0" fill 2>"$1"' "$DB" "$SCRATCH/own"
	not grep -q keigoctl "$SCRATCH/own"
}

# bats test_tags=plain
@test "keigoctl run says so if the program is one that the direct route cannot reach" {
	cd "$SCRATCH"
	echo 'int main(void) { return 0; }' >plain.c
	printf '%s\n' '.section .note.go.buildid, "a", %note' '.long 4, 0, 4' '.ascii "Go\0\0"' \
		'.section .note.GNU-stack' >go.s
	echo 'const char module[] = "github.com/cockroachdb/pebble/v2";' >pebble.c
	cc -c plain.c go.s pebble.c
	cc -static -o static plain.o
	cc -o go plain.o go.o
	cc -o pebble plain.o go.o pebble.o
	install -o nobody -m 4755 go set-id
	contains "$(PATH=$SCRATCH:$PATH keigoctl run -- static 2>&1)" 'static is linked statically'
	contains "$(keigoctl run -- ./pebble 2>&1)" 'has Pebble in it'
	contains "$(keigoctl run -- ./set-id 2>&1)" 'is set-id'
	equal "$(keigoctl run -- ./go 2>&1)" ''
}

# bats test_tags=plain
@test "a database runs on an id-mapped mount, and its files belong to the ids that it sees" {
	start
	process_start ids unshare --user sleep infinity
	local ids
	ids=/proc/$(<"$SCRATCH/ids.pid")
	has_own_ids() { [[ $(readlink "$ids/ns/user") != "$(readlink /proc/self/ns/user)" ]]; }
	eventually has_own_ids
	echo '0 100000 65536' | tee "$ids/uid_map" >"$ids/gid_map"
	install -d -o 7 -g 7 "$MNT/claim"
	install -m 600 /dev/null "$MNT/claim/secret"
	mkdir "$SCRATCH"/{mapped,bin}
	cp "$(command -v kv)" "$KEIGO_BUILD"/client/libkeigo{.so.1,-preload.so} "$SCRATCH/bin"
	container_start "id-map '$ids/ns/user' '$MNT/claim' '$SCRATCH/mapped'"
	as_mapped() { in_container setpriv --reuid=100007 --regid=100007 --clear-groups "$@"; }

	as_mapped env "LD_PRELOAD=$SCRATCH/bin/libkeigo-preload.so" \
		"LD_LIBRARY_PATH=$SCRATCH/bin" "$SCRATCH/bin/kv" --keys 500 "$SCRATCH/mapped/db" fill flush verify
	holds "$(counter direct_wals) > 0"
	equal "$(stat -c %u:%g "$MNT"/claim/db/* | sort -u)" 7:7
	equal "$(in_container stat -c %u:%g "$SCRATCH/mapped/db/CURRENT")" 100007:100007
	not as_mapped cat "$SCRATCH/mapped/secret"
	process_kill_tree "$(<"$SCRATCH/container.pid")"
}

@test "a stop that cuts a container off fails and names it, and one that has the mount's parent sees the next mount" {
	mkdir "$SCRATCH"/{volumes,data}
	mount --bind "$SCRATCH/volumes" "$SCRATCH/volumes"
	mount --make-shared "$SCRATCH/volumes"
	MNT=$SCRATCH/volumes/mnt
	mkdir "$MNT"
	start
	echo kept >"$MNT/file"
	container_start "mount --rbind '$SCRATCH/volumes' '$SCRATCH/data'"
	kill -TERM "$(keigo_supervisor_pid)"
	process_wait "$(keigo_name)"
	keigo_mount
	equal "$(in_container cat "$SCRATCH/data/mnt/file")" kept

	in_container mount --bind "$MNT" "$SCRATCH/data"
	kill -TERM "$(keigo_supervisor_pid)"
	not process_wait "$(keigo_name)"
	contains "$(<"$SCRATCH/$(keigo_name).log")" "process $(<"$SCRATCH/container.pid") still has the volume at $SCRATCH/data"
	keigo_mount
	equal "$(<"$MNT/file")" kept
}
