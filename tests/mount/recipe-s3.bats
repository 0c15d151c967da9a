# The manual's recipe for an object store, run from its text by a user who has only the permissions that it lists.

load ../lib/keigo
load ../lib/manual
load ../lib/s3

setup_file() { s3_server_start; }
teardown_file() { s3_server_stop; }

setup() {
	scratch_create
	s3_setup
	manual_volume
	cd "$SCRATCH" || return
}

teardown() { s3_teardown; }

# bats test_tags=plain
@test "the recipe for an object store goes from an empty bucket to a running database" {
	radosgw-admin -c "$S3_SERVER_DIR/ceph.conf" user create --uid limited --display-name limited \
		--access-key KEY-ID --secret-key SECRET-KEY >/dev/null
	manual_text store-policy | jq '.Statement[].Principal = {AWS: "arn:aws:iam:::user/limited"}' >policy
	S3_BUCKET=my-bucket s3_curl '' -X PUT
	S3_BUCKET=my-bucket s3_curl '?policy=' -X PUT -H 'Content-Type: application/json' --data-binary @policy
	unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
	manual_text store-keys >"$AWS_SHARED_CREDENTIALS_FILE"
	loop_create volume 1G
	manual_block store-configuration >"$CONF"

	manual_run store >said
	contains "$(<said)" 'is healthy'
	s3_saw '^GET /my-bucket/db1/objects/.*sst .* 206 '
	keigoctl fsck -c "$CONF"
	s3-call s3://my-bucket/db1 <<<$'put k text\ndelete k\nabort'
	not s3_saw ' 403 '
}

@test "systemd starts a volume with an object store after the network" {
	manual_text store-configuration >"$CONF"
	sed "s|@bindir@|$KEIGO_BUILD/daemon|; s|/etc/keigofs|${CONF%/*}|" "$KEIGO_SOURCE/etc/keigofs-generator.in" >generator
	bash generator "$SCRATCH/units"
	grep -x After=network-online.target units/keigofs@db.service.d/tiers.conf
}
