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
row papers/burst/fits 'a burst of 1.5 times the fast tier, at 10,000 writes a second' ops/s 'alone mounted advised elastic' \
	'alone.asleep; mounted.asleep; advised.asleep; elastic.asleep <= 0.01; mounted.p999_us/alone.p999_us <= 0.1; advised.p999_us/alone.p999_us; elastic.p999_us/alone.p999_us <= 0.05' \
	sample_burst 10000
row papers/burst/overfills 'the same at 60,000 writes a second, which overfills the tier' ops/s 'alone mounted elastic' \
	'mounted/alone >= 1; elastic/alone >= 1; mounted.p999_us/alone.p999_us <= 1; elastic.p999_us/alone.p999_us <= 1' \
	sample_burst 60000
