# The contenders of the headline scene, and their sites.
#
# A contender is KIND[@BUILD][+SETTING]... A site is what it has to itself for one round: a fast and a slow device, a
# memory cgroup, a copy of the database and keigofs's mount point.
# shellcheck disable=SC2153,SC2154 # SETTINGS is the script's, and the keys of SIZE are no variables

# contender_parse NAME: sets NAME, KIND, BUILD and the array OWN_SETTINGS.
contender_parse() {
	local words
	IFS=+ read -ra words <<<"$1"
	NAME=$1 KIND=${words[0]%%@*} BUILD=default OWN_SETTINGS=("${words[@]:1}")
	if [[ ${words[0]} == *@* ]]; then BUILD=${words[0]#*@}; fi
}

# site_enter INDEX: for that one of the contenders, also sets SITE, FAST, SLOW, MNT, CONF, DB, SOCKET and RESULTS.
# shellcheck disable=SC2034
site_enter() {
	contender_parse "${CONTENDERS[$1]}"
	SITE=site$ROUND.$1 RESULTS=$RUN/$ROUND/$NAME CONFINED=()
	SOCKET=$SCRATCH/$SITE.socket
	FAST=$SCRATCH/$SITE-fast SLOW=$SCRATCH/$SITE-slow MNT=$SCRATCH/$SITE CONF=$SCRATCH/$SITE.conf
	KEIGO_BUILD=$SCRATCH/builds/$BUILD
	PATH=$KEIGO_BUILD/ctl:$PATH
	case $KIND in
	*mounted | *direct) DB=$MNT/db ;;
	db_paths) DB=$FAST/db ;;
	*) DB=$SLOW/db ;;
	esac
}

is_keigofs() {
	[[ $KIND == *mounted || $KIND == *direct ]]
}

has_two_slow() {
	[[ $KIND == *-two-* ]]
}

# A rebuild cannot disturb the copies. The adapters stay behind, so the direct route is that of a static engine.
programs_copy() {
	local build
	for build in "${!BUILDS[@]}"; do
		mkdir -p "$SCRATCH/builds/$build"
		(cd "${BUILDS[$build]}" && cp -L --parents -t "$SCRATCH/builds/$build" daemon/keigofs ctl/keigoctl \
			client/libkeigo-preload.so client/libkeigo.so.1)
	done
	# The driver finds its libraries relative to itself.
	mkdir "$SCRATCH/tools"
	(cd "$KEIGO_BUILD" && cp -L --parents -t "$SCRATCH/tools" tests/bench/{ycsb-driver,meter,volume} \
		client/libkeigo-async.so client/libkeigo.so.1)
	# shellcheck disable=SC2034
	TOOLS=$SCRATCH/tools/tests/bench
}

# settings_of PREFIX: the words of --config and then the contender's own that have this prefix, without it.
settings_of() {
	printf '%s\n' "${SETTINGS[@]}" "${OWN_SETTINGS[@]}" | sed -n "s/^$1\([a-z_]*=\)/\1/p"
}

keigofs_configure() {
	local volume fast slow role=()
	mapfile -t volume < <(settings_of '')
	mapfile -t fast < <(settings_of 'fast\.')
	mapfile -t slow < <(settings_of 'slow\.')
	if [[ $KIND == cache-* ]]; then role=(holds=none); fi
	mkdir "$MNT"
	config_section keigofs "${volume[@]}"
	config_section 'tier fast' "path=$FAST" "${role[@]}" "${fast[@]}"
	config_section 'tier slow' "path=$SLOW" "${slow[@]}"
	if has_two_slow; then echo "path = $SCRATCH/$SITE-second" >>"$CONF"; fi
}

# bcache_create DEVICE: prints the cached device. An eighth more room makes up for its index and spare buckets. Buckets
# and the length from which it passes a stream by are its defaults at the full size, and scale with the tables.
bcache_create() {
	local cache settings=/sys/block/${1##*/}/bcache device
	fast_device_create "$SITE-cache" $((SIZE[fast] * 9 / 8))
	cache=$(loop_device "$SITE-cache")
	make-bcache --block 512 --bucket "$((SIZE[fast] > 64 ? SIZE[fast] : 64))k" -B "$1" -C "$cache" >/dev/null
	for device in "$cache" "$1"; do echo "$device" >/sys/fs/bcache/register; done
	eventually test -e "$settings/cache"
	# Emulation is slow enough to look like congestion, which makes it bypass the cache.
	echo 0 | tee "$settings"/cache/congested_{read,write}_threshold_us >/dev/null
	echo $((SIZE[fast] * MIB / 128)) >"$settings/sequential_cutoff"
	echo "/dev/$(basename "$(realpath "$settings/dev")")"
}

# dm_cache_create DEVICE: likewise. Write-through, as lvmcache's default is, with the smallest blocks it has: 32 KiB.
dm_cache_create() {
	local devices
	fast_device_create "$SITE-cache" "${SIZE[fast]}"
	fast_device_create "$SITE-metadata" 8
	devices="$(loop_device "$SITE-metadata") $(loop_device "$SITE-cache") $1"
	dmsetup create --noudevsync "$SITE" --table "0 $(blockdev --getsz "$1") cache $devices 64 1 writethrough smq 0"
	dmsetup mknodes
	echo "/dev/mapper/$SITE"
}

site_create() {
	local fast_mib=${SIZE[fast]} slow_mib=$((SIZE[fast] * SIZE[ratio] * 3 + 256)) device
	case $KIND in
	*slow | bcache | dm-cache) fast_mib=0 ;;
	# These two take their size as advice, and would fail where they overshoot it.
	db_paths | persistent) fast_mib=$((fast_mib * 4)) ;;
	esac
	tmpfs_create "$SITE-images" "$((SIZE[fast] * 5 + slow_mib * 2))M"
	if ((fast_mib)); then
		# The journal and 2 MiB of inodes come on top, so that files have the stated size.
		fast_device_create "$SITE-fast" $((fast_mib + $(journal_size) + 2))
		filesystem_create "$(loop_device "$SITE-fast")" "$FAST"
	fi
	slow_device_create "$SITE-slow" "$slow_mib"
	device=$(loop_device "$SITE-slow")
	case $KIND in
	bcache) device=$(bcache_create "$device") ;;
	dm-cache) device=$(dm_cache_create "$device") ;;
	esac
	filesystem_create "$device" "$SLOW"
	if has_two_slow; then
		slow_device_create "$SITE-second" "$slow_mib"
		filesystem_create "$(loop_device "$SITE-second")" "$SCRATCH/$SITE-second"
	fi
	if is_keigofs; then keigofs_configure; fi
}

