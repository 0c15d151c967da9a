# Engines read back every value while their files are moved, copied and evicted without pause.

load ../lib/keigo
load ../lib/tables

setup() {
	scratch_create
	DB=$MNT/db
}

# Files vanish under these requests, so any of them may be refused; the counters show that enough were met.
shuffle_once() {
	local tier
	for tier in slow mid fast slow; do
		ctl pin "$DB" --to $tier || true
		ctl promote "$DB" || true
	done
	ctl unpin "$DB" || true
	ctl demote "$DB" || true
	ctl reload
}

descriptors() {
	find "/proc/$(keigo_worker_pid)/fd" -mindepth 1 | wc -l
}

# In KiB.
memory() {
	awk '$1 == "RssAnon:" { print $2 }' "/proc/$(keigo_worker_pid)/status"
}

# is_back_to DESCRIPTORS MEMORY. A sanitizer keeps what is freed, and AddressSanitizer finds leaks by itself.
is_back_to() {
	holds "$(descriptors) <= $1 + 4" || return
	grep -q 'lib[at]san' "/proc/$(keigo_worker_pid)/maps" || holds "$(memory) <= $2 + 32 * 1024"
}

# churn KV-OPTION...: $KEIGO_ROUNDS makes a soak of it.
churn() {
	FAST_SIZE=24M config_three_tiers heat_half_life=1s
	keigo_mount
	local idle=("$(descriptors)" "$(memory)")
	kv_in_background db --keys 3000 --threads 2 "$@" "$DB" fill stress pause stop verify
	until [[ -e $SCRATCH/db ]]; do ctl ls "$DB" && ctl metrics && sleep 0.3; done &>/dev/null &
	for ((round = 0; round < ${KEIGO_ROUNDS:-2}; round++)); do shuffle_once; done
	busy_enough() {
		shuffle_once
		ctl_holds '([.tiers[].moves_in] | add >= 30) and ([.tiers[].copies_made] | add >= 3)' status
	}
	eventually busy_enough
	touch "$SCRATCH/db"
	wait $! || true
	finish db
	ctl scrub
	eventually ctl_holds '.open_files == 0 and .restarts == 0 and all(.tiers[]; .held == 0)' status
	eventually is_back_to "${idle[@]}"
	survives_fsck
	kv --keys 3000 "$@" "$DB" verify
}

# bats test_tags=stress
@test "RocksDB with direct I/O and column families" {
	churn --direct-reads --direct-writes --families 2
}

# bats test_tags=stress
@test "RocksDB with mapped tables" {
	churn --mmap-reads
}

# bats test_tags=stress
@test "LevelDB" {
	churn --leveldb
}
