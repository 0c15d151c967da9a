# The changes that the sweeps interrupt. Each has up to six parts, called NAME_PART:
#
#   configure    sets SCENARIO_SETTINGS ([keigofs]), SCENARIO_FAST (the first tier), SCENARIO_PATH (which calls count)
#                and SCENARIO_ENGINE (not empty if the check opens a database on a tier whose syncs may fail)
#   prepare      makes the state before, once
#   warm         runs after each mount, before the fault is armed
#   act          makes the change; succeeds only if it was acknowledged as durable. Runs without errexit
#   check DONE   the state before or after is there, whole; the one after if DONE is not empty
#   again        after recovery, the volume can still do it
# shellcheck disable=SC2034

ALL_SCENARIOS=(create flush rename_over rename_directory unlink move spill cache_fill block_fill eviction drain
	wal_growth wal_journal wal_own_journal wal_recall wal_replay late_checksum volume_sync)

scenario_files() {
	random_file "$SCRATCH/old" 70000
	random_file "$SCRATCH/new" 1200000
	random_file "$SCRATCH/large" 9000000
}

# put SOURCE NAME: writes $SCRATCH/SOURCE to $MNT/db/NAME as an engine would.
put() {
	dd if="$SCRATCH/$1" of="$MNT/db/$2" bs=1M conv=fsync status=none && sync "$MNT/db"
}

# put_on TIER SOURCE NAME
put_on() {
	put "$2" "$3" && ctl pin "$MNT/db/$3" --to "$1" >/dev/null
}

# has SOURCE NAME
has() {
	cmp "$SCRATCH/$1" "$MNT/db/$2"
}

# has_start_of SOURCE NAME: the file is absent, or holds nothing that was not written to it.
has_start_of() {
	[[ ! -e $MNT/db/$2 ]] || cmp -n "$(stat -c %s "$MNT/db/$2")" "$SCRATCH/$1" "$MNT/db/$2"
}

# lists NAME...
lists() {
	equal "$(cd "$MNT/db" && echo *)" "$*"
}

