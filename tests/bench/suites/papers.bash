# The results of MioDB, KVAccel, Keigo and Prism; synced.bash has SpanDB's. O_DIRECT throughout, and devices in memory.
# shellcheck disable=SC2154 # the keys of SIZE and SCENE are no variables

# scene_papers KEY=VALUE...
scene_papers() {
	scene rounds="${SIZE[long]}" loader=ycsb_load flags=--direct-io "$@"
	# The map lies on the first tier, as it does by default.
	contender mounted mounted state=
}

# Prints the options that `keigoctl advise` gives for the site's database.
advised_options() {
	keigoctl --json advise "$DB" | jq -er '.write_limits[0].column_families.default'
}

# sample_burst NAME WRITES-A-SECOND: 1.5 times the fast tier. A write's latency counts from when it was due.
sample_burst() {
	local options=''
	site_renew "$1"
	if [[ $1 == elastic ]]; then export KEIGO_ELASTIC_L0=1; fi
	if [[ $1 == advised ]]; then options=$(advised_options); fi
	ycsb_run --options "$options" "write,skew=0,rate=$2,operations=$((SCENE[fast] * 1536))" |
		bench_jq 'last | ycsb_sample'
}

scene_papers tiers='memory cloud' cloud='700 3000 40' fast=$((SIZE[fast] / 2)) data=$((SIZE[fast] * 3 / 2)) \
	shape=$((SIZE[fast] / 4))
contender advised mounted state=
contender elastic direct state=
row papers/burst/fits 'a burst of 1.5 times the fast tier, at 7,000 writes a second' ops/s 'alone mounted advised elastic' \
	'alone.asleep; mounted.asleep; advised.asleep; elastic.asleep <= 0.01; mounted.p999_us/alone.p999_us <= 0.1; advised.p999_us/alone.p999_us; elastic.p999_us/alone.p999_us <= 0.05' \
	sample_burst 7000
row papers/burst/overfills 'the same at 60,000 writes a second, which overfills the tier' ops/s 'alone mounted elastic' \
	'mounted/alone >= 1; elastic/alone >= 1; mounted.p999_us/alone.p999_us <= 1; elastic.p999_us/alone.p999_us <= 1' \
	sample_burst 60000

MANY_JOBS='max_background_jobs=16;max_subcompactions=4'

# writes_for SECONDS [OPTIONS]: after a lead-in of a third as long.
writes_for() {
	ycsb_run --options "${2:-}" "write,skew=0,seconds=$(calculate "$1 / 3")" "write,skew=0,seconds=$1" |
		bench_jq 'last | ycsb_sample'
}

# Prints the first tier's settings as `keigoctl profile` chooses them. It watches the load, and then sweeps the devices.
profiled_settings() (
	site_renew profiled
	writes_for 4.5 "$MANY_JOBS" >/dev/null &
	sleep 1
	bounded keigoctl -m "$MNT" profile --duration 16s --passes 1 --scratch 16M >"$OUTPUT/profiled.conf"
	wait $!
	sed -nE '/^\[tier nvme/q; s/^(holds|writers) = /pmem.\1=/p' "$OUTPUT/profiled.conf"
)

sample_scheme() {
	local settings
	if [[ $1 == profiled ]]; then
		settings=$(profiled_settings)
		contender profiled mounted state= "$settings"
	fi
	site_renew "$1"
	writes_for "$(calculate "${SIZE[timed]} * 6")" "$MANY_JOBS"
}

# Meanwhile a copy of the database is pinned to the fast tier.
sample_with_moves() {
	site_renew "$1"
	keigoctl -m "$MNT" pin "$MNT/copy" --to pmem >/dev/null 2>&1 &
	writes_for "$(calculate "${SIZE[timed]} * 4")"
	kill $! 2>/dev/null || true
	rm -r "$MNT/copy"
}

copy_create() {
	local table
	mkdir "$MNT/copy"
	for table in "$(template_provide)"/db/*.sst; do cp "$table" "$MNT/copy/${table##*/}.copy"; done
	sync -f "$SCRATCH/nvme/$SITE"
}

# scene_contended [KEY=VALUE...]: Keigo's devices at 1/64 of their speed, so that two processors can saturate them:
# persistent memory that is fastest with 4 writers and has room for everything, and an NVMe disk.
scene_contended() {
	scene_papers tiers='pmem nvme' pmem='0 1000000 10000 32' nvme='80 1000000 32' fast=$((SIZE[fast] * 8)) \
		shape=$((SIZE[fast] / 8)) "$@"
}

scene_contended
contender everything mounted state= 'pmem.holds=wal meta tables'
contender profiled mounted state=
row papers/keigo/scheme 'writes with 16 background jobs, on a fast tier whose writers contend' ops/s \
	'everything profiled mounted' 'profiled/everything >= 1.1; mounted/everything >= 1' sample_scheme

scene_contended fill=copy_create holds='wal meta top2'
contender unlimited mounted state= pmem.writers=unlimited
row papers/keigo/writers 'writes while files move up to that tier' ops/s 'unlimited mounted' \
	'mounted/unlimited >= 1.1; mounted.moved_mib/unlimited.moved_mib' sample_with_moves

# Only keigofs has a cache to warm.
sample_blobs() {
	local clients=threads=8 warm=1
	site_renew "$1"
	if is_keigofs; then warm=$((SIZE[fast] / 3)); fi
	ycsb_run "C,$clients,seconds=$warm" "B,$clients,seconds=${SIZE[timed]}" \
		"B,$clients,seconds=$(calculate "${SIZE[timed]} * 4")" | bench_jq 'last | ycsb_sample'
}

scene_papers tiers='memory cloud' cloud='700 3000 125' data=$((SIZE[fast] * 4)) flags='--direct-io --blobs'
row papers/prism/blobs 'YCSB B with values in blob files, four times the fast tier' ops/s 'alone mounted' \
	'mounted/alone >= 4' sample_blobs
