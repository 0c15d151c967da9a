# The extent cache: what it admits and keeps, what it survives, and that it never gives a wrong byte.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	TABLE=$DB/000001.sst
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

# start [FAST-TIER-KEY=VALUE...]: a cache of 2 MiB, and a table too large to be cached whole. The tiers are what the
# test has made, or directories on the disk.
start() {
	config_create passthrough=wal wal_reserve=0
	config_tier fast holds=none size=32M "cache=${CACHE:-2M}" "$@"
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	table_create "$TABLE" 16M
}

# blocks FIRST COUNT ROUNDS [WRAPPER...]: reads and checks blocks of 4,608 bytes, in random order.
blocks() {
	"${@:4}" extents read "${WAY:-direct}" "$TABLE" "$(original "$TABLE")" "${BLOCK:-4608}" "${@:1:3}"
}

# slow_reads COMMAND...: prints how many reads of the slow tier the command takes.
slow_reads() {
	local before
	before=$(tier_status slow reads) && "$@" && echo $(($(tier_status slow reads) - before))
}

# all_hit FIRST COUNT [WRAPPER...]
all_hit() {
	equal "$(slow_reads blocks "$1" "$2" 1 "${@:3}")" 0
}

warm() {
	eventually all_hit 0 100 "$@"
}

@test "a miss is admitted at its own size, with no second read" {
	loop_create slow 128M
	start
	before=$(loop_reads slow)
	warm
	tier_holds fast '.cached_blocks == 460800 and .blocks_admitted == 100 and .copies_made == 0'
	ctl_holds '.[0] | .tier == "slow" and .cached_blocks == 460800' where "$TABLE"
	holds "$(loop_reads slow) - $before <= $(tier_status slow reads)"
	intact "$TABLE"
	rm "$TABLE"
	eventually tier_holds fast '.cached == 0 and .cached_blocks == 0'
	holds "$(disk_bytes fast) < 100000"
}

@test "the direct route fills it and reads from it, with and without the page cache" {
	loop_create fast 64M ext4 4096
	loop_create slow 128M ext4 4096
	start
	warm keigoctl run --
	before=$(status_of .counters.direct_reads)
	all_hit 0 100 keigoctl run --
	ctl_holds ".counters.direct_reads == $before + 100" status

	WAY=buffered BLOCK=4200
	fill() {
		dd if="$(where_of "$TABLE" backing)" iflag=nocache count=0 status=none && all_hit 1000 50 keigoctl run --
	}
	eventually fill
	tier_holds fast '.cached_blocks >= 460800 + 210000'
}

@test "blob files are cached by the value, and large blocks in pieces" {
	TABLE=$DB/000001.blob
	start
	BLOCK=200
	warm
	all_hit 0 100 keigoctl run --
	BLOCK=65536
	eventually all_hit 100 10
	tier_holds fast '.cached_blocks == 20000 + 655360'
}

@test "one pass neither displaces the hot set nor fills the cache" {
	start
	warm
	blocks 0 100 3
	before=$(tier_status fast blocks_admitted)
	blocks 100 3500 1
	intact "$TABLE"
	all_hit 0 100
	tier_holds fast ".blocks_admitted < $before + 200"
}

@test "a full cache keeps the hot, and follows when others become so" {
	start
	blocks 0 100 15
	warm
	blocks 200 1000 3
	holds "$(slow_reads blocks 200 1000 1) > 500"
	all_hit 0 100
	eventually all_hit 2000 250
	tier_holds fast '.cached <= 2097152 and .blocks_evicted > 0'
}

replaced() {
	[[ $(keigo_worker_pid) != "$1" ]]
}

@test "it is warm after an upgrade, a killed worker, a remount and a crash" {
	start
	warm
	worker=$(keigo_worker_pid)
	kill -USR2 "$(keigo_supervisor_pid)"
	eventually replaced "$worker"
	for event in true keigo_kill_worker keigo_remount 'keigo_kill && keigo_mount'; do
		eval "$event"
		eventually tier_holds fast '.cached_blocks == 460800'
		all_hit 0 100
		all_hit 0 100 keigoctl run --
		tier_holds fast '.blocks_admitted == 0'
	done
}

