# From the steps of the headline scene to the phases of the YCSB driver. Every contender gets the same options and seed.
# shellcheck disable=SC2154 # the keys of SIZE are no variables

MIB=$((1024 * 1024))

record_count() {
	echo $((SIZE[fast] * SIZE[ratio] * MIB * (1 + SIZE[compress]) / (SIZE[value] + 16)))
}

# A compaction holds a buffer of this size for each input table, so under a memory limit it scales with the scene.
compaction_readahead() {
	echo $((SIZE[memory] ? SIZE[fast] * MIB / 256 : 2 * MIB))
}

# Sets the array FLAGS.
driver_flags() {
	local fast=$((SIZE[fast] * MIB))
	local unit=$((fast / 32))
	FLAGS=(--records "$(record_count)" --value-size "${SIZE[value]}" --write-buffer "$unit" --file-size "$unit"
		--level-base $((2 * unit)) --cache "$unit")
	case $PROGRAM in
	rocksdb) FLAGS+=(--options "compaction_readahead_size=$(compaction_readahead)") ;;
	leveldb) FLAGS+=(--engine leveldb) ;;
	*) FLAGS+=(--engine redis) ;;
	esac
	if ((SIZE[compress])); then FLAGS+=(--compress); fi
	if ((!SIZE[buffered])); then FLAGS+=(--direct-io); fi
	case $KIND in
	# An eighth is left for the WAL and for compactions under way.
	db_paths) FLAGS+=(--wal-dir "$DB" --path "$((fast * 7 / 8)):$DB" --path "$((fast * 1000)):$SLOW/db") ;;
	blob-*) FLAGS+=(--blobs) ;;
	persistent) FLAGS+=(--persistent-cache "$fast:$FAST/cache") ;;
	esac
}

database_load() {
	driver_flags
	"$TOOLS/ycsb-driver" "${FLAGS[@]}" "$DB" load settle >/dev/null
}

# driver_run DATABASE: runs PHASES.
driver_run() {
	driver_flags
	meter_flags
	if [[ $TRACE ]]; then FLAGS+=(--trace "$RESULTS.trace"); fi
	at_site "$TOOLS/ycsb-driver" "${FLAGS[@]}" "${METER[@]}" --seed "$((ROUND * 100 + ++OPENINGS))" \
		--log "$RESULTS.jsonl" "$1" "${PHASES[@]}" >/dev/null
}

# Runs the phases that have been gathered, on one open database.
phases_run() {
	((${#PHASES[@]})) || return 0
	case $PROGRAM in
	rocksdb | leveldb) driver_run "$DB" ;;
	*) "${PROGRAM}_run" ;;
	esac
	PHASES=()
}

# windows_add LABEL COUNT WORKLOAD[,SETTING...]
windows_add() {
	local i length=seconds=${SIZE[seconds]} cost=1
	if [[ $3 == E ]]; then cost=10; fi # of a scan, in reads
	if ((SIZE[operations])); then length=operations=$((SIZE[operations] / cost)); fi
	for ((i = 0; i < $2; i++)); do PHASES+=("$3,label=$1,threads=${SIZE[clients]},$length"); done
}

# keigofs_add LABEL COMMAND: a shell command for keigofs's sites, in which $ctl is keigoctl. Its cost counts for LABEL.
keigofs_add() {
	if is_keigofs; then PHASES+=("run,label=$1:ctl='keigoctl -m $MNT'; $2"); fi
}

# measured_add LABEL WORKLOAD[,SETTING...] WINDOWS
measured_add() {
	if [[ $1 != C || $2 != "$LAST_LOAD" ]]; then windows_add "$1-lead" "${SIZE[lead]}" "$2"; fi
	windows_add "$1" "$3" "$2"
}

remount() {
	is_keigofs || return 0
	phases_run
	keigo_remount
}

# A load counts until all compactions, moves and write-back have ended. Only RocksDB tells when its compactions have.
# shellcheck disable=SC2016 # $ctl is for the phase's shell
load_add() {
	case $PROGRAM in
	rocksdb | leveldb) PHASES+=('load,label=load') ;;
	*) PHASES+=("load,label=load,threads=${SIZE[clients]}") ;;
	esac
	case $PROGRAM in
	rocksdb) PHASES+=('settle,label=load') ;;
	*) PHASES+=("run,label=load:'$BENCH/cloud/await-idle' '$DB'") ;;
	esac
	keigofs_add load '$ctl wait'
	PHASES+=("run,label=load:sync -f '$SLOW'")
}

# RocksDB without a cache on the fast device has only memory to fill, which takes a tenth as long. Kvrocks serves
# a Unix socket from one thread, and so needs longer to read as much as the others.
cold_windows() {
	case $PROGRAM/$KIND in
	rocksdb/slow | rocksdb/db_paths) echo $(((SIZE[cold] + 2) / 3)) ;;
	kvrocks/*) echo $((SIZE[cold] * 4)) ;;
	*) echo "${SIZE[cold]}" ;;
	esac
}

# shellcheck disable=SC2016
step_add() {
	local share
	case $1 in
	load) load_add ;;
	cold) windows_add cold "$(cold_windows)" C ;;
	A | F) measured_add "$1" "$1" $((2 * SIZE[windows])) ;;
	B | C | D | E) measured_add "$1" "$1" "${SIZE[windows]}" ;;
	uniform) measured_add uniform C,skew=0 "${SIZE[windows]}" ;;
	moving) for share in 0.25 0.5 0.75; do windows_add moving "${SIZE[windows]}" "C,shift=$share"; done ;;
	# statfs is never cached, so it waits for the next worker.
	kill) keigofs_add kill 'kill -KILL "$($ctl --json status | jq .pid)"'" && stat -f '$MNT'" ;;
	upgrade) keigofs_add upgrade '$ctl upgrade' ;;
	remount) remount ;;
	esac
	case $1 in
	kill | upgrade | remount) windows_add "$1" 1 C ;;
	cold) LAST_LOAD=C ;;
	*) LAST_LOAD=$1 ;;
	esac
	keigofs_add "$1" "\$ctl --json status >'$RESULTS.$1.json' || true"
}

steps_take() {
	local step
	PHASES=() OPENINGS=0 LAST_LOAD=''
	for step in "${STEPS[@]}"; do step_add "$step"; done
	phases_run
}
