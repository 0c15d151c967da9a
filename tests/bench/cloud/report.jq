# From the windows of the headline scene to its tables. A step's figures are totals over its windows.
include "figures";

# Whether the contender has the default build and no settings of its own. Only those are published.
def is_plain: .contender | test("[@+]") | not;

def contender_order: (split("[@+]"; null) | first) as $kind
	| [(["slow", "db_paths", "persistent", "bcache", "dm-cache", "mounted", "direct", "cache-mounted", "cache-direct",
		"blob-slow", "blob-mounted", "blob-direct", "blob-two-mounted", "blob-two-direct"] | index($kind)), .];

def step_order: . as $name
	| ["load", "cold", "C", "kill", "upgrade", "remount", "B", "A", "D", "E", "F", "uniform", "moving", "mixgraph"]
	| index($name);

def step_summary:
	def total(figure): map(figure // 0) | add;
	map(select(.operations > 0)) as $windows | total(.operations) as $operations | total(.elapsed) as $elapsed
	| (first | {contender, step: .label, run, commit}) + {
		rate: ($operations / $elapsed),
		rates: ($windows | map(.rate // .operations / .elapsed)),
		ends: [foreach $windows[].elapsed as $seconds (0; . + $seconds)],
		p99_us: ($windows | map(.p99_us) | spread.median),
		reads: (total(.reads) / $operations),
		writes: (total(.writes) / $operations),
		requests: (total(.reads + .writes) / $operations),
		read_bytes: (total(.read_bytes) / $operations),
		written_bytes: (total(.written_bytes) / $operations),
		bytes: (total(.read_bytes + .written_bytes) / $operations),
		requests_a_second: (total(.reads + .writes) / $elapsed),
		bytes_a_second: (total(.read_bytes + .written_bytes) / $elapsed),
		used_bytes: (map(.used_bytes) | max),
		# Only keigofs has a fast device of the stated size.
		free_bytes: (if first.daemon_bytes then total(.free_bytes * .elapsed) / $elapsed else null end),
		daemon_bytes: (map(.daemon_bytes) | max),
		oom_kills: total(.oom_kills),
		busy: (total(.busy * .elapsed) / $elapsed)
	}
	| if .run | endswith("guest") then del(.rate, .p99_us, .requests_a_second, .bytes_a_second, .busy) | .rates = [] else . end;

# Each contender's steps, each over all rounds of the latest run that took it.
def steps:
	map(select(.label | step_order)) | group_by([(.label | step_order), (.contender | contender_order)])
	| map(group_by(.run) | map(select(any(.operations > 0))) | last | values | step_summary);

# Of steps that have the `options` with which they were measured, those with these.
def scene($options): map(select(.options == $options));

def mib: quotient(.; 1048576);

def steps_table:
	table(["Step", "Contender", "ops/s", "Median window (range)", "p99, ms", "Reads/op", "Writes/op", "B read/op",
		"B written/op", "Requests/s", "MB/s", "Fast MiB, peak", "Empty MiB, mean", "Daemon MiB, peak", "OOM kills", "CPU, %"];
		.[] | [.step, .contender, (.rate | shown), (.rates | spread | shown_spread)]
		+ ([quotient(.p99_us; 1000), .reads, .writes, .read_bytes, .written_bytes, .requests_a_second,
			quotient(.bytes_a_second; 1e6), (.used_bytes, .free_bytes, .daemon_bytes | mib), .oom_kills,
			quotient(.busy; 0.01)] | map(shown)));

# Takes the windows of one run. Each ratio is taken within a round.
def pairs_table($baseline):
	[group_by(.round)[] | steps | (map(select(.contender == $baseline)) | INDEX(.step)) as $base
		| .[] | select(.contender != $baseline) | .base = $base[.step] | select(.base)]
	| select(length > 0)
	| table(["Step", "Over \($baseline): median (range)", "ops/s", "p99", "Slow reads", "Slow requests", "Slow bytes"];
		group_by([(.step | step_order), (.contender | contender_order)])[]
		| [first.step, first.contender] + [("rate", "p99_us", "reads", "requests", "bytes") as $figure
			| map(quotient(.[$figure]; .base[$figure])) | spread | shown_spread]);

def program_names: {leveldb: "LevelDB", goleveldb: "goleveldb", kvrocks: "Kvrocks", myrocks: "MyRocks"};

# Each target is {title, value, and at_least or at_most}, for one route. `timed` ones need a quiet machine.
def targets($route):
	. as $steps | "cache-\($route)" as $cache
	| def of($options; $contender; $step):
		first($steps | scene($options)[] | select(.contender == $contender and .step == $step)) // null;
	def of($contender; $step): of(""; $contender; $step);
	def ratio($options; $contender; $peer; $step; figure):
		quotient(of($options; $contender; $step) | figure; of($options; $peer; $step) | figure);
	def ratio($contender; $peer; $step; figure): ratio(""; $contender; $peer; $step; figure);
	def worst_window($contender):
		ratios(of($contender; "cold").rates // []; of("slow"; "cold").rates // []) | map(numbers) | min;
	def warming_seconds($contender):
		of($contender; "C").rate as $steady | of($contender; "cold")
		| if .rate and $steady then .ends[.rates + [infinite] | map(. >= 0.9 * $steady) | index(true)] // .ends[-1] + .ends[0]
		else null end;
	({C: 1.7, B: 1.65, A: 1.05} | to_entries[] | {title: "throughput over `db_paths`, \(.key)", timed: true,
		value: ratio($route; "db_paths"; .key; .rate), at_least: .value}),
	({C: 1.95, B: 1.7, A: 1.05} | to_entries[] | {title: "with O_DIRECT, throughput over `db_paths`, \(.key)", timed: true,
		value: ratio("buffered=0"; $route; "db_paths"; .key; .rate), at_least: .value}),
	(("C", "B") | {title: "as a cache alone, throughput over the slow device, \(.)", timed: true,
		value: ratio($cache; "slow"; .; .rate), at_least: 2}),
	(["bcache", "C", 0.8], ["bcache", "B", 0.8], ["persistent", "C", 0.75], ["persistent", "B", 0.9]
		| . as [$peer, $step, $bound] | {title: "slow reads over `\($peer)`, \($step)", at_most: $bound,
			value: (ratio($route; $peer; $step; .reads) // ratio("buffered=0"; $route; $peer; $step; .reads))}),
	(program_names | to_entries[] | {title: "\(.value), slow reads over the slow device alone, C",
		value: ratio("program=\(.key)"; $route; "slow"; "C"; .reads), at_most: 0.55}),
	{title: "LevelDB, slow bytes over the slow device alone, C",
		value: ratio("program=leveldb"; $route; "slow"; "C"; .bytes), at_most: 0.25},
	{title: "slow bytes over the slow device alone, load", value: ratio($route; "slow"; "load"; .bytes), at_most: 0.5},
	{title: "slow bytes over `db_paths`, A", value: ratio($route; "db_paths"; "A"; .bytes), at_most: 1.25},
	{title: "the daemon's own memory at its peak, MiB", at_most: 32,
		value: (scene("") | map(select(.contender == $route).daemon_bytes) | max | mib)},
	(["", $route], ["as a cache alone, ", $cache] | . as [$prefix, $contender]
		| {title: "\($prefix)from cold, the worst window over the slow device", timed: true,
			value: worst_window($contender), at_least: 0.95},
		{title: "\($prefix)from cold, seconds to 0.9 of steady state", timed: true,
			value: warming_seconds($contender), at_most: 90}),
	{title: "throughput over `db_paths`, uniform keys", timed: true, value: ratio($route; "db_paths"; "uniform"; .rate),
		at_least: 0.97},
	(("kill", "upgrade", "remount") | {title: "slow reads after the \(.), over those before",
		value: quotient(of($route; .).reads; of($route; "C").reads), at_most: 1.1}),
	{title: "with blob files, throughput over the slow device, B", timed: true,
		value: ratio("blob-\($route)"; "blob-slow"; "B"; .rate), at_least: 4},
	{title: "with blob files, throughput over keigofs without them, A", timed: true,
		value: ratio("blob-\($route)"; $route; "A"; .rate), at_least: 1.5},
	{title: "with blob files, two slow devices over one, B", timed: true,
		value: ratio("blob-two-\($route)"; "blob-\($route)"; "B"; .rate), at_least: 1.8};

def target_cell:
	if .value == null then "not measured"
	elif .value >= (.at_least // 0) and .value <= (.at_most // infinite) then .value | shown
	else "\(.value | shown), MISSED" end;

def targets_table(wanted):
	[[targets("mounted")], [targets("direct")]] | transpose | map(select((first | wanted) and any(.value)))
	| select(length > 0)
	| table(["Figure", "Target", "Mounted", "Direct"];
		.[] | [first.title, (first | if .at_least then "at least \(.at_least)" else "at most \(.at_most)" end)]
		+ map(target_cell));

def cold_table:
	map(select(.step == "cold" and .rate)) | select(length > 0)
	| table(["Window"] + map(.contender); map(.rates) | transpose | to_entries[] | ["\(.key + 1)"] + (.value | map(shown)));

def page($options): steps | map(.options = $options) | targets_table(true), "", steps_table, "", cold_table, commits_line;

# The manual has the default build in its steady state. Targets, and everything else, are only in the report.
def published(contenders; steps): map(select((.contender | IN(contenders)) and (.step | IN(steps))));

def headline_steps: scene("") | published("slow", "db_paths", "mounted", "direct", "cache-mounted"; "C", "B", "A");

# matrix(HEADING; CELL): a line for each contender, and a column for each step.
def matrix($heading; cell):
	select(length > 0) | (map(.step) | unique_by(step_order)) as $names
	| table([$heading] + $names;
		group_by(.contender | contender_order)[] | INDEX(.step) as $of
		| ["`\(first.contender)`"] + [$of[$names[]] | if . then cell else "" end]);

def shown_counts: "\((.reads * 1000 | round) / 1000) / \(.bytes / 1000 | shown)";

def published_rates:
	headline_steps | (map(select(.contender == "slow")) | INDEX(.step)) as $slow
	| matrix("YCSB operations a second";
		(.rate | shown) + (quotient(.rate; $slow[.step].rate) as $gain
			| if $gain and .contender != "slow" then " (\(($gain * 10 | round) / 10) times)" else "" end));

# For the README, which does not explain the names of contenders and steps.
def published_summary:
	map(select(.contender != "direct")) | published_rates
	| sub("`slow`"; "the slow device alone") | sub("`db_paths`"; "RocksDB's own tiering, `db_paths`")
	| sub("`mounted`"; "keigofs with `--tier`") | sub("`cache-mounted`"; "keigofs with `--cache`")
	| sub("C \\| B \\| A"; "only reads | 5% updates | 50% updates");

def published_steps:
	headline_steps | select(length > 0)
	| matrix("Operations a second; p99 in ms"; "\(.rate | shown); \(quotient(.p99_us; 1000) | shown)"), "",
	matrix("The slow device's reads / kB for each operation"; shown_counts), "",
	(map(.daemon_bytes) | max | values | "The daemon's own memory peaked at \(mib | round) MiB."),
	(commits_line | select(. != ""));

def published_programs:
	[(program_names | to_entries[]) as $program | scene("program=\($program.key)") | published("slow", "mounted"; "C")
		| INDEX(.contender) | select(.slow and .mounted) | .mounted + {slow, program: $program.value}]
	| select(length > 0)
	| table(["Mounted, over the slow device alone", "Slow reads", "Slow bytes"];
		.[] | [.program, (quotient(.reads; .slow.reads), quotient(.bytes; .slow.bytes) | shown)]),
	commits_line;

def published_counts:
	scene("") | published("slow", "db_paths", "mounted", "direct", "cache-mounted";
		"C", "B", "A", "D", "E", "F", "uniform", "mixgraph")
	| select(length > 0) | (map(.contender) | unique_by(contender_order)) as $names
	| table(["Slow reads / kB for each operation"] + ($names | map("`\(.)`"));
		group_by(.step | step_order)[] | INDEX(.contender) as $of
		| [first.step] + [$of[$names[]] | if . then shown_counts else "" end]),
	commits_line;

def rates_chart:
	headline_steps | (map(.step) | unique_by(step_order)) as $names
	| [{
		title: "Data four times the fast device, and eight times memory", x: "YCSB", y: "operations a second", labels: $names,
		series: (group_by(.contender | contender_order) | map(INDEX(.step) as $of | {
			name: first.contender,
			points: [$of[$names[]] | if . then [.rate, (.rates | min, max)] else null end]
		}))
	}];

# One run's steps, its contenders against the first, and the targets that a busy machine does not move.
def run_tables($run; $baseline; $options):
	(map(select(.run == $run)) | (steps | steps_table), "", pairs_table($baseline)),
	"", (steps | map(.options = $options) | targets_table(.timed | not));
