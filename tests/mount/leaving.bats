#!/usr/bin/env bats
# keigoctl export --move, the paths of import and export, and the manual's recipe for an emergency.

load ../lib/keigo
load ../lib/tables
load ../lib/tree

setup() {
	scratch_create
	OUT=$SCRATCH/out
	export KEIGOFS_FAULTS=$SCRATCH/faults
}

# A tree at $MNT/app with CURRENT in memory, and the rest on the file system of $OUT.
two_tiers() {
	tmpfs_create fast 64M
	config_create
	config_tier fast holds=wal
	config_tier slow
	keigo_mount
	tree_create "$MNT/app"
	ctl pin "$MNT/app/db/CURRENT" --to fast
	setfattr -n user.note -v kept "$MNT/app/db/000007.sst"
	chmod 750 "$MNT/app"
}

@test "export --move copies only what lies elsewhere or has a name outside, and leaves the rest of the volume" {
	two_tiers
	expected=$(tree_describe "$MNT/app" %T@)
	ln "$MNT/app/read-only/file" "$MNT/outside"
	keigo_unmount
	inode=$(stat -c %i "$SCRATCH"/slow/objects/*.000007.sst)

	keigoctl --json export -c "$CONF" --move "$MNT/app" "$OUT" | json_holds '.ok and .adopted_bytes >= 300 * 1024'
	tree_is "$OUT" "$expected" %T@
	equal "$(stat -c %i "$OUT/db/000007.sst") $(stat -c %a "$OUT")" "$inode 750"
	equal "$(getfattr --absolute-names -d "$OUT/db/000007.sst" | tail -n +2)" 'user.note="kept"'
	echo changed >"$OUT/read-only/file"
	keigoctl fsck -c "$CONF"
	keigoctl fsck -c "$CONF" --rebuild
	keigo_mount
	equal "$(cd "$MNT" && find . | sort | xargs) $(<"$MNT/outside")" '. ./app ./outside kept'
	equal "$(find "$SCRATCH"/{fast,slow}/objects -type f | wc -l)" 1
}

@test "export --move moves nothing if a file cannot come out whole, or the target is in use" {
	two_tiers
	keigo_unmount
	mkdir "$OUT" && touch "$OUT/theirs"
	fails_with 'not empty' keigoctl export -c "$CONF" --move /app "$OUT"
	rm "$OUT/theirs" "$SCRATCH"/fast/objects/*.CURRENT
	fails_with 'the volume is as it was' keigoctl export -c "$CONF" --move /app "$OUT"
	equal "$(ls -A "$OUT")" ''
	keigo_mount
	equal "$(<"$MNT/app/read-only/file")" kept
}

@test "export --move keeps the cache while a table is damaged, and leaves nothing in it once all have moved" {
	config_create passthrough=wal wal_reserve=0
	config_tier fast holds=none size=32M cache=2M
	config_tier slow
	keigo_mount
	engine_directory "$MNT/db"
	yes cached-row | head -c 8M >"$MNT/db/000007.sst"
	eventually closed "$MNT/db/000007.sst"
	ctl wait
	is_cached() {
		dd if="$MNT/db/000007.sst" of=/dev/null bs=4K skip=100 count=8 iflag=direct status=none &&
			grep -rqa cached-row "$SCRATCH/fast"
	}
	eventually is_cached
	home=$(where_of "$MNT/db/000007.sst" backing)
	keigo_unmount

	printf X | dd of="$home" conv=notrunc status=none
	fails_with '000007.sst is damaged' keigoctl export -c "$CONF" --move /db "$OUT"
	not test -e "$OUT"
	grep -rqa cached-row "$SCRATCH/fast"

	printf c | dd of="$home" conv=notrunc status=none
	echo unexplained >"$SCRATCH/slow/objects/stray"
	contains "$(keigoctl export -c "$CONF" --move /db "$OUT")" "set aside in $SCRATCH/slow/lost+found"
	cmp "$OUT/000007.sst" <(yes cached-row | head -c 8M)
	not grep -rqa cached-row "$SCRATCH"/{fast,slow}
}

@test "an export that would not fit is refused, and counts neither holes nor the files that it links" {
	tmpfs_create small 8M
	config_create
	config_section 'tier only' "path=$SCRATCH/small/tier" accept_loss=yes
	keigo_mount
	random_file "$MNT/large" 5M
	mkdir "$MNT/holes" && truncate -s 100M "$MNT/holes/file" && echo end >>"$MNT/holes/file"
	keigo_unmount
	tmpfs_create smaller 1M
	fails_with 'and the export needs 5' keigoctl export -c "$CONF" / "$SCRATCH/small/out"
	fails_with 'and the export needs 5' keigoctl export -c "$CONF" --move / "$SCRATCH/smaller/out"
	equal "$(ls -A "$SCRATCH/small")$(ls -A "$SCRATCH/smaller")" tier
	mount -o remount,nr_inodes=4 "$SCRATCH/smaller"
	fails_with 'inodes free' keigoctl export -c "$CONF" /holes "$SCRATCH/smaller/out"
	keigoctl export -c "$CONF" /holes "$SCRATCH/small/holes"
	keigoctl export -c "$CONF" --move / "$SCRATCH/small/out"
}

# bats test_tags=plain
@test "an export that fails leaves nothing in its target, early or late" {
	two_tiers
	expected=$(tree_describe "$MNT/app" %T@)
	keigo_unmount
	mkdir "$OUT"
	for where in 'kinds=write path=000007.sst' 'kinds=rename path=out/db' 'kinds=rename path=out/sparse'; do
		# shellcheck disable=SC2086
		fault eio $where
		fails_with 'Input/output error' keigoctl export -c "$CONF" /app "$OUT"
		fault off
		equal "$(ls -A "$OUT")" ''
	done
	keigoctl export -c "$CONF" /app "$OUT"
	tree_is "$OUT" "$expected" %T@
}

# bats test_tags=plain
@test "finishing an export --move says so if the volume has been written to since" {
	two_tiers
	expected=$(tree_describe "$MNT/app" %T@)
	keigo_unmount
	fault eio kinds=rename path=out/db
	fails_with 'run the same command again' keigoctl export -c "$CONF" --move /app "$OUT"
	fault off
	keigo_mount
	echo new >"$MNT/app/late"
	keigo_unmount
	fails_with 'has been given 1 file there' keigoctl export -c "$CONF" --move /app "$OUT"
	tree_is "$OUT" "$expected" %T@
	keigo_mount
	equal "$(ls "$MNT/app") $(<"$MNT/app/late")" 'late new'
}

# With MOVE_STRIDE=1 it takes every step.
# bats test_tags=plain
@test "an export --move that is killed or fails at any step loses nothing, also with a mount in between" {
	tmpfs_create device 64M
	cd "$SCRATCH/device"
	config_create state=
	config_section 'tier only' "path=$PWD/tier"
	tree_create source
	expected=$(tree_describe source %T@)
	keigoctl import -c "$CONF" --copy source /app
	mv tier saved
	actions=(kill eio) before=0 after=0
	for ((step = 1; ; step += ${MOVE_STRIDE:-9})); do
		rm -rf tier out && cp -a saved tier
		fault "${actions[(step + ${SWEEP_SEED:-0}) % 2]}" "at=$step" kinds=rename,unlink,sync,sync-dir,map-sync
		keigoctl export -c "$CONF" --move /app out || true
		fault off
		fault fired || break
		keigo_mount
		if [[ $(find "$MNT/app" ! -type d) ]]; then
			tree_is "$MNT/app" "$expected" %T@
			equal "$(ls out 2>/dev/null)" ''
			before=$((before + 1))
		else
			after=$((after + 1))
		fi
		keigo_unmount
		if [[ ! -e out/db ]] || compgen -G 'out/.keigofs-*'; then keigoctl export -c "$CONF" --move /app out; fi
		tree_is out "$expected" %T@
		equal "$(ls -A tier/objects)$(ls -A tier/lost+found)" ''
		keigoctl fsck -c "$CONF"
	done
	holds "$before > 0 && $after > 0"
}

@test "import and export take a path on the mount, by -m, by the configuration or by the last mount" {
	source_has() { mkdir "$SCRATCH/$1" && echo "$1" >"$SCRATCH/$1/file"; }
	config_create
	config_tier slow
	source_has a && keigoctl -m "$MNT" import -c "$CONF" "$SCRATCH/a" "$MNT/a"
	source_has b && keigoctl import -c "$CONF" "$SCRATCH/b" "$MNT/spelt"
	sed "1a mountpoint = $MNT" "$CONF" >"$SCRATCH/named.conf"
	source_has c && keigoctl import -c "$SCRATCH/named.conf" "$SCRATCH/c" "$MNT/c"
	keigo_mount
	equal "$(cat "$MNT"/{a,"$MNT/spelt",c}/file | xargs)" 'a b c'
	keigo_unmount

	cd "$SCRATCH/state"
	ln -s mnt "$SCRATCH/link"
	keigoctl export -c "$CONF" ../link/c "$OUT"
	contains "$(keigoctl export -c "$CONF" "$MNT/spelt" "$OUT/spelt")" 'from the root of the volume'
	equal "$(cat "$OUT/file" "$OUT/spelt/file" | xargs)" 'c b'
	keigoctl export -c "$CONF" --move "$MNT" "$MNT"
	equal "$(cat "$MNT"/{a,c}/file | xargs)" 'a c'
}

@test "the manual's recipe reads a crashed database from the tiers, with sqlite3 and a shell alone" {
	two_tiers
	echo quoted >"$MNT/app/it's \$(odd)"
	files() { (cd "$1" && find . -type f -size +0 -print0 | sort -z | xargs -0 cksum && readlink db/dangling); }
	expected=$(files "$MNT/app")
	kv --keys 2000 "$MNT/db" fill flush
	process_start writer keigoctl -m "$MNT" run -- kv --keys 2000 --memtable 8000000 --ack "$SCRATCH/ack" "$MNT/db" \
		sync=300 mark="$SCRATCH/written" await="$SCRATCH/never"
	eventually test -e "$SCRATCH/written"
	process_tree "$(<"$SCRATCH/writer.pid")" | xargs kill -STOP
	keigo_kill
	process_kill_tree "$(<"$SCRATCH/writer.pid")"
	length=$(compgen -G "$SCRATCH/fast/objects/length.*")
	padded=$(compgen -G "$SCRATCH/fast/objects/${length##*.}.*")

	before=$(tree_fingerprint "$SCRATCH"/{fast,slow,state})
	env -i PATH=/usr/bin:/bin TMPDIR="$SCRATCH" STATE="$SCRATCH/state" OUT="$OUT" sh "$KEIGO_SOURCE/etc/rescue"
	equal "$(tree_fingerprint "$SCRATCH"/{fast,slow,state})" "$before"
	equal "$(files "$OUT/app")" "$expected"
	holds "$(stat -c %s "$OUT/db/${padded##*/"${length##*.}".}") < $(stat -c %s "$padded")"
	kv --keys 2000 --must-exist --ack "$SCRATCH/ack" "$OUT/db" check verify
}