# stored_once NAME: exactly one tier has a home for the file.
stored_once() {
	local homes=("$SCRATCH"/*/objects/"$(printf %x "$(stat -c %i "$MNT/db/$1")")".*)
	equal "${#homes[@]}" 1 && test -e "${homes[0]}"
}

# A control connection ends with its worker, so the command is given once more.
ask() {
	ctl "$@" || { [[ $MODE == worker ]] && ctl "$@"; }
}

# comes_true COMMAND...: waits for work that the daemon does unasked, unless a fault has stopped it. A worker that
# dies just afterwards takes its cached blocks with it, so that mode waits again.
comes_true() {
	eventually true_or_stopped "$@" && if [[ $MODE == worker ]]; then eventually "$@"; else "$@"; fi
}

true_or_stopped() {
	"$@" || { [[ $MODE != worker && $MODE != trace ]] && fault_fired; }
}

# no_object PATTERN
no_object() {
	! compgen -G "$SCRATCH/*/objects/$1" >/dev/null
}

create_act() { put new file; }
create_check() { if [[ $1 ]]; then has new file; else has_start_of new file; fi; }
create_again() { put old second && has old second; }

# A flush's table is synced with its directory, while a compaction's output on another tier is not. That may then be
# short or empty, but never missing. Its own sync follows.
flush_configure() { SCENARIO_FAST=(holds=other); }
flush_prepare() { : >"$MNT/db/output" && ctl pin "$MNT/db/output" --to slow >/dev/null; }
flush_act() {
	rm -f "$SCRATCH/flushed"
	cat "$SCRATCH/new" >>"$MNT/db/output" && put old table && touch "$SCRATCH/flushed" && sync "$MNT/db/output"
}
flush_check() {
	if [[ -e $SCRATCH/flushed ]]; then lists output table && has old table || return; fi
	if [[ $1 ]]; then has new output; else has_start_of new output && has_start_of old table; fi
}
flush_again() { put new output && has new output && eventually stored_once output; }

rename_over_prepare() { put_on mid old target && put_on slow new source; }
rename_over_act() {
	mv "$MNT/db/source" "$MNT/db/target" && sync "$MNT/db" && { comes_true no_object '*.target' || true; }
}
rename_over_check() {
	if [[ ! $1 && -e $MNT/db/source ]]; then
		lists source target && has old target && has new source
	else
		lists target && has new target
	fi
}

rename_directory_prepare() { mkdir "$MNT/db/tmp" && put_on fast old tmp/a && put_on slow new tmp/b; }
rename_directory_act() { put old tmp/c && mv "$MNT/db/tmp" "$MNT/db/kept" && sync "$MNT/db"; }
rename_directory_check() {
	if [[ ! $1 && -e $MNT/db/tmp ]]; then
		lists tmp && has old tmp/a && has new tmp/b && has_start_of old tmp/c
	else
		lists kept && has old kept/a && has new kept/b && has old kept/c
	fi
}

unlink_prepare() { put_on mid new unwanted && ctl promote "$MNT/db/unwanted" >/dev/null; }
unlink_act() { rm "$MNT/db/unwanted" && sync "$MNT/db" && { comes_true no_object '*.unwanted' || true; }; }
unlink_check() { if [[ ! $1 && -e $MNT/db/unwanted ]]; then has new unwanted; else lists '*'; fi; }
unlink_again() { rm -f "$MNT/db/unwanted" && eventually no_object '*.unwanted'; }

move_prepare() { put_on mid new file && ln "$MNT/db/file" "$MNT/db/link"; }
move_act() { ask pin "$MNT/db/file" --to slow; }
move_check() { lists file link && has new file && has new link && { [[ ! $1 ]] || on_tier "$MNT/db/file" slow; }; }
move_again() { move_act >/dev/null && has new file && eventually stored_once file; }

# The synced start of the file lives on the first tier, and the rest does not fit there.
spill_configure() { SCENARIO_FAST=(holds=other); }
spill_prepare() {
	head -c 1048576 "$SCRATCH/large" >"$MNT/db/file" && on_tier "$MNT/db/file" fast
}
spill_act() {
	dd if="$SCRATCH/large" of="$MNT/db/file" bs=1M skip=1 seek=1 conv=notrunc,fsync status=none
}
spill_check() {
	holds "$(stat -c %s "$MNT/db/file") >= 1048576" && has_start_of large file || return
	[[ ! $1 ]] || { has large file && ctl_holds '.[0].tier != "fast"' where "$MNT/db/file"; }
}
spill_again() { spill_act && has large file && eventually stored_once file; }

cache_fill_prepare() { put_on mid new file; }
cache_fill_act() { ask promote "$MNT/db/file"; }
cache_fill_check() { lists file && has new file; }
cache_fill_again() { cache_fill_act >/dev/null && ctl_holds '.[0].copies == ["fast"]' where "$MNT/db/file" && has new file; }

# The cache is too small for a whole copy of the table.
block_fill_configure() { SCENARIO_FAST=('holds=wal meta' cache=2M) SCENARIO_PATH=/fast/extents; }
block_fill_prepare() { kv --keys 3000 --memtable 8000000 --table 8000000 "$MNT/db" fillseq flush; }
block_fill_heat() {
	kv --keys 3000 --direct-reads --must-exist --threads 1 "$MNT/db" read=100-110 sleep=0.1 &&
		tier_holds fast '.cached_blocks > 0'
}
block_fill_act() { comes_true block_fill_heat; }
block_fill_check() { kv --keys 3000 --direct-reads --must-exist "$MNT/db" verify; }

# A new file needs the room that the cache has.
cached_whole() { ctl_holds '.[0].copies == ["fast"]' where "$MNT/db/cached"; }
eviction_configure() { SCENARIO_FAST=(holds=other size=3M); }
eviction_prepare() {
	put_on mid new cached && ctl promote "$MNT/db/cached" >/dev/null && cached_whole
	head -c 2200000 "$SCRATCH/large" >"$SCRATCH/medium"
}
eviction_act() { put medium file && { comes_true not cached_whole || true; }; }
eviction_check() { has new cached && if [[ $1 ]]; then has medium file; else has_start_of medium file; fi; }

drain_configure() { SCENARIO_FAST=(holds=wal); }
drain_prepare() { put old a && put new b && on_tier "$MNT/db/a" mid && on_tier "$MNT/db/b" mid; }
drain_act() { ask tier drain mid; }
drain_check() { lists a b && has old a && has new b && { [[ ! $1 ]] || tier_holds mid '.used == 0'; }; }
drain_again() { drain_act >/dev/null && on_tier "$MNT/db/a" slow && eventually stored_once a && eventually stored_once b; }

# A table that is written back to front gets its checksum afterwards.
late_checksum_prepare() { : >"$MNT/db/OPTIONS-000001"; }
late_checksum_is_done() { ctl_holds '.unchecked == 0 and .findings == []' scrub; }
late_checksum_act() {
	dd if="$SCRATCH/new" of="$MNT/db/7.sst" bs=1M skip=1 seek=1 status=none &&
		dd if="$SCRATCH/new" of="$MNT/db/7.sst" bs=1M count=1 conv=notrunc,fsync status=none &&
		sync "$MNT/db" && { comes_true late_checksum_is_done || true; }
}
late_checksum_check() { eventually late_checksum_is_done && { [[ ! $1 ]] || has new 7.sst; }; }

volume_sync_act() { cp "$SCRATCH/old" "$MNT/db/a" && cp "$SCRATCH/new" "$MNT/db/b" && ask sync; }
volume_sync_check() { if [[ $1 ]]; then has old a && has new b; else has_start_of old a && has_start_of new b; fi; }

# Synced writes of 100 KB through the direct route.
wal_kv() {
	ctl run -- kv --ack "$SCRATCH/ack" --value-size 100000 --memtable 16000000 --must-exist "$MNT/db" "$@"
}

wal_growth_configure() { SCENARIO_FAST=('holds=wal' size=16M) SCENARIO_PATH=/fast/ SCENARIO_ENGINE=yes; }
wal_growth_prepare() { kv "$MNT/db" flush; }
wal_growth_act() {
	wal_kv sync=30 && { [[ $MODE != trace ]] || ctl_holds '.counters.direct_wals > 0' status; }
}
wal_growth_check() { kv --ack "$SCRATCH/ack" --value-size 100000 --must-exist "$MNT/db" check; }

# A direct WAL on a disk gets a journal, loses it to a write through the mount, and is closed.
wal_journal_configure() { SCENARIO_FAST=(holds=none) SCENARIO_PATH=/mid/; }
wal_journal_prepare() { : >"$MNT/db/MANIFEST-000001" && direct "$SCRATCH/wal" open=wct write=60000 2>/dev/null; }
wal_journal_act() {
	ctl run -- direct "$MNT/db/1.log" open=wct commit=30000 unseen=1000 commit=29000 close &&
		{ [[ $MODE != trace ]] || ctl_holds '.counters.wal_journals > 0' status; }
}
wal_journal_check() { if [[ $1 ]]; then has wal 1.log; else has_start_of wal 1.log; fi; }

# A WAL on passthrough gets a journal, begins a second lap after a large write, and is closed.
wal_own_journal_configure() { wal_journal_configure && SCENARIO_SETTINGS=(passthrough=all); }
wal_own_journal_prepare() { : >"$MNT/db/MANIFEST-000001" && direct "$SCRATCH/wal" open=wct write=93000 2>/dev/null; }
wal_own_journal_act() {
	direct "$MNT/db/1.log" open=wct commit=20000 at-once=70000 commit=3000 close &&
		{ [[ $MODE != trace ]] || ctl_holds '.counters.wal_journals > 0' status; }
}
wal_own_journal_check() { wal_journal_check "$1"; }

# One direct WAL is recalled to spill, and another because its writer is stopped in an append.
wal_recall_configure() { SCENARIO_FAST=('holds=wal') SCENARIO_PATH=/objects; }
wal_recall_prepare() { : >"$MNT/db/MANIFEST-000001" && direct "$SCRATCH/wal" open=wct write=5000 2>/dev/null; }
wal_recall_act() {
	ctl run -- direct "$MNT/db/1.log" open=wct commit=2000 stalled commit=1000 "file=$MNT/db/2.log" open=wct \
		commit=2000 extend=9000000 unseen=2000 truncate=4000 commit=1000 close
}
wal_recall_check() {
	if [[ $1 ]]; then has wal 1.log && has wal 2.log; else [[ ! -e $MNT/db/2.log ]] || has wal 1.log; fi
}

# The device errs, recovers, and only the engine restarts. While the device loses the WAL's write-back, RocksDB's synced
# writes succeed in the journal. The change that is swept is the restart, which has the journal replayed.
wal_replay_configure() {
	mountpoint -q "$SCRATCH/flaky" || flaky_create flaky
	SWEEP_DEVICES+=(flaky) SCENARIO_FAST=("path=$SCRATCH/flaky" holds=wal) SCENARIO_PATH=/flaky/ SCENARIO_ENGINE=yes
}
wal_replay_prepare() { kv "$MNT/db" flush; }
wal_replay_warm() {
	sync -f "$SCRATCH/flaky"
	fstrim "$SCRATCH/flaky" # before the engine allocates its WAL, so that those blocks can fail
	rm -f "$SCRATCH"/engine.{ready,go,done}
	process_start engine keigoctl -m "$MNT" run -- kv --ack "$SCRATCH/ack" --value-size 4000 --must-exist "$MNT/db" \
		sync=20 "mark=$SCRATCH/engine.ready" "await=$SCRATCH/engine.go" sync=30 "mark=$SCRATCH/engine.done" sleep=300
	eventually test -e "$SCRATCH/engine.ready"
	flaky_break flaky
	touch "$SCRATCH/engine.go"
	eventually test -e "$SCRATCH/engine.done"
	process_kill_tree "$(<"$SCRATCH/engine.pid")"
	eventually grep -q 'cannot be replayed' "$SCRATCH/keigofs.log"
	flaky_mend flaky
	flaky_forget flaky
}
wal_replay_act() { kv --ack "$SCRATCH/ack" --value-size 4000 --must-exist "$MNT/db" check; }
wal_replay_check() { wal_replay_act; }
