# From the programs' output to samples, from samples to rows, and from rows to text and tables.

def db_bench_sample:
	([capture("(?<done>[0-9]+) of (?<asked>[0-9]+) found"; "g") | select(.done != .asked)]
		| if length > 0 then error("db_bench missed keys") else {} end)
	+ {value: ([capture("(?<rate>[0-9]+) ops/sec"; "g")] | last.rate | tonumber)}
	+ ([capture("P50: (?<p50_us>[0-9.]+).* P99: (?<p99_us>[0-9.]+) P99.9: (?<p999_us>[0-9.]+)"; "g")]
		| last // {} | map_values(tonumber));

def quotient($a; $b): if $a != null and ($b // 0) > 0 then $a / $b else null end;

# What keigofs did between two outputs of its status.
def activity($before; $after):
	def rise(figure): ($after | figure) - ($before | figure);
	if $after.tiers == null then {} else {
		hit_ratio: quotient(rise(.tiers[0].hits); rise(.tiers[0] | .hits + .misses)),
		moved_mib: (rise([.tiers[].moved_in_bytes] | add) / 1048576),
		spills: rise([.tiers[].spills] | add),
		counters: ($after.counters | with_entries(.value -= $before.counters[.key] | select(.value > 0)))
	} end;

def ycsb_sample: {value: .rate} + del(.rate, .before, .after) + activity(.before; .after);

def overall_rate: map(select(.rate)) | (map(.operations) | add) / (map(.seconds) | add);

def spread:
	map(numbers) | sort
	| if length == 0 then null
	else {median: ((.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2), low: first, high: last} end;

# The term's figure in each round.
def term_values($samples):
	split(".") as [$names, $figure]
	| [$names | split("|")[] as $name | [$samples[] | select(.contender == $name) | .[$figure // "value"]]]
	| max_by(spread.median);

def ratios($over; $under): [$over, $under] | transpose | map(quotient(.[0]; .[1]));

def comparison($samples):
	split(" ") as [$terms, $relation, $bound]
	| ($terms | split("/") | map(term_values($samples))) as [$over, $under]
	| {$terms} + (if $under then ratios($over; $under) else $over end | spread)
	| if $relation then
		.relation = $relation | .bound = ($bound | tonumber)
		| .met = (.median != null and if $relation == ">=" then .median >= .bound else .median <= .bound end)
	else . end;

# Takes the samples, and the row's description as named arguments.
def row_summary:
	sort_by(.round) as $samples | $ARGS.named
	| .contenders |= [split(" ")[] as $name | [$samples[] | select(.contender == $name)]
		| {$name, failed: any(.failed)} + (map(.value) | spread) + (
			{hit_ratio: (map(.hit_ratio) | spread.median), p50_us: (map(.p50_us) | spread.median),
				p99_us: (map(.p99_us) | spread.median), p999_us: (map(.p999_us) | spread.median)}
			| with_entries(select(.value)))]
	| .comparisons |= [splits("; *") | select(. != "") | comparison($samples)]
	| .samples = $samples;

# Three digits.
def shown:
	if . == null then "none"
	elif . >= 999500 then "\(. / 1e6 | shown)M"
	elif . >= 9995 then "\(. / 1000 | shown)k"
	elif . == 0 then "0"
	else pow(10; [2 - (log10 | floor), 0] | max) as $scale | "\((. * $scale | round) / $scale)" end;

def shown_spread:
	(.median | shown) + if .low == .high then "" else " (\(.low | shown) to \(.high | shown))" end;

def shown_target: if .relation then "\(if .relation == ">=" then "at least" else "at most" end) \(.bound)" else "" end;

def verdict: if .relation == null then "" elif .met then "met" elif .median == null then "not measured" else "MISSED" end;

def padded($width): . + " " * ([$width - length, 1] | max);

def row_text:
	"", "\(.id): \(.title), \(.unit)",
	(.contenders[] | "  " + (.name | padded(14)) + if .failed then "FAILED" else
		(shown_spread | padded(28)) + ([(.p99_us | values | "p99 \(shown) us"), (.hit_ratio | values | "hits \(shown)")]
			| join(", ")) end),
	(.comparisons[] | "    " + (.terms | padded(28)) + (shown_spread | padded(24)) + shown_target + " " + verdict)
	| sub(" +$"; "");

def table_line: "| " + (map(gsub("\\|"; " or ")) | join(" | ")) + " |";

def table($headings; lines): ($headings | table_line), "|" + "---|" * ($headings | length), (lines | table_line);

def commits_line: "", "Measured at commit \(map(.commit) | unique | join(" and ")).";

# For the manual, so without the targets.
def rows_table:
	table(["Row", "Medians", "Comparisons: median (range)"];
		.[] | ["`\(.id)`: \(.title)", "\([.contenders[] | "\(.name) \(.median | shown)"] | join(", ")) \(.unit)",
			(.comparisons | map("\(.terms) \(shown_spread)") | join("<br>"))]),
	commits_line;

# The mean and the worst of a comparison over the six YCSB workloads.
def workloads_table:
	. as $rows
	| [["disk/uncached", "mounted/disk", 1.25], ["disk/uncached", "direct/db_paths", 1.2], ["disk/cached", "mounted/disk"],
		["disk/leveldb", "mounted/disk"], ["disk/leveldb", "direct/disk"]
		| . as [$group, $terms, $least]
		| [$rows[] | select(.id | startswith($group + "/")).comparisons[] | select(.terms == $terms and .median)]
		| select(length == 6) | (map(.median) | add / 6) as $mean | min_by(.median) as $worst
		| ["`\($group)`", $terms, ($mean | shown) + if $least and $mean < $least then ", misses \($least)" else "" end,
			($worst.median | shown) + if $worst.met then "" else ", misses \($worst.bound)" end]]
	| select(length > 0) | table(["YCSB A to F", "Comparison", "Mean", "Worst"]; .[]);

# The rows that the manual shows as the cost of keigofs, each mounted and direct against the bare device.
def costs_table:
	INDEX(.id) as $rows
	| def share($id; $terms): first($rows[$id // ""].comparisons[]? | select(.terms == $terms).median | numbers | shown) // "";
	[["random writes", "mount/fill", "direct/fill", "fast"],
		["synced writes", "mount/sync", "direct/sync", "fast"],
		["reads from the page cache", "mount/cached", null, "fast"],
		["RocksDB, YCSB C", "disk/cached/C", null, "disk"],
		["RocksDB, YCSB A", "disk/cached/A", null, "disk"],
		["LevelDB, YCSB C", "disk/leveldb/C", "disk/leveldb/C", "disk"],
		["LevelDB, YCSB A", "disk/leveldb/A", "disk/leveldb/A", "disk"]
		| . as [$load, $mounted, $direct, $bare] | select($rows[$mounted])
		| {commit: $rows[$mounted].commit, cells: ["\($load) (`\($mounted)`)", share($mounted; "mounted/\($bare)"),
			share($direct; "direct/\($bare)")]}]
	| select(length > 0) | table(["Share of the speed without keigofs", "`mounted`", "`direct`"]; .[].cells), commits_line;

# A figure in a page reads <!--ROW TERMS-->VALUE<!---->, with the terms of a comparison. A % after them asks for per cent.
def figure_pattern: "<!--(?<id>[a-z]+/[^ ]+) (?<terms>[^ %>]+)(?<percent>%?)-->(?<old>[^<]*)<!---->";

# Takes the text of a page. A figure that was not measured stays as it is.
def with_figures($rows):
	gsub(figure_pattern; . as {$id, $terms, $percent, $old}
		| (first($rows[] | select(.id == $id).samples as $samples | $terms | comparison($samples).median | numbers
			| if $percent == "%" then "\(. * 100 | shown)%" else shown end) // $old) as $value
		| "<!--\($id) \($terms)\($percent)-->\($value)<!---->");

# Takes the text of a page.
def quoted_commits($rows):
	[capture(figure_pattern; "g").id] as $ids | $rows | map(select(.id | IN($ids[]))) | select(length > 0)
	| commits_line | select(. != "");
