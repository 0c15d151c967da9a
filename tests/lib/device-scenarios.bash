# Scenarios in which the volume's devices change. scenarios.bash says what the parts of one are. These may also set
# SCENARIO_MID (the second tier), and have a part "stopped", which runs after "prepare" with the volume unmounted.
# shellcheck disable=SC2034

ALL_SCENARIOS+=(epoch cache_arrival cache_conversion map_drain)

# stamp_of NAME: prints something that changes whenever that device is stamped.
stamp_of() {
	cksum <"$SCRATCH/$1/keigofs.moment"
}

# stamped_since NAME STAMP
stamped_since() {
	[[ $(stamp_of "$1") != "$2" ]]
}

# make_cache NAME: gives the tier "holds = none" in $CONF.
make_cache() {
	sed -i "/^\[tier $1\]/a holds = none" "$CONF"
}

# wipe NAME
wipe() {
	find "$SCRATCH/$1" -mindepth 1 -delete
}

# A device gets its next epoch. The check is the mount itself, which would refuse a mismatch.
epoch_prepare() { put_on slow old unwanted; }
epoch_act() {
	local before
	before=$(stamp_of slow)
	rm "$MNT/db/unwanted" && sync "$MNT/db" && comes_true stamped_since slow "$before"
}
epoch_check() { if [[ ! $1 && -e $MNT/db/unwanted ]]; then has old unwanted; else lists '*'; fi; }

# The second tier is a cache that someone else's file keeps out of use, until that is gone.
cache_arrival_configure() { SCENARIO_MID=(holds=none); }
cache_arrival_prepare() { put_on slow new file; }
cache_arrival_stopped() { wipe mid && echo theirs >"$SCRATCH/mid/theirs"; }
cache_arrival_in_use() { tier_holds mid '.absent == false'; }
cache_arrival_act() { rm "$SCRATCH/mid/theirs" && comes_true cache_arrival_in_use; }
cache_arrival_check() { lists file && has new file; }
cache_arrival_again() {
	rm -f "$SCRATCH/mid/theirs" && eventually cache_arrival_in_use && ctl promote "$MNT/db/file" --to mid >/dev/null &&
		has new file
}

# The tier with the map, the labels and a file becomes a cache.
cache_conversion_configure() { SCENARIO_SETTINGS=(state=) SCENARIO_FAST=(holds=wal); }
cache_conversion_prepare() { put old file && on_tier "$MNT/db/file" mid && test -e "$SCRATCH/mid/state/map.db"; }
cache_conversion_done() { tier_holds mid '.loss.harmless and (.loss.labels | not)'; }
cache_conversion_act() { make_cache mid && ask reload && comes_true cache_conversion_done; }
cache_conversion_check() { lists file && has old file; }
cache_conversion_again() {
	eventually cache_conversion_done && keigo_unmount && wipe mid && keigo_mount && sweep_check yes
}

# The same tier is drained, so for a while two tiers that keep files have a map.
map_drain_configure() { cache_conversion_configure; }
map_drain_prepare() { cache_conversion_prepare; }
map_drain_act() { ask tier drain mid && cache_conversion_done; }
map_drain_check() { cache_conversion_check; }
map_drain_again() {
	map_drain_act >/dev/null && keigo_unmount && sed -i '/^\[tier mid\]/,/^\[tier slow\]/{/^\[tier slow\]/!d}' "$CONF" &&
		wipe mid && keigo_mount && sweep_check yes
}
