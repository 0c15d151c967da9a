# Tables that are cached whole: what earns that, that open descriptors gain, and that no wrong byte is served or kept.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

# start CACHE-SIZE [KEY=VALUE...]: whole tables only; extents.bats has the admission of misses.
start() {
	tmpfs_create fast 64M
	config_create block_cache=no heat_half_life=2s "${@:2}"
	config_tier fast 'holds=wal meta' "cache=$1"
	config_tier slow
	keigo_mount
	engine_directory "$DB"
}

# flip FILE OFFSET: a second call undoes it.
flip() {
	local byte
	byte=$(od -An -tu1 -j "$2" -N1 "$1")
	printf '%b' "\\x$(printf %02x $((byte ^ 1)))" | dd of="$1" bs=1 seek="$2" conv=notrunc,fsync status=none
}

# reads_go_to TIER: between two looks, that tier served reads and the other served at most a tenth as many.
reads_go_to() {
	local before
	before=$(status_of '[.tiers[].reads]')
	sleep 0.3
	ctl_holds "$before as \$before | [.tiers | to_entries[] | {(.value.name): (.value.reads - \$before[.key])}] | add |
		.$1 > 20 and .$1 >= 0.9 * add" status
}

# bats test_tags=stress
@test "an open descriptor switches to a promoted copy, and back when it is dropped" {
	start 16M
	table_create "$DB/000001.sst" 1M
	in_background reader fsop reread "$DB/000001.sst" "$(original 000001.sst)" "$SCRATCH/reader"
	ctl promote "$DB/000001.sst"
	ctl_holds '.[0] | .tier == "slow" and .copies == ["fast"] and .reads_from == "fast"' where "$DB/000001.sst"
	eventually reads_go_to fast
	fsop stampede "$DB/000001.sst" "$(original 000001.sst)"
	sed -i 's/^cache = .*/cache = 0/' "$CONF"
	ctl reload
	eventually reads_go_to slow
	eventually takes_less fast $((512 << 10))
	finish reader
}

# bats test_tags=stress
@test "reads of a hot range move to the fast tier, and follow it when it shifts, without a reopen" {
	loop_create slow 96M
	# Under a lower target, a table that the range barely reaches into may never be needed.
	start 3M hit_ratio=100%
	rm -r "$DB"
	kv --keys 12000 "$DB" fillseq compact
	kv_in_background db --keys 12000 --threads 1 --direct-reads "$DB" read=0-1500 pause read=8000-9500 \
		mark="$SCRATCH/shifted" await="$SCRATCH/end"
	device_rests() {
		local before
		before=$(loop_reads slow)
		reads_go_to fast && holds "$(loop_reads slow) - $before < 20"
	}
	copies() { ctl_query '[.[] | select(.copies != []) | .path]' ls "$DB"; }
	eventually device_rests
	first=$(copies)
	touch "$SCRATCH/db"
	eventually test -e "$SCRATCH/shifted"
	eventually device_rests
	ctl_holds "[.[] | select(.copies != []) | .path] - $first | length >= 4" ls "$DB"
	tier_holds fast '.evictions > 0'
	tier_holds fast '.cached <= 3145728'
	eventually tier_holds fast '.hit_ratio >= 0.9'
	touch "$SCRATCH/end"
	finish db
}

@test "compaction reads and a one-off scan promote nothing" {
	start 32M
	kv --keys 6000 --direct-reads --direct-writes "$MNT/rocks" fill compact compact
	table_create "$DB/000001.sst" 8M
	table_create "$DB/000002.sst" 64K
	keigo_remount
	kv --keys 6000 --direct-reads --direct-writes "$MNT/rocks" compact
	cmp "$DB/000001.sst" "$(original 000001.sst)"
	# Once a table that is really hot has its copy, the others have had their chance.
	in_background reader fsop reread "$DB/000002.sst" "$(original 000002.sst)" "$SCRATCH/reader"
	eventually has_copy "$DB/000002.sst" fast
	finish reader
	ctl wait
	equal "$(tier_status fast copies_made)" 1
}

@test "an even load larger than the cache settles" {
	start 2M heat_half_life=10s
	rm -r "$DB"
	kv --keys 8000 "$DB" fillseq compact
	kv_in_background db --keys 8000 --threads 1 --direct-reads "$DB" read pause
	eventually tier_holds fast '.cached > 1500000'
	reads=$(status_of '[.tiers[].reads] | add')
	eventually ctl_holds "[.tiers[].reads] | add > $reads + 30000" status
	# Filling the cache once takes 2M.
	tier_holds fast '.copied_bytes < 3 * 2097152'
	finish db
}

@test "copies and heat survive a remount" {
	start 16M heat_half_life=10m
	table_create "$DB/000001.sst" 64K
	in_background reader fsop reread "$DB/000001.sst" "$(original 000001.sst)" "$SCRATCH/reader"
	eventually has_copy "$DB/000001.sst" fast
	finish reader
	keigo_remount
	eventually ctl_holds '.[0] | .copies == ["fast"] and .heat > 1' where "$DB/000001.sst"
	intact "$DB/000001.sst"
	tier_holds fast '.read_bytes >= 65536'
	tier_holds slow '.read_bytes == 0'
}