@test "a cache that fills its device is warm after a killed worker and a remount" {
	tmpfs_create fast 4M
	CACHE=100% start
	full() { blocks 0 1500 1 && tier_holds fast '.cached_blocks > 3500000'; }
	eventually full
	for event in keigo_kill_worker keigo_remount; do
		eval "$event"
		eventually tier_holds fast '.cached_blocks > 3300000 and .cached <= 4194304'
		holds "$(slow_reads blocks 0 1500 1) < 800"
	done
}

@test "it is warm after a power cut" {
	loop_create fast 64M
	CACHE=8M start
	warm
	# The cache syncs only after it has written, and a second sync begins only once the first has ended.
	fault trace kinds=sync path=/extents/log
	next=1000
	has_synced() { blocks $((next += 2)) 1 2 && holds "$(fault count) >= 2"; }
	eventually has_synced
	loop_power_cut fast
	keigo_kill
	loop_remount fast
	keigo_mount
	eventually tier_holds fast '.cached_blocks >= 460800'
	all_hit 0 100
}

@test "a table that changed while its extents lay on the device is read as it now is" {
	start
	warm
	keigo_unmount
	cp -a "$SCRATCH/fast/extents" "$SCRATCH/earlier"
	keigo_mount
	random_file "$(original "$TABLE")" 16M
	dd if="$(original "$TABLE")" of="$TABLE" bs=1M conv=notrunc,fsync status=none
	keigo_unmount
	cp -a "$SCRATCH/earlier/." "$SCRATCH/fast/extents"
	keigo_mount
	tier_holds fast '.cached_blocks == 0'
	blocks 0 100 3
	blocks 0 100 3 keigoctl run --
}

@test "damaged extents are misses, and are replaced" {
	start
	warm
	for route in '' 'keigoctl run --'; do
		bad=$(status_of .counters.bad_copies)
		dd if=/dev/urandom of="$SCRATCH/fast/extents/log" bs=4K seek=2 count=10 conv=notrunc,fsync status=none
		# shellcheck disable=SC2086
		warm $route
		ctl_holds ".counters.bad_copies > $bad" status
		keigo_unmount
		rm -r "$SCRATCH/fast/extents"
		keigo_mount
		warm
	done
	keigo_unmount
	random_file "$SCRATCH/fast/extents/log" 1M
	keigo_mount
	warm
}

@test "a cache that cannot be read or written costs hits and nothing else" {
	start
	warm
	fault eio kinds=read,write path=/extents/
	blocks 0 300 3
	fault off
	warm
}

@test "its writes keep to the daily budget" {
	start cache_writes=4800K/day
	blocks 0 400 6
	eventually tier_holds fast '.blocks_admitted > 10'
	tier_holds fast '.copied_bytes < 300000'
}

@test "a direct client reads the log itself only if it can open it by its own means" {
	start
	chmod 755 "$SCRATCH"
	chmod 644 "$(original "$TABLE")" "$TABLE"
	chown 4321 "$TABLE"
	warm
	# shellcheck disable=SC2317 # called through all_hit
	traced() { keigoctl run -- strace -f -y -o "$SCRATCH/calls" "$@"; }
	as_owner() { traced setpriv --reuid 4321 "$@"; }
	# shellcheck disable=SC2016
	contained() { unshare --mount sh -c 'mount -t tmpfs none "$0" && exec "$@"' "$SCRATCH/fast" keigoctl run -- \
		strace -f -y -o "$SCRATCH/calls" "$@"; }
	for client in as_owner contained; do
		all_hit 0 100 "$client"
		grep -q keigofs-index "$SCRATCH/calls"
		not grep -q '/extents/log>' "$SCRATCH/calls"
	done
	all_hit 0 100 traced
	grep -q '/extents/log>' "$SCRATCH/calls"
}

@test "a direct client obeys io_uring = no" {
	start
	warm
	traced() { keigoctl run -- strace -f -o "$SCRATCH/calls" -e trace=io_uring_setup "$@"; }
	all_hit 0 100 traced
	grep -q io_uring_setup "$SCRATCH/calls"
	sed -i 's/^\[keigofs\]/&\nio_uring = no/' "$CONF"
	ctl reload
	all_hit 0 100 traced
	not grep -q io_uring_setup "$SCRATCH/calls"
}

