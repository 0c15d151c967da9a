# Migration, pins, drains and the mover's manners, all under open descriptors.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

start() {
	config_three_tiers "$@"
	keigo_mount
	engine_directory "$DB"
}

# slow_move_to TIER COMMAND...: starts a move in the background and returns once it is under way. Until `fault off`,
# each MiB takes two seconds.
slow_move_to() {
	fault delay kinds=write "path=$SCRATCH/$1/objects/part." ms=2000
	ctl "${@:2}" &
	eventually fault fired
}

# append_until_stopped NUMBER: a WAL's writer. It forks nothing, since half a second's silence would end its claim.
append_until_stopped() {
	mkfifo "$SCRATCH/silent$1"
	# shellcheck disable=SC2016
	process_start "wal$1" bash -c 'until [[ -e $1 ]]; do echo record; read -rt 0.01 || true; done <>"$2" >"$3"' \
		- "$SCRATCH/stop$1" "$SCRATCH/silent$1" "$DB/00000$1.log"
}

@test "a tier past its high watermark falls to the low one unprompted, though its files stay open" {
	FAST_SIZE=20M start passthrough=wal wal_reserve=0 high_watermark=95% low_watermark=94% heat_half_life=1s
	for n in {1..8}; do table_create "$DB/00000$n.sst" 2M "compaction:$((n < 7 ? 1 : 2))"; done
	for n in {1..8}; do exec {fd}<"$DB/00000$n.sst"; done
	tier_holds fast '.used >= 16 * 1048576'
	sed -i 's/^high_watermark.*/high_watermark = 70%/; s/^low_watermark.*/low_watermark = 50%/' "$CONF"
	ctl reload
	eventually takes_less fast $((10 << 20))
	ctl wait
	tier_holds fast '.used >= 6 * 1048576'
	# The deepest went first, and nothing comes back once it has rested.
	ctl_holds 'map(select(.level == 2) | .tier) == ["mid", "mid"]' ls "$DB"
	sleep 1.5
	ctl wait
	equal "$(tier_status fast moves_in)" 0
	cmp - "$(original 000008.sst)" <&"$fd"
	intact "$DB"/*.sst
}

@test "so does one that is found past it at mount" {
	FAST_SIZE=20M start wal_reserve=0 high_watermark=95% low_watermark=94%
	for n in {1..8}; do table_create "$DB/00000$n.sst" 2M flush; done
	keigo_unmount
	sed -i 's/^high_watermark.*/high_watermark = 70%/; s/^low_watermark.*/low_watermark = 50%/' "$CONF"
	keigo_mount
	eventually takes_less fast $((10 << 20))
	intact "$DB"/*.sst
}

@test "a drain stores each hard-linked table once, while links come and go" {
	start move_rate=8M
	for n in 1 2 3; do table_create "$DB/00000$n.sst" 2M; done
	for checkpoint in a b c; do mkdir "$MNT/$checkpoint" && ln "$DB"/*.sst "$MNT/$checkpoint/"; done
	ctl tier drain mid &
	until process_gone $!; do
		ln "$DB/000002.sst" "$MNT/extra"
		rm "$MNT/extra"
	done
	wait $!
	equal "$(stat -c %i "$MNT"/{db,a,b,c}/*.sst | sort | uniq -c | awk '{ print $1 }' | xargs)" '4 4 4'
	ctl wait
	equal "$(find "$SCRATCH/mid" -size +1M)" ''
	equal "$(find "$SCRATCH"/{fast,slow} -size +1M | wc -l)" 3
	table_create "$DB/000004.sst" 4K
	equal "$(tier_of "$DB/000004.sst")" slow
	rm -r "$DB"
	survives_fsck
	intact "$MNT"/c/*.sst
}

@test "a pin brings back a file that was on its way out" {
	start lazy_moves=no
	table_create "$DB/000001.sst" 64K
	ctl pin "$DB/000001.sst" --to fast
	fault delay kinds=rename "path=$SCRATCH/mid/objects" ms=2000
	ctl unpin "$DB/000001.sst"
	eventually fault fired
	ctl pin "$DB/000001.sst" --to fast
	ctl_holds '.moves.running == []' status
	on_tier "$DB/000001.sst" fast
}

@test "a drain returns only once the last file is gone from the tier" {
	start
	table_create "$DB/000001.sst" 64K
	fault delay kinds=unlink "path=$SCRATCH/mid/objects" ms=1000
	ctl tier drain mid
	equal "$(ls "$SCRATCH/mid/objects")" ''
	fault fired
}

@test "a file is whole and unchanged throughout a slow move, and one unlinked meanwhile stays gone" {
	start move_rate=4M
	table_create "$DB/000001.sst" 4M
	describe() { stat -c '%i %s %y %z %h' "$DB/000001.sst" && ls -A "$DB"; }
	before=$(describe)
	ctl demote "$DB/000001.sst" &
	until process_gone $!; do
		equal "$(describe)" "$before"
		intact "$DB/000001.sst"
	done
	wait $!
	on_tier "$DB/000001.sst" slow
	equal "$(describe)" "$before"

	slow_move_to mid pin "$DB/000001.sst" --to mid
	rm "$DB/000001.sst"
	fault off
	wait $!
	survives_fsck
	equal "$(ls "$DB")" OPTIONS-000001
	equal "$(find "$SCRATCH"/{fast,mid,slow} -name '*000001.sst*')" ''
}

@test "a write during a move is not lost" {
	start
	table_create "$DB/000001.sst" 4M
	slow_move_to slow demote "$DB/000001.sst"
	for file in "$DB/000001.sst" "$(original 000001.sst)"; do echo patch | dd of="$file" conv=notrunc status=none; done
	fault off
	wait $! || true
	keigo_remount
	intact "$DB/000001.sst"
}

@test "a move leaves no pages behind, with io_uring and without" {
	for io_uring in yes no; do
		config_create io_uring=$io_uring
		config_tier mid holds=tables
		config_tier slow
		keigo_mount
		engine_directory "$DB"
		table_create "$DB/000001.sst" 8200K
		ctl demote "$DB/000001.sst"
		holds "$(fincore --bytes --noheadings --output RES "$(where_of "$DB/000001.sst" backing)") < 1 << 20"
		intact "$DB/000001.sst"
		rm -r "$DB"
		keigo_unmount
	done
}

@test "a pin covers new files below a directory and lasts across mounts; unpin lets them go home" {
	start heat_half_life=1s
	table_create "$DB/000001.sst" 64K flush
	ctl pin "$DB" --to slow
	keigo_remount
	table_create "$DB/000002.sst" 64K flush
	tiers_agree "$DB" '"slow"'
	ctl unpin "$DB"
	eventually tiers_agree "$DB" '"fast"'
	intact "$DB"/*.sst
}

@test "a request that cannot be met says why and changes nothing" {
	FAST_SIZE=4M start
	table_create "$DB/000001.sst" 1M
	table_create "$DB/000002.sst" 6M
	places() { ctl_query 'map([.tier, .copies, .pin])' ls "$DB"; }
	before=$(places)
	fails_with fast ctl promote "$DB/000002.sst"
	fails_with fast ctl pin "$DB" --to fast
	fails_with nowhere ctl demote "$DB/000001.sst" --to nowhere
	equal "$(places)" "$before"
}

@test "promote and demote do what they can of a list, and name what they cannot" {
	FAST_SIZE=4M start
	table_create "$DB/000001.sst" 6M
	table_create "$DB/000002.sst" 1M
	table_create "$DB/000003.sst" 1M
	fails_with '000001.sst: tier "fast" has room' ctl promote "$DB"/00000[12].sst
	tier_holds fast '.cached >= 1048576'

	ctl pin "$DB"/00000[23].sst --to mid
	ctl unpin "$DB/000003.sst"
	fails_with '000002.sst: it is pinned' ctl demote "$DB/compacted.sst" "$DB"/*.sst
	on_tier "$DB/000002.sst" mid
	on_tier "$DB/000003.sst" slow
	ctl demote "$DB"/00000[13].sst
}

@test "a reload adds a tier, which then takes files" {
	config_create
	config_tier mid holds=tables
	keigo_mount
	engine_directory "$DB"
	table_create "$DB/000001.sst" 1M
	in_background reader fsop reread "$DB/000001.sst" "$(original 000001.sst)" "$SCRATCH/reader"
	config_tier slow
	ctl reload
	fails_with 'open by passthrough' ctl tier drain mid
	on_tier "$DB/000001.sst" slow
	finish reader
	eventually ctl tier drain mid
	survives_fsck
	intact "$DB/000001.sst"
}

@test "moves take only the write slots that the engine leaves free, counting a WAL on passthrough" {
	local number=10
	config_create passthrough=all
	config_tier fast holds=L0
	config_tier slow 'holds=wal L5' writers=1
	keigo_mount
	engine_directory "$DB"
	append_until_stopped 7
	eventually tier_holds slow '.writers == 1'
	ctl_holds 'map(select(.role == "wal") | .route) == ["passthrough"]' ls "$DB"
	misplace_table() {
		table_create "$DB/0000$((++number)).sst" 64K flush &&
			setfattr -n user.keigo.context -v compaction:5 "$DB/0000$number.sst"
	}
	# A writer that a busy machine holds up gives its slot away, so it may take several tables to see one wait.
	one_is_held_back() { misplace_table && ctl_holds '.counters.moves_held_back > 0' status; }
	eventually one_is_held_back

	fault delay kinds=sync "path=$SCRATCH/slow" ms=100
	for _ in 1 2 3; do misplace_table; done
	touch "$SCRATCH/stop7"
	process_wait wal7
	all_have_moved() {
		status_of '.tiers[1].moves_running' >>"$SCRATCH/running" && tiers_agree "$DB" '"slow"'
	}
	eventually all_have_moved
	equal "$(sort -n "$SCRATCH/running" | tail -n 1 | tr 0 1)" 1
}

@test "the mover backs off from a full or read-only tier, says why, and resumes when that clears" {
	tmpfs_create slow 16M
	config_create
	config_tier fast 'holds=wal meta L0'
	config_tier slow
	keigo_mount
	engine_directory "$DB"
	for n in 1 2; do table_create "$DB/00000$n.sst" 2M flush; done
	# stuck_until TABLE CAUSE CURE...
	stuck_until() {
		local since=$SECONDS
		fault trace kinds=create,write "path=$SCRATCH/slow"
		setfattr -n user.keigo.context -v compaction:5 "$1"
		eventually ctl_holds ".problems | any(test(\"slow\") and test(\"$2\"; \"i\"))" status
		sleep 1 # time for a mover that does not back off to try hundreds of times
		holds "$(fault count) < 20 + 2 * ($SECONDS - $since)"
		on_tier "$1" fast
		"${@:3}"
		eventually on_tier "$1" slow
	}
	fill_up "$SCRATCH/slow"
	stuck_until "$DB/000001.sst" 'full|space|room' rm "$SCRATCH/slow/filler"
	keigo_remount
	eventually mount -o remount,ro "$SCRATCH/slow"
	stuck_until "$DB/000002.sst" 'read-only' mount -o remount,rw "$SCRATCH/slow"
	eventually ctl_holds .healthy status
	intact "$DB"/*.sst
}