@test "a write, a truncate or a new file of the same name never meets an old copy" {
	start 16M
	table=$DB/000001.sst
	table_create "$table" 256K
	ctl promote "$table"
	for file in "$table" "$(original "$table")"; do echo patch | dd of="$file" conv=notrunc status=none; done
	intact "$table"
	eventually ctl promote "$table"
	truncate -s 100K "$table" "$(original "$table")"
	intact "$table"
	eventually ctl promote "$table"
	rm "$table"
	table_create "$table" 100K
	intact "$table"
	keigo_remount
	intact "$table"
}

@test "scrub mends a damaged table from the cache, and leaves one that it cannot mend" {
	start 16M
	table_create "$DB/000001.sst" 3M
	table_create "$DB/000002.sst" 1M
	ctl promote "$DB/000001.sst"
	for n in 1 2; do flip "$(where_of "$DB/00000$n.sst" backing)" 1048575; done
	run ctl --json scrub
	equal "$(jq -c '[.findings[] | [.path[-5:], .repaired]] | sort' <<<"$output")" '[["1.sst",true],["2.sst",false]]'
	cmp "$(where_of "$DB/000001.sst" backing)" "$(original 000001.sst)"
	ctl scrub "$DB/000001.sst"
	survives_fsck
}

@test "a damaged table is not cached whole" {
	start 16M
	table_create "$DB/000001.sst" 1M
	flip "$(where_of "$DB/000001.sst" backing)" 5000
	fails_with checksum ctl promote "$DB/000001.sst"
	eventually tier_holds fast '.cached_blocks == 0'
}

@test "promoting a damaged table does not lose the sound bytes that were cached" {
	start 16M
	table_create "$DB/000001.sst" 1M
	ctl promote "$DB/000001.sst"
	flip "$SCRATCH/fast/extents/log" 100
	intact "$DB/000001.sst"
	eventually not has_copy "$DB/000001.sst" fast
	flip "$(where_of "$DB/000001.sst" backing)" 500000
	ctl promote "$DB/000001.sst"
	intact "$DB/000001.sst"
	cmp "$(where_of "$DB/000001.sst" backing)" "$(original 000001.sst)"
}

# Among this many pieces, about two have an index entry that looks like another's.
# bats test_tags=plain
@test "large tables are promoted whole" {
	tmpfs_create fast 256M
	tmpfs_create slow 256M
	config_create block_cache=no
	config_tier fast holds=none cache=200M
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	for n in {10..21}; do
		head -c 170M /dev/zero >"$DB/0000$n.sst"
		eventually ctl promote "$DB/0000$n.sst"
		has_copy "$DB/0000$n.sst" fast
		rm "$DB/0000$n.sst"
		eventually takes_less slow $((16 << 20))
	done
}

@test "promote works straight after the cache is turned on" {
	start 4M
	table_create "$DB/000001.sst" 100K
	for _ in 1 2 3; do
		sed -i 's/^cache = .*/cache = 0/' "$CONF"
		ctl reload
		eventually tier_holds fast '.cached == 0'
		sed -i 's/^cache = .*/cache = 4M/' "$CONF"
		ctl reload
		ctl promote "$DB/000001.sst"
		has_copy "$DB/000001.sst" fast
	done
}

@test "promote displaces other tables, but none of its own list, and demote empties the cache of them" {
	start 4M
	for n in 1 2 3 4; do table_create "$DB/00000$n.sst" 1400K; done
	ctl promote "$DB"/00000[12].sst
	ctl promote "$DB"/00000[13].sst
	has_copy "$DB/000001.sst" fast
	has_copy "$DB/000003.sst" fast
	ctl demote "$DB/000001.sst"
	ctl_holds '.[0] | .copies == [] and .cached_blocks == 0' where "$DB/000001.sst"
	keigo_remount
	eventually has_copy "$DB/000003.sst" fast
	not has_copy "$DB/000001.sst" fast
	intact "$DB"/*.sst
}

@test "a flipped bit in the cache is never served, on either route, and scrub finds one that nobody has read" {
	start 16M
	table_create "$DB/000001.sst" 1M
	for route in '' 'keigoctl run --' scrub; do
		ctl promote "$DB/000001.sst"
		flip "$SCRATCH/fast/extents/log" $((${flips:=0} * 8224 + 100))
		flips=$((flips + 1))
		if [[ $route == scrub ]]; then
			run ctl scrub
			contains "$output" 000001.sst
		else
			# shellcheck disable=SC2086
			$route extents read direct "$DB/000001.sst" "$(original 000001.sst)" 4096 0 256 1
		fi
		eventually not has_copy "$DB/000001.sst" fast
		ctl scrub
	done
	ctl promote "$DB/000001.sst"
	fault eio kinds=read "path=$SCRATCH/fast"
	intact "$DB/000001.sst"
	fault fired
}
