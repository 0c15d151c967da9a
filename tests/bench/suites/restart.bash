# The pause that a database sees when the daemon's worker is killed.

# The longest operation of a run during which the worker dies.
sample_restart() {
	local started=$SCRATCH/started
	site_provide "$1"
	rm -f "$started"
	ycsb_run --direct-io --sync --probe "touch '$started'; echo {}" "A,threads=$CLIENTS,seconds=3" >"$SCRATCH/phases" &
	eventually test -e "$started"
	sleep 0.5
	keigo_kill_worker
	wait $!
	bench_jq 'last | ycsb_sample + {value: (.max_us / 1000)}' <"$SCRATCH/phases"
}

scene_ycsb 4 prepare=:
row restart/pause 'the longest operation of synced YCSB A while the worker is killed' ms 'mounted direct' \
	'mounted <= 1000; direct <= 1000' sample_restart