@test "what is overwritten is erased from the device, also if the table was renamed, moved up or the worker dies" {
	start holds=wal
	has_secret() { grep -rqa SECRET-ROW "$SCRATCH/fast/extents"; }
	warm
	for event in true rename move kill; do
		secret=$DB/000002.sst
		yes SECRET-ROW | head -c 300K >"$secret"
		eventually closed "$secret"
		ctl pin "$secret" --to slow
		ctl promote "$secret"
		has_secret
		case $event in
		rename) mv "$secret" "$MNT/trash" && secret=$MNT/trash ;;
		move) ctl pin "$secret" --to fast ;;
		kill) fault delay ms=60000 kinds=write path=/extents/log ;;
		esac
		shred -n1 -u "$secret"
		if [[ $event == kill ]]; then
			eventually test -e "$SCRATCH/fast/extents/erasing"
			fault off
			keigo_kill_worker
		fi
		eventually not has_secret
	done
	eventually not test -e "$SCRATCH/fast/extents/erasing"
	all_hit 0 100
}

@test "scrub compares the cache with the home, so a bad read does not outlive it" {
	start
	home=$(where_of "$TABLE" backing)
	dd if=/dev/zero of="$home" bs=4608 seek=50 count=1 conv=notrunc,fsync status=none
	bad_read_is_cached() {
		dd if="$TABLE" of=/dev/null bs=4608 skip=50 count=1 iflag=direct status=none &&
			ctl_holds '.[0].cached_blocks > 0' where "$TABLE"
	}
	eventually bad_read_is_cached
	dd if="$(original "$TABLE")" of="$home" bs=4608 skip=50 seek=50 count=1 conv=notrunc,fsync status=none
	not blocks 50 1 1
	run ctl scrub
	contains "$output" 'cached bytes'
	blocks 50 1 1
	keigo_remount
	ctl scrub
	blocks 50 1 1
}

@test "a read that spans many extents is a hit" {
	start
	BLOCK=4096
	eventually all_hit 0 256
	equal "$(slow_reads dd if="$TABLE" of="$SCRATCH/read" bs=1M count=1 iflag=direct status=none)" 0
	cmp -n 1048576 "$SCRATCH/read" "$(original "$TABLE")"
}

@test "every tier that caches does, so a middle one takes what the first has no room for" {
	config_create passthrough=wal wal_reserve=0
	config_tier fast holds=none size=1M
	config_tier middle holds=none size=8M
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	table_create "$TABLE" 16M
	eventually all_hit 0 800
	all_hit 0 800 keigoctl run --
	tier_holds fast '.block_hits > 0'
	tier_holds middle '.block_hits > 800'
}

@test "tables that outgrow their reader's memory are read exactly, and ahead of a scan" {
	loop_create slow 256M
	memory_group 48M
	config_create
	config_tier fast holds=none size=64M
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	table_create "$TABLE" 100M
	WAY=buffered BLOCK=4200
	eventually all_hit 0 100 in_memory_group
	ctl_holds '.[0].cached_blocks == 420000' where "$TABLE"
	before=$(loop_reads slow)
	in_memory_group dd if="$TABLE" of="$SCRATCH/read" bs=4200 skip=1000 count=2000 status=none
	holds "$(loop_reads slow) - $before < 200"
	cmp -i 0:4200000 -n 8400000 "$SCRATCH/read" "$(original "$TABLE")"
	in_memory_group kv --leveldb --keys 2000 "$MNT/level" fill compact verify
}

@test "it leaves the device when it is turned off" {
	start
	warm
	sed -i 's/^cache = .*/cache = 0/' "$CONF"
	ctl reload
	eventually tier_holds fast '.cached == 0'
	blocks 0 100 2
	keigo_remount
	eventually not test -e "$SCRATCH/fast/extents"
}

# bats test_tags=stress
@test "no read is foreign or stale under eviction, rewriting, compaction and kills" {
	tmpfs_create fast 32M
	start cache=1M
	mkdir "$MNT/other" "$MNT/kv"
	engine_directory "$MNT/other"
	in_background served extents churn "$DB" "$SCRATCH/served"
	in_background direct keigoctl run -- extents churn "$MNT/other" "$SCRATCH/direct"
	for size in 256K 1M 512K; do
		kv --keys 1200 --direct-reads "$MNT/kv" fillseq flush verify compact verify
		eventually tier_holds fast '.blocks_evicted > 300 and .block_hits > 300'
		sed -i "s/^cache = .*/cache = $size/" "$CONF"
		ctl reload
		keigo_kill_worker
	done
	finish served
	finish direct
	ctl_holds '.counters.bad_copies == 0' status
}
