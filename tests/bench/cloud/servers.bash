# The programs of the headline scene that are servers. Each listens on a Unix socket only, and runs within the site's
# memory. Write buffers, tables and block cache scale as RocksDB's do, nothing is compressed, and the rest is default.
# shellcheck disable=SC2154 # the keys of SIZE are no variables

# shellcheck source=../../lib/programs.bash
source "$KEIGO_SOURCE/tests/lib/programs.bash"

# needs COMMAND WHERE-FROM
needs() {
	command -v "$1" >/dev/null || die "$1 is missing; $2"
}

server_provide() {
	local debian='packaging/install-deps bench installs it'
	case $PROGRAM in
	goleveldb)
		needs go "$debian"
		CGO_ENABLED=0 goleveldb_build "$TOOLS/goleveldb-server" "$DATA/go-cache"
		;;
	kvrocks)
		needs kvrocks 'run "micromamba create -p DIR -c conda-forge kvrocks", and put DIR/bin at the end of PATH'
		;;
	myrocks) needs mariadbd "$debian" && needs sysbench "$debian" ;;
	esac
}

# server_start COMMAND...: returns once it listens on $SOCKET.
server_start() {
	site_prefix
	process_start "$SITE-server" "${AT_SITE[@]}" "$@"
	eventually server_listens_or_ended
	[[ ! -s $SCRATCH/$SITE-server.status ]] || fail "$1 did not start: $(tail "$SCRATCH/$SITE-server.log")"
}

server_listens_or_ended() {
	[[ -S $SOCKET || -s $SCRATCH/$SITE-server.status ]]
}

# The database is thrown away, so the server need not close it.
server_kill() {
	local base=$SCRATCH/$SITE-server
	[[ -e $base.pid ]] || return 0
	if [[ ! -s $base.status ]]; then process_kill_tree "$(<"$base.pid")"; fi
	cp "$base.log" "$RESULTS.messages"
}

goleveldb_run() {
	server_start "$TOOLS/goleveldb-server" "$DB" "$SOCKET" $((SIZE[fast] * MIB / 32))
	driver_run "$SOCKET"
}

kvrocks_run() {
	kvrocks_configuration "$SOCKET" $(((SIZE[fast] + 31) / 32)) >"$SCRATCH/$SITE-kvrocks.conf"
	server_start kvrocks -c "$SCRATCH/$SITE-kvrocks.conf"
	driver_run "$SOCKET"
}

# Only the engine's directory is on the devices. The other engines are idle, and get the least memory that they take.
myrocks_run() {
	local unit=$((SIZE[fast] * MIB / 32)) own=(--no-defaults --user=root "--datadir=$SCRATCH/$SITE-mariadb") family
	family="write_buffer_size=$unit;target_file_size_base=$unit;max_bytes_for_level_base=$((2 * unit))"
	family+=';compression=kNoCompression;block_based_table_factory={filter_policy=bloomfilter:10:false}'
	mariadb-install-db "${own[@]}" --skip-name-resolve --skip-test-db >"$SCRATCH/$SITE-install.log" 2>&1
	server_start mariadbd "${own[@]}" --skip-networking "--socket=$SOCKET" "--tmpdir=$SCRATCH" --skip-innodb \
		--aria-pagecache-buffer-size=1M --key-buffer-size=0 --plugin-load-add=ha_rocksdb \
		--default-storage-engine=RocksDB --default-tmp-storage-engine=Aria "--rocksdb-datadir=$DB" \
		"--rocksdb-block-cache-size=$unit" "--rocksdb-default-cf-options=$family"
	mariadb --no-defaults "--socket=$SOCKET" --user=root -e 'CREATE DATABASE sbtest'
	meter_flags
	sysbench_phases | "$TOOLS/meter" "${METER[@]}" >"$RESULTS.jsonl"
}

# A row of sysbench's table takes about 200 bytes.
row_count() {
	echo $((SIZE[fast] * SIZE[ratio] * MIB / 200))
}

# sysbench_run ARGUMENT...: outside the site's memory, as a client on another machine would be.
sysbench_run() {
	timeout --foreground "${SIZE[limit]}" sysbench oltp_read_write --db-driver=mysql "--mysql-socket=$SOCKET" \
		--mysql-user=root --mysql-storage-engine=rocksdb "--table-size=$(row_count)" --create-secondary=off "$@"
}

# sysbench_window PHASE: prints how many statements ran. Each event has 20, of which so many are updates as in YCSB.
# sysbench 1.0 has no zipfian keys. Pareto's with 85% of the reads on 15% of the rows are about as skewed as YCSB's.
sysbench_window() {
	local -A updates=([C]=0 [B]=1 [A]=10)
	local count=${updates[${1%%,*}]} keys=pareto length=(--time="${SIZE[seconds]}") said
	if [[ $1 == *,skew=0,* ]]; then keys=uniform; fi
	if ((SIZE[operations])); then length=(--time=0 --events=$((SIZE[operations] / 20))); fi
	said=$(sysbench_run --threads="${SIZE[clients]}" "${length[@]}" --rand-type="$keys" --rand-pareto-h=0.15 \
		--skip-trx --range-selects=off --index-updates=0 --delete-inserts=0 --point-selects=$((20 - count)) \
		--non-index-updates="$count" run) || fail "$said"
	[[ $said =~ queries:\ +([0-9]+) ]] || fail "sysbench counted no queries: $said"
	echo "${BASH_REMATCH[1]}"
}

# Runs PHASES as the YCSB driver would, and prints a line for `meter` after each.
sysbench_phases() {
	local phase operations label
	for phase in "${PHASES[@]}"; do
		label=${phase#*label=} operations=0
		case $phase in
		run,*) sh -c "${phase#*:}" >&2 ;;
		load,*)
			sysbench_run prepare >"$SCRATCH/$SITE-sysbench.log" || fail "$(<"$SCRATCH/$SITE-sysbench.log")"
			operations=$(row_count)
			;;
		*) operations=$(sysbench_window "$phase") ;;
		esac
		echo "{\"label\": \"${label%%[,:]*}\", \"operations\": $operations}"
	done
}
