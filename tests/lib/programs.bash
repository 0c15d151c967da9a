# Real programs that keep an LSM store, and one scenario for all of them. Load it after keigo.bash. Each listens on a
# Unix socket or not at all. A program NAME, with its store in $DB, has these functions:
#
#   NAME_start [LAUNCHER...]   as the process "server"; returns once it answers
#   NAME_put FIRST LAST        writes those records, of about 400 bytes, and returns when they are acknowledged
#   NAME_check LAST            records 1 to LAST are there, with their values
#   NAME_tables                prints "NUMBER LEVEL" for each table, as the engine has it

# Prints "NUMBER LEVEL" from a listing that has lines such as "--- level 2 ---" and, below them, "31:2048[...".
levels_of_listing() {
	awk -F '[: ]+' '{ sub(/^ /, "") } /^--- level / { level = $3 } /^[0-9]+:[0-9]+\[/ { print $1, level }'
}

# The tables of the live MANIFEST in $DB, as RocksDB's own tool reads it.
manifest_tables() {
	ldb manifest_dump --hex "--path=$(printf '%s\n' "$DB"/MANIFEST-* | tail -n 1)" | levels_of_listing
}

# resp_records SET|GET|VALUES FIRST LAST: requests in Redis's protocol, or the replies to the GETs. Keys are scattered.
resp_records() {
	awk -v verb="$1" -v first="$2" -v last="$3" 'function bulk(text) { printf "$%d\r\n%s\r\n", length(text), text }
		BEGIN { for (i = first; i <= last; i++) {
			if (verb != "VALUES") { printf "*%d\r\n", verb == "SET" ? 3 : 2; bulk(verb); bulk(i * 7919 % 1000003) }
			if (verb != "GET") bulk(sprintf("%0200d%0200d", i, i * i % 1000003))
		} }'
}

# resp_send LINES: sends standard input to the server, and prints so many lines of its replies. Kvrocks drops a
# connection that has been half closed, so this one stays open until they have come.
resp_send() {
	rm -f "$SCRATCH/answered"
	{ cat && eventually test -e "$SCRATCH/answered"; } | socat - "UNIX:$SCRATCH/server.sock" |
		{ timeout "${PATIENCE:-120}" head -n "$1" || true && touch "$SCRATCH/answered"; }
}

resp_answers() {
	resp_records GET 0 0 | resp_send 1 | grep -q '^[$]-1'
}

resp_put() {
	equal "$(resp_records SET "$1" "$2" | resp_send $(($2 - $1 + 1)) | grep -c '^+OK')" $(($2 - $1 + 1))
}

resp_check() {
	resp_records GET 1 "$1" | resp_send $((2 * $1)) | cmp - <(resp_records VALUES 1 "$1")
}

# goleveldb_build PROGRAM CACHE-DIRECTORY
goleveldb_build() {
	GO111MODULE=off GOPATH=/usr/share/gocode GOCACHE=$2 go build -o "$1" "$KEIGO_SOURCE/tests/tools/goleveldb-server.go"
}

goleveldb_start() {
	[[ -e $SCRATCH/goleveldb-server ]] || goleveldb_build "$SCRATCH/goleveldb-server" "$KEIGO_BUILD/go-cache" || return
	rm -f "$SCRATCH/server.sock"
	process_start server "$@" "$SCRATCH/goleveldb-server" "$DB" "$SCRATCH/server.sock" $((1 << 20))
	eventually resp_answers
}

goleveldb_put() { resp_put "$@"; }
goleveldb_check() { resp_check "$@"; }

goleveldb_tables() {
	# shellcheck disable=SC2016
	printf '*1\r\n$6\r\nTABLES\r\n' | socat -t 60 - "UNIX:$SCRATCH/server.sock" | levels_of_listing
}

# kvrocks_configuration SOCKET UNIT: write buffers, tables and block cache have UNIT MiB. With a socket and no `bind`,
# it opens no TCP port. It names its store "db" itself.
kvrocks_configuration() {
	cat <<-EOF
		unixsocket $1
		dir ${DB%/db}
		log-dir stdout
		pidfile $1.id
		rocksdb.compression no
		rocksdb.block_cache_size $2
		rocksdb.write_buffer_size $2
		rocksdb.target_file_size_base $2
		rocksdb.max_bytes_for_level_base $(((2 * $2) << 20))
		rocksdb.max_total_wal_size $((8 * $2))
		rocksdb.wal_size_limit_mb $((8 * $2))
	EOF
}

kvrocks_start() {
	kvrocks_configuration "$SCRATCH/server.sock" 1 >"$SCRATCH/kvrocks.conf"
	process_start server "$@" kvrocks -c "$SCRATCH/kvrocks.conf"
	eventually resp_answers
}

