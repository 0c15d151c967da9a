# Scenes, contenders and their sites.
#
# A scene is a set of devices and a data set. A contender is one way to put a database on them. Its site is the
# directories, mounts and copy of the data that it has to itself: built on first use, and kept until the next scene.
#
# Devices: fast, a tmpfs for each site; disk, a directory under $KEIGO_TMP; slow and slow2, throttled loop devices.
# A scene may name others: each is journalled ext4 on a loop device in memory, one for each site.

# shellcheck source=devices.bash
source "$BENCH/lib/devices.bash"

TOOLS=$KEIGO_BUILD/tests/bench
SLOW_READS=5000
SLOW_BANDWIDTH=125000000

declare -A SCENE CONTENDERS

# scene [KEY=VALUE...]
#   tiers    the devices, fastest first
#   fast     MiB of the first tier; a middle tier has 1.5 times as much
#   data     MiB of the data set
#   shape    the MiB from which the engine's buffers and levels are scaled
#   loader   a function that builds the data set at a site; none by default
#   flags    for the YCSB driver
#   holds    for keigofs's first tier; its default by default
#   fill     a function that is run on each new site before its devices get their limits
#   prepare  likewise, afterwards
#   rounds   in place of the size's, for samples that are long
#   NAME     the limits of the device of that name, as `volume` takes them; none by default
#   writeback  mergerfs's write-back cache, which speeds up all but synced writes
scene() {
	local setting point
	[[ $ACTION == measure ]] || return 0
	for point in "$SCRATCH"/sites/*/; do
		if [[ -d $point ]]; then site_remove "$(basename "$point")"; fi
	done
	CONTENDERS=()
	SCENE=([tiers]='fast disk' [fast]=${SIZE[fast]} [data]=${SIZE[fast]} [shape]=${SIZE[fast]} [loader]='' [flags]=''
		[holds]='' [fill]=: [prepare]=: [rounds]=${SIZE[rounds]} [writeback]=true)
	for setting in "$@"; do SCENE[${setting%%=*}]=${setting#*=}; done
}

# contender NAME KIND [KEY=VALUE or TIER.KEY=VALUE...]: the settings are keigofs's. A kind needs no declaration to
# serve as a name. Kinds: fast, disk and slow (that device alone), alone (the last tier's), db_paths, mergerfs, mounted, direct.
contender() {
	local IFS=$'\n'
	CONTENDERS[$1]=${*:2}
}

# site_enter NAME: sets SITE, KIND, SETTINGS, TIERS, MNT, CONF and DB.
site_enter() {
	SITE=$1
	mapfile -t SETTINGS <<<"${CONTENDERS[$1]:-$1}"
	KIND=${SETTINGS[0]}
	SETTINGS=("${SETTINGS[@]:1}")
	read -ra TIERS <<<"${SCENE[tiers]}"
	MNT=$SCRATCH/sites/$SITE/$SITE CONF=$SCRATCH/sites/$SITE/keigofs.conf
	case $KIND in
	alone) TIERS=("${TIERS[-1]}") && DB=$SCRATCH/${TIERS[0]}/$SITE/db ;;
	fast | disk | slow) TIERS=("$KIND") DB=$SCRATCH/$KIND/$SITE/db ;;
	db_paths) DB=$SCRATCH/${TIERS[0]}/$SITE/db ;;
	*) DB=$MNT/db ;;
	esac
}

is_keigofs() {
	[[ $KIND == mounted || $KIND == direct ]]
}

# tier_size INDEX: in MiB. The last tier has room for anything.
tier_size() {
	if (($1 == ${#TIERS[@]} - 1)); then
		echo $((SIZE[fast] * 32))
	else
		echo $((SCENE[fast] * ($1 + 2) / 2))
	fi
}

# memory_device_create NAME: the journal and 2 MiB of inodes come on top of the first tier's size.
memory_device_create() {
	local image=$SCRATCH/images/$SITE-$1 size=$((SIZE[fast] * 32)) limits
	read -ra limits <<<"${SCENE[$1]:-}"
	if [[ $1 != "${TIERS[-1]}" ]]; then size=$((SCENE[fast] + $(journal_size) + 2)); fi
	if [[ $KIND == db_paths ]]; then size=$((SIZE[fast] * 32)); fi # RocksDB overshoots the sizes that it is given
	mountpoint -q "$SCRATCH/images" || tmpfs_create images 50%
	truncate -s "${size}M" "$image"
	if ((${#limits[@]})); then volume_attach "$SITE-$1" "$image" "${limits[@]}"; else device_attach "$SITE-$1" "$image"; fi
	rm "$image"
	filesystem_create "$(loop_device "$SITE-$1")" "$SCRATCH/$1/$SITE"
}

device_provide() {
	local size
	size=$(tier_size 0)
	case $1 in
	fast)
		# RocksDB takes the sizes of db_paths as advice, and would fail where it overshoots them.
		if [[ $KIND == db_paths ]]; then size=$((size * 8)); fi
		tmpfs_create "fast/$SITE" "${size}M"
		;;
	slow*)
		[[ -e $SCRATCH/$1.img ]] || loop_create "$1" "$((SIZE[fast] * 64))M"
		throttle_set "$1" riops "$SLOW_READS"
		throttle_set "$1" rbps "$SLOW_BANDWIDTH"
		;;
	disk) ;;
	*) memory_device_create "$1" ;;
	esac
	mkdir -p "$SCRATCH/$1/$SITE"
}

# settings_of PREFIX: prints the contender's settings that have this prefix, without it.
settings_of() {
	local setting
	for setting in "${SETTINGS[@]}"; do
		if [[ $setting =~ ^$1([a-z_]+=.*) ]]; then echo "${BASH_REMATCH[1]}"; fi
	done
}

keigofs_start() {
	local i settings defaults
	mapfile -t settings < <(settings_of '')
	config_section keigofs "state=$SCRATCH/sites/$SITE/state" accept_loss=yes "${settings[@]}"
	for i in "${!TIERS[@]}"; do
		defaults=("path=$SCRATCH/${TIERS[i]}/$SITE" "size=$(tier_size "$i")M")
		if ((i == 0)); then defaults+=("holds=${SCENE[holds]}"); fi
		mapfile -t settings < <(settings_of "${TIERS[i]}\\.")
		# "also" names a second device of the tier.
		config_section "tier ${TIERS[i]}" "${defaults[@]}" "${settings[@]}" also=
		if [[ ${settings[*]} =~ also=([a-z0-9]+) ]]; then
			echo "path = $SCRATCH/${BASH_REMATCH[1]}/$SITE" >>"$CONF"
			device_provide "${BASH_REMATCH[1]}"
		fi
	done
	mkdir "$SCRATCH/sites/$SITE/state"
	keigo_mount -c "$CONF"
}

# New files go to the first branch with room. The page cache is on, and writes cost no look-up of xattrs.
mergerfs_start() {
	local tier branches=
	for tier in "${TIERS[@]}"; do branches+=:$SCRATCH/$tier/$SITE; done
	throttled mergerfs -o "category.create=ff,minfreespace=$((SCENE[shape] / 8))M,moveonenospc=true" \
		-o "cache.files=auto-full,cache.writeback=${SCENE[writeback]},xattr=nosys,use_ino" "${branches#:}" "$MNT" >&2
}

# Prints the directory of the scene's data set, which is loaded once for all contenders. db_paths has its own,
# because a MANIFEST records the path of each table.
template_provide() (
	local tier layout=plain template
	if [[ $KIND == db_paths ]]; then layout=${SCENE[tiers]}-${SCENE[fast]}; fi
	template=$SCRATCH/templates/$(cksum <<<"${SCENE[loader]} ${SCENE[data]} ${SCENE[shape]} ${SCENE[flags]} $layout")
	template=${template// /-}
	if [[ ! -e $template/ready ]]; then
		rm -rf "$template"
		mkdir -p "$template"
		if [[ $KIND == db_paths ]]; then
			"${SCENE[loader]}" >/dev/null
			for tier in "${TIERS[@]}"; do mv "$SCRATCH/$tier/$SITE/db" "$template/$tier"; done
		else
			KIND=disk DB=$template/db "${SCENE[loader]}" >/dev/null
		fi
		touch "$template/ready"
	fi
	echo "$template"
)

# The MANIFEST goes first, so that keigofs knows each table's level, and then the tables from the newest to the
# oldest, so that mergerfs has the top levels on its fast branch.
data_restore() {
	local template tier files
	template=$(template_provide)
	if [[ $KIND == db_paths ]]; then
		for tier in "${TIERS[@]}"; do cp -r "$template/$tier" "$SCRATCH/$tier/$SITE/db"; done
	else
		mapfile -t files < <(find "$template/db" -type f ! -name '*.sst' ! -name '*.ldb' | sort -r
			find "$template/db" -name '*.sst' -o -name '*.ldb' | sort -r)
		mkdir "$DB"
		cp -t "$DB" "${files[@]}"
	fi
	site_settle
	sync -f "$SCRATCH/${TIERS[-1]}/$SITE" "$SCRATCH"
}

# Keeps one contender's moves out of the next one's sample.
site_settle() {
	if is_keigofs; then bounded keigoctl -m "$MNT" wait >&2; fi
}

# site_provide NAME: enters the site, and builds it if need be.
site_provide() {
	local tier
	site_enter "$1"
	[[ ! -e $SCRATCH/sites/$SITE/ready ]] || return 0
	site_remove "$1"
	mkdir -p "$MNT"
	for tier in "${TIERS[@]}"; do device_provide "$tier"; done
	if is_keigofs; then keigofs_start; elif [[ $KIND == mergerfs ]]; then mergerfs_start; fi
	if [[ ${SCENE[loader]} ]]; then data_restore; fi
	"${SCENE[fill]}"
	volumes_limit
	"${SCENE[prepare]}" >/dev/null
	site_settle
	touch "$SCRATCH/sites/$SITE/ready"
}

# site_renew NAME: like site_provide, from the start.
site_renew() {
	rm -f "$SCRATCH/sites/$1/ready"
	site_provide "$1"
}

site_remove() {
	local tier
	site_enter "$1"
	if keigo_mounted; then
		eventually umount -ic "$MNT"
		if is_keigofs; then eventually test -s "$SCRATCH/$(keigo_name).status"; fi
	fi
	if mountpoint -q "$SCRATCH/fast/$SITE"; then eventually umount "$SCRATCH/fast/$SITE"; fi
	for tier in "${TIERS[@]}"; do
		[[ -L $SCRATCH/$SITE-$tier.img ]] || continue
		if mountpoint -q "$SCRATCH/$tier/$SITE"; then eventually umount "$SCRATCH/$tier/$SITE"; fi
		device_detach "$SITE-$tier"
	done
	rm -f "$SCRATCH/$SITE.volumes"
	rm -rf --one-file-system "${SCRATCH:?}"/{sites,fast,disk,slow,slow2}/"$SITE"
}
