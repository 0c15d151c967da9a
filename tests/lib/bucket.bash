# Volumes whose last tier is in an object store. Load it after keigo.bash, tables.bash and s3.bash.

# config_bucket [KEY=VALUE...]: adds the tier "cold", at $S3_URL through the test's proxy.
config_bucket() {
	config_section 'tier cold' "path=$S3_URL" "endpoint=$AWS_ENDPOINT_URL" "$@"
}

# bucket_volume SIZE [KEY=VALUE...]: mounts a local tier "near" of that size, which fills in order, above "cold".
bucket_volume() {
	config_create
	config_tier near "size=$1" holds='wal meta tables'
	config_bucket "${@:2}"
	keigo_mount
	engine_directory "$MNT/db"
}

# cold_table NAME SIZE: a table in $MNT/db that has been moved to the store.
cold_table() {
	table_create "$MNT/db/$1" "$2" && ctl demote "$MNT/db/$1" --to cold >/dev/null
}

# object_of PATH: prints its key.
object_of() {
	local url
	url=$(where_of "$1" backing) && echo "${url#"$S3_URL"/}"
}

# bucket_has NAME...: the store has one object for each of these names, no other, and no unfinished upload.
bucket_has() {
	equal "$(s3_keys | sed -n 's|^objects/[^.]*\.[^.]*\.||p' | sort | xargs)" "$*" && equal "$(s3_unfinished)" 0
}

# Prints how many requests for objects there have been since s3_log_clear. A hedge counts as its first request.
object_reads() {
	s3_log '^GET .*/objects/' | cut -d' ' -f2,3 | sort -u | wc -l
}

bucket_upload_prepare() { table_create "$MNT/db/$TABLE" 70000; }
bucket_upload_act() { ctl demote "$MNT/db/$TABLE" --to cold; }
bucket_upload_check() { intact "$MNT/db/$TABLE" && if [[ $1 ]]; then on_tier "$MNT/db/$TABLE" cold; fi; }

bucket_delete_prepare() { cold_table "$TABLE" 70000; }
bucket_delete_act() { rm "$MNT/db/$TABLE" && sync "$MNT/db" && ctl wait; }
bucket_delete_check() { if [[ $1 ]]; then not test -e "$MNT/db/$TABLE"; else [[ ! -e $MNT/db/$TABLE ]] || intact "$MNT/db/$TABLE"; fi; }

bucket_return_prepare() { cold_table "$TABLE" 70000; }
bucket_return_act() { : >>"$MNT/db/$TABLE"; }
bucket_return_check() { intact "$MNT/db/$TABLE"; }

# bucket_sweep upload|delete|return STRIDE MODE...: interrupts every STRIDEth step of the change in each mode of
# sweep.bash but enospc, on a mounted bucket_volume with no retention. For a cut, "near" and "state" are loop devices.
# Every round leaves the volume and the store as it found them.
bucket_sweep() {
	local mode step=0 first=1 TABLE acknowledged fired device
	cold_table 000001.sst 70000
	for mode in "${@:3}"; do
		for ((step = first; ; step += $2)); do
			TABLE=$(printf '%06d.sst' $((++BUCKET_ROUND + 1))) acknowledged=yes
			"bucket_$1_prepare"
			sync "$MNT/db"
			SCENARIO_PATH='' sweep_arm "$mode" "$step"
			"bucket_$1_act" &>"$SCRATCH/round.log" || acknowledged=''
			fault off
			fired=$(fault fired) || true
			echo "$1, $mode at step $step: ${fired:-nothing}; acknowledged: ${acknowledged:-no}"
			if [[ $mode != worker ]]; then
				if [[ $mode == eio ]]; then eventually umount -ic "$MNT" && { process_wait keigofs || true; }; else keigo_kill; fi
				for device in near state; do [[ $mode != cut ]] || loop_power_cut "$device"; done
				for device in near state; do [[ $mode != cut ]] || loop_remount "$device"; done
				keigo_mount
			fi
			eventually keigo_mounted
			"bucket_$1_check" "$acknowledged"
			intact "$MNT/db/000001.sst"
			rm -f "$MNT/db/$TABLE"
			[[ $fired ]] || break
		done
		holds "$step > $first"
		first=$((first % $2 + 1))
	done
	eventually bucket_has 000001.sst
	rm "$MNT/db/000001.sst"
	keigo_unmount
	volume_is_sound
	keigo_mount
}
