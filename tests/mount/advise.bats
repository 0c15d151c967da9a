#!/usr/bin/env bats
# What keigofs says of its own worth: the gain in `status`, and `advise`.
# shellcheck disable=SC2016

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	KEYS=(--keys 3000 --value-size 4096)
}

# start FAST-SIZE [KEY=VALUE...]: 12 MiB of tables on the slow tier, with a key in each block.
start() {
	tmpfs_create fast 64M
	config_create
	config_tier fast "size=$1" holds=none "${@:2}"
	config_tier slow
	keigo_mount
	kv "${KEYS[@]}" "$DB" fillseq compact
}

# read_all [LAUNCHER...]: every key twice, each time with the engine's cache empty.
read_all() {
	"$@" kv "${KEYS[@]}" --direct-reads "$DB" get=0-3000 close get=0-3000
}

# The curve rises from today's hit ratio, which is below the share of the data that fits, to all reads.
curve_rises() {
	ctl_holds '.points | map(.hit_ratio) as $hits | map(.factor) == [0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8]
		and .[2].size == 3145728 and $hits == ($hits | sort) and $hits[2] < 0.3 and $hits[6] > $hits[2] + 0.05
		and $hits[-1] == 1' advise
	contains "$(ctl advise)" 'More would help'
	ctl status | grep '^To do *More would help'
}

@test "served reads give a curve, also as a picture" {
	start 3M
	ctl_holds '.verdict == "unknown" and .enough == null and all(.points[]; .hit_ratio == null)' advise
	fails_with 'no curve to draw' ctl advise --svg "$SCRATCH/curve.svg"
	read_all
	curve_rises
	ctl advise --svg "$SCRATCH/curve.svg"
	grep -q '>24.0M<' "$SCRATCH/curve.svg"
	fails_with 'cannot write' ctl advise --svg "$SCRATCH/gone/curve.svg"
}

@test "direct reads give a curve, and advise says when keigofs does not help" {
	start 3M cache=0
	read_all keigoctl run --
	holds "$(status_of .counters.direct_reads) > 5000"
	curve_rises
	ctl_holds '.verdict == "not_helping" and .gain.spared_reads == 0 and .gain.reads > 5000' advise
}

