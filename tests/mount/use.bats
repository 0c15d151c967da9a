# A name gives a file its first home; what is done to it then decides.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
}

# start SIZE [KEY=VALUE...]: those keys are the fast tier's.
start() {
	tmpfs_create fast "$1"
	config_create heat_half_life=1s
	config_tier fast "${@:2}"
	config_tier slow
	keigo_mount
}

@test "a log of any name comes up while it is open and synced, and goes down afterwards" {
	start 32M
	exec {log}>>"$MNT/raft"
	commit() {
		random_file "$SCRATCH/entries" 32K
		cat "$SCRATCH/entries" >>"$SCRATCH/expected"
		dd if="$SCRATCH/entries" of="$MNT/raft" bs=512 oflag=append,dsync conv=notrunc status=none
		on_tier "$MNT/raft" fast
	}
	eventually commit
	echo last | tee -a "$SCRATCH/expected" >&"$log"
	exec {log}>&-
	went_down() { ctl wait && on_tier "$MNT/raft" slow; }
	eventually went_down
	survives_fsck
	cmp "$SCRATCH/expected" "$MNT/raft"
}

@test "a WAL that spilled returns once it is reused" {
	start 32M
	engine_directory "$DB"
	fill_up "$SCRATCH/fast"
	random_file "$SCRATCH/wal" 64K
	cp "$SCRATCH/wal" "$DB/000001.log"
	cp "$SCRATCH/wal" "$DB/000002.log"
	eventually closed "$DB/000001.log"
	on_tier "$DB/000001.log" slow
	rm "$SCRATCH/fast/filler"
	mv "$DB/000001.log" "$DB/000003.log"
	dd if="$SCRATCH/wal" of="$DB/000003.log" conv=notrunc status=none
	eventually on_tier "$DB/000003.log" fast
	on_tier "$DB/000002.log" slow
	cmp "$SCRATCH/wal" "$DB/000003.log"
}

@test "old info logs and deleted tables leave a crowded tier, and the tables can still be read" {
	start 32M
	engine_directory "$DB"
	table_create "$DB/000001.sst" 17M flush
	random_file "$DB/LOG" 1M
	mv "$DB/LOG" "$DB/LOG.old.1"
	echo new >"$DB/LOG"
	eventually on_tier "$DB/LOG.old.1" slow
	on_tier "$DB/LOG" fast
	on_tier "$DB/000001.sst" fast

	exec {table}<"$DB/000001.sst"
	rm "$DB/000001.sst"
	eventually takes_less fast $((2 << 20))
	keigo_kill_worker
	cmp "$(original 000001.sst)" - <&"$table"
	exec {table}<&-
	eventually takes_no_table
	survives_fsck
}

takes_no_table() {
	holds "$(disk_bytes slow) < 2 * 1048576"
}

@test "old info logs stay where holds names meta" {
	start 32M 'holds=wal meta best'
	engine_directory "$DB"
	random_file "$DB/LOG.old.1" 17M
	# A deleted file that has gone down shows that the older log has been idle for long enough too.
	random_file "$DB/LOG.old.2" 1M
	exec {log}<"$DB/LOG.old.2"
	rm "$DB/LOG.old.2"
	eventually tier_holds slow '.moves_in > 0'
	exec {log}<&-
	ctl wait
	on_tier "$DB/LOG.old.1" fast
}

@test "a store whose MANIFEST cannot be read gets the fast tier while it fits, and status says so" {
	start 32M
	engine_directory "$DB"
	random_file "$DB/MANIFEST-000002" 4K
	random_file "$DB/next" 4K
	mv "$DB/next" "$DB/CURRENT"
	is_told() { contains "$(ctl status)" 'the MANIFEST in /db cannot be read'; }
	eventually is_told
	random_file "$DB/000003.sst" 1M
	on_tier "$DB/000003.sst" fast
	random_file "$MNT/bulk" 32M
	random_file "$DB/000004.sst" 1M
	on_tier "$DB/000004.sst" slow
}

@test "the oldest tables of a FIFO store leave first, though the engine has them open" {
	start 16M
	kv_in_background db --style fifo --keys 19000 --memtable 500000 "$DB" fillseq pause verify
	oldest_left() {
		ctl wait && ctl_holds 'map(select(.role == "table")) | sort_by(.path) | .[0].tier == "slow"' ls "$DB"
	}
	eventually oldest_left
	finish db
}
