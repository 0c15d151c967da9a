#!/usr/bin/env bats
# The commands and configurations of the README and the manual, run from their text. Those of systemd and fstab are in
# tests/guest/systemd-steps, and those that install keigofs in tests/soak/packages.

load ../lib/keigo
load ../lib/manual

setup() {
	scratch_create
	manual_volume
	cd "$SCRATCH" || return
}

# The volume of the recipe for NVMe over slower disks, not yet mounted.
tier_volume() {
	loop_create nvme 512M
	loop_create disks 1G
	mkdir "$MNT"
	manual_block tier-configuration >"$CONF"
}

@test "every block of the manual is run by a test, or says why not" {
	local name names
	equal "$(awk 'FNR == 1 { inside = 0 }
		/^ *```/ && !inside++ && above !~ /^<!-- (run: [a-z0-9-]+|not run: .+ .+) -->$/ { print FILENAME ":" FNR }
		inside == 2 { inside = 0 }
		{ above = $0 }' "${MANUAL_PAGES[@]}")" ''
	names=$(sed -n 's/^<!-- run: \(.*\) -->$/\1/p' "${MANUAL_PAGES[@]}")
	contains "$names" readme
	equal "$(sort <<<"$names" | uniq -d)" ''
	for name in $names; do
		grep -rqE "manual_(text|block|run) $name(\$|[^a-z0-9-])" "$KEIGO_SOURCE"/tests/{mount,guest,soak,lib} ||
			fail "no test runs the block '$name'"
	done
}

@test "every link of the manual leads somewhere" {
	"$KEIGO_SOURCE/tests/links" "$KEIGO_SOURCE"
}

@test "the README's first screen mounts a volume" {
	loop_create nvme 512M
	loop_create disks 1G
	manual_run readme >said
	contains "$(<said)" 'is healthy'
	kv --keys 1000 "$MNT/db" fill verify
}

# bats test_tags=plain
@test "the recipe for a cloud machine, across a stop that blanks its drive" {
	loop_create volume 1G
	loop_create nvme 512M
	mkdir dev
	ln -s "$(loop_device nvme)" dev/nvme1n1
	for _ in first after-the-stop; do
		loop_unmount nvme
		wipefs --quiet --all dev/nvme1n1
		manual_run boot-script
		manual_run cache >said
		contains "$(<said)" 'is healthy'
		contains "$(<said)" 'would cost only speed'
		not keigo_mounted
	done

	# A reboot that keeps the drive's contents.
	loop_unmount nvme
	manual_run boot-script
	test -s nvme/keigo/keigofs.tier
}

# bats test_tags=plain
@test "the recipes for NVMe over slower disks, and for a network file system" {
	tier_volume
	manual_run tier >said
	grep -E '[0-9]\.log' said | grep -w wal
	grep -E '[0-9]\.sst' said | grep -w nvme

	keigo_mount
	mkdir moosefs
	manual_run network
	ctl_holds '.healthy and [.tiers[].name] == ["nvme", "disks", "far"]' status
}

# bats test_tags=plain
@test "the recipe for large values makes blob files" {
	local options
	tier_volume
	keigo_mount
	mapfile -t options < <(manual_block blobs)
	db_bench --db="$MNT/db" --benchmarks=fillrandom,flush --num=2000 --value_size=1024 "${options[@]/#/--}"
	ctl_holds 'any(.role == "blob") and (map(select(.role == "table")) | length > 0 and all(.tier == "nvme"))' ls
}

# bats test_tags=plain
@test "the recipe for MyRocks puts its tables on the mount" {
	tier_volume
	keigo_mount
	manual_block myrocks >server.cnf
	mkdir data "$MNT/rocksdb"
	mariadbd --defaults-file="$SCRATCH/server.cnf" --bootstrap --user=root --datadir="$SCRATCH/data" --skip-innodb \
		--default-storage-engine=MyISAM --plugin-load-add=ha_rocksdb <<-EOF
			CREATE DATABASE d;
			CREATE TABLE d.t (id INT PRIMARY KEY) ENGINE=RocksDB;
			INSERT INTO d.t VALUES (1);
			SET GLOBAL rocksdb_force_flush_memtable_now = 1;
		EOF
	ctl_holds 'any(.role == "table" and .tier == "nvme")' ls "$MNT/rocksdb"
}

@test "a database is imported, watched, frozen and exported as the manual says" {
	tier_volume
	kv --keys 1000 disks/app fill
	manual_run import
	keigo_mount
	kv --keys 1000 --must-exist "$MNT/app" verify

	mkdir -p var/lib/prometheus/node-exporter
	manual_run metrics
	grep -E '^keigofs_up\b.* 1$' var/lib/prometheus/node-exporter/*.prom

	# shellcheck disable=SC2016
	printf '#!/bin/sh\nkeigoctl -m "$MNT" --json status >frozen\n' | install /dev/stdin snapshot-all-disks
	manual_run freeze
	json_holds .frozen <frozen

	keigo_unmount
	manual_run export
	kv --keys 1000 --must-exist disks/db/app verify
}
