# A database on a tier in an object store that fails, and the messages for a store that is set up wrongly.
# S3_OUTAGE sets the seconds that an outage lasts at least.

load ../lib/keigo
load ../lib/tables
load ../lib/s3

setup_file() { s3_server_start; }
teardown_file() { s3_server_stop; }

setup() {
	scratch_create
	s3_setup
}

teardown() { s3_teardown; }

# configure [KEY=VALUE...]: of the object store's tier. Nothing is cached, so that reads reach the store.
configure() {
	config_create
	config_tier fast "size=${FAST_SIZE:-64M}" cache=0
	config_section 'tier cold' "path=$S3_URL" retention=0s "$@"
}

all_in_store() {
	tiers_agree "$MNT/db" '"cold"'
}

# Every object is a file's, and no upload is left open.
store_is_tidy() {
	equal "$(s3_keys | grep -c '^objects/')" "$(ctl_query 'map(select(.tier == "cold")) | length' ls "$MNT/db")" &&
		equal "$(s3_unfinished)" 0
}

@test "a database sees no error and no wrong byte while requests fail in every way" {
	local method fault
	configure
	keigo_mount
	kv --keys 1000 "$MNT/db" fill settle
	for method in PUT GET DELETE; do
		for fault in status=500 'status=503 code=SlowDown' reset short lose; do
			s3_fault "$fault method=$method path=/objects/ times=1"
		done
	done
	s3_fault corrupt method=PUT times=1
	s3_fault stall method=GET path=/objects/ times=1
	s3_fault status=503 every=19
	s3_fault short every=19
	eventually ctl pin "$MNT/db" --to cold
	eventually all_in_store
	keigo_remount
	kv --keys 1000 "$MNT/db" verify stress sleep=1 stop compact verify
	eventually all_in_store
	eventually store_is_tidy
	for fault in 'PUT .* lose' 'PUT .* corrupt' 'GET .* short' 'GET .* stall' 'DELETE .* lose'; do s3_saw "^$fault"; done
	s3_heal
	keigo_remount
	kv --keys 1000 "$MNT/db" verify
}

# outage FAULT: reads wait for its end, while another database goes on syncing.
outage() {
	configure
	keigo_mount
	kv --keys 1000 "$MNT/db" fill settle
	eventually ctl pin "$MNT/db" --to cold
	eventually all_in_store
	keigo_remount

	s3_fault "$1"
	process_start reader kv --keys 1000 --options disable_auto_compactions=true "$MNT/db" verify
	eventually s3_saw "^GET [^ ]*/objects/.* ${1%%=*} "
	eventually fails_with "$AWS_ENDPOINT_URL" ctl status
	sleep "${S3_OUTAGE:-0}"
	kv --ack "$SCRATCH/acks" "$MNT/other" sync=100 check
	[[ ! -e $SCRATCH/reader.status ]]

	s3_heal
	process_wait reader
	eventually ctl status
}

@test "in an outage reads wait, synced writes go on, and status names the store" {
	outage reset
}

@test "a store that stops answering is an outage too" {
	outage hang
}

@test "writers wait when an outage has filled the local tier, and go on after it" {
	FAST_SIZE=12M configure
	keigo_mount
	s3_fault status=503
	process_start writer kv --keys 16000 --memtable 1000000 --table 1000000 "$MNT/db" fillseq verify
	eventually fails_with "$AWS_ENDPOINT_URL" ctl status
	sleep "${S3_OUTAGE:-0}"
	[[ ! -e $SCRATCH/writer.status ]]
	s3_heal
	process_wait writer
}

@test "keys that are refused in mid-run hold reads up until their file has new ones" {
	printf '%s\n' '[default]' "aws_access_key_id=$AWS_ACCESS_KEY_ID" "aws_secret_access_key=$AWS_SECRET_ACCESS_KEY" \
		>"$SCRATCH/good"
	cp "$SCRATCH/good" "$AWS_SHARED_CREDENTIALS_FILE"
	unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
	configure
	keigo_mount
	engine_directory "$MNT/db"
	table_create "$MNT/db/000010.sst" 1M
	ctl pin "$MNT/db/000010.sst" --to cold
	eventually on_tier "$MNT/db/000010.sst" cold

	sed -i 's/test-secret/hush-hush/' "$AWS_SHARED_CREDENTIALS_FILE"
	s3_fault status=400 code=ExpiredToken times=1
	process_start reader dd "if=$MNT/db/000010.sst" "of=$SCRATCH/read" iflag=direct bs=1M
	eventually fails_with 'rejects the secret key from profile "default"' ctl status
	{ ctl status || ctl --json status || ctl metrics || true; } >"$SCRATCH/said.log"
	cp "$SCRATCH/good" "$AWS_SHARED_CREDENTIALS_FILE"
	process_wait reader
	cmp "$SCRATCH/read" "$(original 000010.sst)"
	keigofs --check -c "$CONF" >>"$SCRATCH/said.log"
	not grep -rE 'hush-hush|test-secret' "$SCRATCH"/{*.log,fast,state}
}

# refused TEXT: a new volume does not start, and says why in one line with no secret.
refused() {
	local said
	! said=$(timeout 100 keigofs -f -c "$CONF" "$MNT" 2>&1) || fail "it started" || return
	contains "$said" "$1" && equal "$(wc -l <<<"$said")" 1 && not grep -E 'hush-hush|test-secret' <<<"$said"
}

@test "a new volume refuses a store that it cannot use, and starts once that is mended" {
	configure path=s3://missing/db
	refused 'has no bucket missing'
	configure "path=s3://key:hush-hush@$S3_BUCKET/db"
	refused s3://BUCKET/PREFIX
	configure
	AWS_SECRET_ACCESS_KEY=hush-hush refused 'rejects the secret key'
	AWS_ACCESS_KEY_ID='' AWS_SECRET_ACCESS_KEY='' refused 'no credentials'
	s3_fault status=403 code=RequestTimeTooSkewed
	refused "this machine's clock"
	s3_heal
	s3_fault status=403 code=AccessDenied method=PUT
	refused 'allow s3:PutObject'
	s3_heal
	keigo_mount
	ctl status
}

@test "a demotion and status say why uploads fail while reads work" {
	configure storage_class=WARM
	keigo_mount
	engine_directory "$MNT/db"
	table_create "$MNT/db/000010.sst" 64K
	fails_with WARM ctl demote "$MNT/db/000010.sst"
	fails_with WARM ctl status
	intact "$MNT/db/000010.sst"
}