# Prints the directory of the loaded database. db_paths has its own, because a MANIFEST records each table's path.
template_name() {
	local layout=plain
	case $KIND in
	db_paths) layout=db_paths ;;
	blob-*) layout=blobs ;;
	esac
	if [[ ${STEPS[0]} == mixgraph ]]; then layout=db_bench; fi
	echo "$DATA/$layout-${SIZE[fast]}-${SIZE[ratio]}-${SIZE[value]}-${SIZE[compress]}"
}

template_provide() (
	local template
	template=$(template_name)
	[[ ! -e $template/ready ]] || return 0
	mkdir -p "$DATA"
	exec 9>"$template.lock"
	flock 9
	[[ ! -e $template/ready ]] || return 0
	echo "Loading $template" >&2
	rm -rf "$template"
	FAST=$template/fast SLOW=$template/slow
	mkdir -p "$FAST" "$SLOW"
	if [[ $KIND == db_paths ]]; then DB=$FAST/db; else DB=$SLOW/db; fi
	case $KIND in
	blob-*) KIND=blob-slow ;;
	db_paths) ;;
	*) KIND=slow ;;
	esac
	if [[ ${STEPS[0]} == mixgraph ]]; then mixgraph_load; else database_load; fi
	touch "$template/ready"
)

# The MANIFEST goes first, so that keigofs knows each table's level.
site_fill() {
	local template files
	template=$(template_name)
	if is_keigofs; then keigo_mount; fi
	if [[ $KIND == db_paths ]]; then
		cp -r "$template/fast/db" "$FAST"
		cp -r "$template/slow/db" "$SLOW"
	else
		mapfile -t files < <(find "$template/slow/db" -type f ! -name '*.sst' ! -name '*.blob' | sort -r
			find "$template/slow/db" -name '*.sst' -o -name '*.blob' | sort -r)
		mkdir "$DB"
		cp -t "$DB" "${files[@]}"
	fi
	if is_keigofs; then
		timeout "${SIZE[limit]}" keigoctl -m "$MNT" wait >/dev/null
		keigo_unmount
	fi
	filesystems_remount
}

site_prepare() {
	site_create
	if [[ ${STEPS[0]} != load ]]; then site_fill; fi
}

# The limits come first, because the daemon sizes itself by what it finds at its start.
site_start() {
	volumes_limit
	memory_limit
	# shellcheck disable=SC2034 # for keigo_mount
	KEIGO_WRAPPER=("${CONFINED[@]}")
	if is_keigofs; then keigo_mount; fi
}

# site_prefix: sets the array AT_SITE to the words that run a command within the site's memory, and on the direct route
# if that is the contender.
site_prefix() {
	AT_SITE=("${CONFINED[@]}" timeout --foreground --kill-after 5 "${SIZE[limit]}")
	if [[ $KIND == *direct ]]; then AT_SITE+=(keigoctl -m "$MNT" run --); fi
}

# at_site COMMAND...
at_site() {
	site_prefix
	"${AT_SITE[@]}" "$@"
}

# Sets the array METER, to the options with which the YCSB driver or `meter` watches the site.
meter_flags() {
	local device
	device=$(loop_device "$SITE-slow")
	METER=(--device "${device##*/}")
	if [[ -d $FAST ]]; then METER+=(--space "$FAST"); fi
	if is_keigofs; then METER+=(--daemon "$(keigo_supervisor_pid)"); fi
	if ((SIZE[memory])); then METER+=(--oom-events "$(memory_events)"); fi
}

site_remove() {
	if [[ -e $SCRATCH/$(keigo_name).log ]]; then cp "$SCRATCH/$(keigo_name).log" "$RESULTS.log"; fi
	server_kill
	if keigo_mounted; then keigo_unmount; fi
	devices_remove
}
