# What the profiler's planner chooses for a device that peaks at 4 writers, as the paper's does. The device is a model;
# the writers of each level are measured. The paper's schemes reach L3, L2, L1 and L1.
# shellcheck disable=SC2154 # the keys of SIZE and SCENE are no variables

sample_plan() {
	mkdir -p "$SCRATCH/planner"
	bounded keigoctl --json profile --from "$BENCH/four-writers.json" --db-bench "$SCRATCH/planner" \
		--background-threads "${1%-threads}" --duration $((8 * SIZE[db_bench])) |
		jq -c '{value: .plan.deepest_level, limit: .plan.limit, levels: .workload.levels, depth: .workload.levels[-1].level,
			writers: (.workload | .wal_writers + (.levels | map(.writers) | add))}'
}

row planner/levels 'the deepest level on the fast tier; the writers and the depth of the whole tree' levels \
	'2-threads 4-threads 8-threads 16-threads' \
	"$(printf '%s;' {2,4,8,16}-threads.{writers,depth})" sample_plan