kvrocks_put() { resp_put "$@"; }
kvrocks_check() { resp_check "$@"; }
kvrocks_tables() { manifest_tables; }

sql() {
	mariadb --no-defaults "--socket=$SCRATCH/server.sock" --user=root --batch --skip-column-names -e "$1"
}

# Small memtables and levels, so that a small table has several. The server's other files are in $MARIADB_DATA, and
# $MARIADB_INNODB=ON starts that engine too.
myrocks_start() {
	local family='write_buffer_size=1m;target_file_size_base=1m;max_bytes_for_level_base=2m;compression=kNoCompression'
	local datadir=${MARIADB_DATA:-$SCRATCH/mariadb}
	mkdir -p "$datadir"
	process_start server "$@" mariadbd --no-defaults --user=root --skip-networking --skip-grant-tables \
		"--socket=$SCRATCH/server.sock" "--datadir=$datadir" "--tmpdir=$SCRATCH" "--innodb=${MARIADB_INNODB:-OFF}" \
		--plugin-load-add=ha_rocksdb --default-storage-engine=RocksDB \
		--default-tmp-storage-engine=Aria "--rocksdb-datadir=$DB" --rocksdb-flush-log-at-trx-commit=1 \
		--rocksdb-block-cache-size=1M "--rocksdb-default-cf-options=$family"
	eventually sql 'CREATE DATABASE IF NOT EXISTS test;
		CREATE TABLE IF NOT EXISTS test.t (id BINARY(32) PRIMARY KEY, k INT, body VARBINARY(400), KEY (k))'
}

myrocks_put() {
	local first statements='USE test;'
	for ((first = $1; first <= $2; first += 1000)); do
		statements+="INSERT INTO t SELECT MD5(seq), seq, REPEAT(SHA1(seq), 10)
			FROM seq_${first}_to_$((first + 999 < $2 ? first + 999 : $2));"
	done
	sql "$statements"
}

myrocks_check() {
	contains "$(sql 'CHECK TABLE test.t')" $'status\tOK' &&
		equal "$(sql 'SELECT COUNT(*) FROM test.t WHERE id = MD5(k) AND body = REPEAT(SHA1(k), 10)')" "$1" &&
		equal "$(sql 'SELECT COUNT(*) FROM test.t FORCE INDEX (k) WHERE k > 0')" "$1"
}

myrocks_tables() { manifest_tables; }

# program_levels_agree NAME: the engine has compacted, and keigofs gives each of its tables the level that it does.
# Tables that have left the tree may linger, as in goleveldb after a recovery.
program_levels_agree() {
	local own ours
	own=$("$1_tables" | sort) && grep -q ' [1-9]$' <<<"$own" || fail "no table below level 0 in: $own" || return
	ours=$(ctl_query '.[] | select(.role == "table") |
		"\(.path | split("/") | last | split(".")[0] | tonumber) \(.level)"' ls "$DB" | sort) || return
	equal "$(comm -12 <(echo "$own") <(echo "$ours"))" "$own"
}

# Each file of the store has the role that its name calls for, and the WAL is on the fast tier.
program_roles_agree() {
	ctl_holds "map(select(.path | ltrimstr(\"$DB/\") | contains(\"/\") | not)) |
		all(.role == (.path | if test(\"[.](sst|ldb)$\") then \"table\" elif test(\"[0-9][.]log$\") then \"wal\"
			else \"meta\" end)) and any(.role == \"wal\") and
		all(select(.role == \"wal\") | .tier | . == null or . == \"fast\")" ls "$DB"
}

program_kill() {
	process_kill_tree "$(<"$SCRATCH/server.pid")"
	process_wait server || equal $? 137
}

# program_survives NAME RECORDS [LAUNCHER...]: on a mounted volume whose first tier is "fast". The program and the daemon
# are killed right after a write, and later the program alone before a remount. It leaves the program running.
program_survives() {
	local name=$1 records=$2
	"${name}_start" "${@:3}"
	"${name}_put" 1 $((records - 100))
	eventually program_levels_agree "$name"
	eventually program_roles_agree
	"${name}_put" $((records - 99)) $((records - 50))
	program_kill
	keigo_kill
	keigo_mount -c "$CONF"

	"${name}_start" "${@:3}"
	"${name}_check" $((records - 50))
	"${name}_put" $((records - 49)) "$records"
	program_kill
	keigo_unmount
	keigoctl fsck -c "$CONF"
	keigo_mount -c "$CONF"

	"${name}_start" "${@:3}"
	"${name}_check" "$records"
	eventually program_levels_agree "$name"
	eventually program_roles_agree
}