@test "advise says when more would not help" {
	start 32M
	ctl promote "$DB"/*.sst
	read_all keigoctl run --
	ctl_holds '.verdict == "enough" and .enough == 16777216 and .gain.spared_reads > 0.9' advise
}

@test "advise draws no curve for a tier that is absent, and says when the cache is still filling" {
	start 32M
	keigo_unmount
	mv "$SCRATCH/fast/keigofs.tier" "$SCRATCH/marker" && echo theirs >"$SCRATCH/fast/keigofs.tier"
	keigo_mount
	read_all
	ctl_holds '.verdict == "unknown" and .enough == null and (.advice | length == 1 and any(test("not in use")))' advise

	mv "$SCRATCH/marker" "$SCRATCH/fast/keigofs.tier"
	eventually tier_holds fast '.absent | not'
	ctl promote "$DB"/*.sst
	is_filling() {
		kv "${KEYS[@]}" --direct-reads "$DB" get=0-100 &&
			ctl_holds '.verdict == "unknown" and (.advice[0] | test("still rising"))' advise
	}
	eventually is_filling
}

@test "status and advise claim no gain from the reads that passthrough hides on the last tier" {
	tmpfs_create fast 64M
	config_create passthrough=all
	config_tier fast size=3M holds=meta
	config_tier slow
	keigo_mount
	kv "${KEYS[@]}" "$DB" fillseq compact
	ctl wait
	process_start db kv "${KEYS[@]}" --direct-reads "$DB" get=0-3000 mark="$SCRATCH/read" await="$SCRATCH/end"
	eventually test -e "$SCRATCH/read"
	ctl status | grep '^Gain .* syncs; its reads go by passthrough'
	ctl_holds '.verdict == "unknown" and .gain.spared_reads == null and
		(.advice | length == 1 and any(test("passthrough = first")))' advise
	sed -i 's/^passthrough = all/passthrough = first/' "$CONF"
	ctl reload
	ctl_holds '.advice | length == 1 and any(test("For one, restart the database.$"))' advise
	touch "$SCRATCH/end"
	process_wait db
}

# two_disks [KEY=VALUE...]: as `start`, but each tier has a disk of its own, and the fast one these settings.
two_disks() {
	loop_create fast 64M
	loop_create slow 64M
	config_create
	config_tier fast "$@"
	config_tier slow
	keigo_mount
	kv "${KEYS[@]}" "$DB" fillseq compact
	ctl wait
}

# spared: prints how many reads the slow tier is said to have been spared.
spared() {
	status_of '.gain | .reads * (.spared_reads // 0) | round'
}

@test "reads that a tier's page cache serves are no gain" {
	local said counted
	two_disks holds=none
	ctl promote "$DB"/*.sst
	said=$(spared) counted=$(loop_reads fast)
	keigoctl run -- kv "${KEYS[@]}" "$DB" get=0-3000 close get=0-3000 close get=0-3000 close get=0-3000
	eventually tier_holds fast '.lookups > 9000'
	said=$(($(spared) - said)) counted=$(($(loop_reads fast) - counted))
	holds "$said <= $counted + 100 && $said >= $counted * 3 / 4 && $counted < 6000"
	tier_holds fast '.hits < 6000'
}

@test "reads by passthrough are counted on a disk that keigofs has to itself" {
	two_disks holds=tables
	kv_in_background db "${KEYS[@]}" --direct-reads "$DB" get=0-1 pause get=0-3000 "mark=$SCRATCH/read" "await=$SCRATCH/end"
	tier_holds fast '.held > 0 and .reads_counted_by == "own_disk"'
	touch "$SCRATCH/db"
	eventually test -e "$SCRATCH/read"
	holds "$(spared) > 2500"
	not grep 'at least' <(ctl status)
	touch "$SCRATCH/end"
	process_wait db
}

@test "the gain is given as a lower bound once an engine maps its tables" {
	start 3M
	read_all
	not grep 'at least' <(ctl status)
	kv --leveldb --keys 100 "$MNT/mapped" fillseq
	ctl_holds .mapped_readers status
	ctl status | grep '^Gain .* spared at least'
}

@test "archived WALs and backups are no data" {
	start 3M
	mkdir "$DB/archive"
	random_file "$DB/archive/000001.log" 8M
	random_file "$MNT/backup.tar" 8M
	ctl_holds '.data > 11000000 and .data < 15000000' advise
}

# is_sent_to_run COMMAND...: while that engine has the database open, "keigoctl run" is held to be worth trying.
is_sent_to_run() {
	local answer
	in_background db "$@" "$(mktemp -u "$MNT/XXXXXX")" fillseq flush "mark=$SCRATCH/db.ready" "await=$SCRATCH/db"
	answer=$(status_of .untried.direct_reads)
	finish db && echo "$answer"
}

@test "only a RocksDB that could take the direct route, and has not, is sent there" {
	start 3M
	equal "$(status_of .untried.direct_reads)" false
	equal "$(is_sent_to_run kv --keys 10)" true
	equal "$(is_sent_to_run keigoctl run -- kv --keys 10)" false
	equal "$(is_sent_to_run kv --keys 10 --mmap-reads)" false
	equal "$(is_sent_to_run kv --keys 10 --leveldb)" false
	install -o nobody -m 4755 "$(command -v kv)" "$SCRATCH/set-id"
	chmod 777 "$MNT" "$SCRATCH"
	equal "$(is_sent_to_run "$SCRATCH/set-id" --keys 10)" false
}

@test "status says what to do when the WAL does not fit the fast tier" {
	tmpfs_create fast 2M
	tmpfs_create slow 256M
	config_create
	config_tier fast
	config_tier slow
	keigo_mount
	kv --memtable 20000000 --ack "$SCRATCH/ack" "$DB" sync=1500
	ctl status | grep '^To do *The WALs do not fit "fast"'
	ctl_holds '.advice[0] | test("WALs do not fit")' advise
}

@test "status fits a screen, and has the syncs that the slow tier was spared on both routes" {
	config_three_tiers
	keigo_mount
	kv --ack "$SCRATCH/ack" "$DB" sync=300
	ctl_holds '.gain | .syncs >= 300 and .spared_syncs > 0.9' status
	keigoctl run -- kv --ack "$SCRATCH/ack" "$DB" sync=500
	eventually ctl_holds '.tiers[0].direct_syncs > 400 and .gain.syncs >= 800' status
	kv "$DB" fill compact
	ctl wait
	ctl status >"$SCRATCH/screen"
	grep -E '^Gain +slow was spared .* syncs$' "$SCRATCH/screen"
	grep '^To do' "$SCRATCH/screen"
	holds "$(wc -l <"$SCRATCH/screen") < 24"
	not grep -E '^Routes|WRITERS|HEAT|worker' "$SCRATCH/screen"
	ctl status --all | grep '^Routes'
}
