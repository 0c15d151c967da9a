# An S3 server on loopback, and a proxy in front of it that injects faults and logs requests.
#
#   setup_file() { s3_server_start; }
#   teardown_file() { s3_server_stop; }
#   setup() { scratch_create; s3_setup; }
#   teardown() { s3_teardown; }

# Starts Ceph's gateway and sets $S3_SERVER_PORT, unless that names a server already.
s3_server_start() {
	[[ ! ${S3_SERVER_PORT:-} ]] || return 0
	S3_SERVER_DIR=$(mktemp -d "${KEIGO_TMP:-/var/tmp}/keigo-s3.XXXXXX") || return
	export S3_SERVER_DIR
	S3_SERVER_PORT=$("$KEIGO_SOURCE/tests/lib/s3-server" start "$S3_SERVER_DIR" 3>&- 4>&-) || return
	export S3_SERVER_PORT
}

# Stops the server, if it was s3_server_start that started it.
s3_server_stop() {
	[[ ! ${S3_SERVER_DIR:-} ]] || "$KEIGO_SOURCE/tests/lib/s3-server" stop "$S3_SERVER_DIR"
}

# Prints a port for a server: below the range from which the kernel picks, so that no connection takes it meanwhile.
s3_unused_port() {
	local port
	while port=$((20000 + SRANDOM % 12000)) && grep -qs ":$(printf %04X "$port") " /proc/net/tcp{,6}; do :; done
	echo "$port"
}

# Makes a bucket and starts a proxy for this test. Sets $S3_URL to a prefix in that bucket, and the AWS variables so that
# a client uses the proxy and sees none of this machine's credentials.
s3_setup() {
	unset "${!AWS_@}"
	export AWS_ACCESS_KEY_ID=keigo-test-key AWS_SECRET_ACCESS_KEY=keigo-test-secret AWS_REGION=us-east-1
	export AWS_CONFIG_FILE=$SCRATCH/aws-config AWS_SHARED_CREDENTIALS_FILE=$SCRATCH/aws-credentials
	export AWS_EC2_METADATA_DISABLED=true no_proxy='*'
	export S3_BUCKET=test-$BASHPID-$SRANDOM
	export S3_URL=s3://$S3_BUCKET/db
	: >"$SCRATCH/s3-rules"
	process_start s3-proxy s3-proxy "$S3_SERVER_PORT" "$SCRATCH/s3-rules" "$SCRATCH/s3-requests" || return
	eventually grep -qx '[0-9]\+' "$SCRATCH/s3-proxy.log" || return
	AWS_ENDPOINT_URL=http://127.0.0.1:$(<"$SCRATCH/s3-proxy.log")
	export AWS_ENDPOINT_URL
	s3_curl '' -X PUT >/dev/null
}

# In place of scratch_destroy. Also empties the bucket, which the server keeps in memory.
s3_teardown() {
	local result=0 keys
	[[ ! -e ${SCRATCH:-}/s3-rules ]] || s3_heal
	scratch_destroy || result=1
	if [[ ${S3_BUCKET:-} ]] && keys=$(s3_keys | paste -sd,) && [[ $keys ]]; then
		s3_curl "/db/{$keys}" -X DELETE &>/dev/null || true
	fi
	return "$result"
}

# s3_fault WORD...: adds a rule to the proxy. These words choose the requests; by default it is all of them.
#   method=PUT  path=REGEX (of "METHOD /bucket/key?query")  skip=N (the first N)  every=N (each Nth)  times=N (at most)
# These say what happens to them. Of several rules, the first that applies wins.
#   status=503 [code=SlowDown]   an error, from the proxy
#   reply=FILE                   the file's bytes, as the whole HTTP reply
#   reset                        the connection is reset, and the server sees nothing
#   hang                         the request waits for s3_heal, and the server sees nothing meanwhile
#   corrupt                      the server gets a body with one bit flipped
#   lose                         the server acts, and the connection is reset
#   hold                         the server acts, and the reply waits for s3_heal
#   short                        half of the reply, and the connection closes
#   stall                        half of the reply, and the rest waits for s3_heal
# And these add to any of them.
#   delay=MILLISECONDS           before the reply's first byte
#   rate=MIB                     a second, for all connections and both directions together
s3_fault() {
	echo "$*" >>"$SCRATCH/s3-rules"
}

# Removes every rule.
s3_heal() {
	s3_fault heal
}

# s3_log [REGEX]: prints the requests that the proxy has seen, each before its reply is sent. One that hangs has a line
# with that fault, and another if it goes on.
#   METHOD /BUCKET/KEY?QUERY RANGE STATUS BYTES-UP BYTES-DOWN FAULT CONNECTION
s3_log() {
	grep -E -- "${1:-}" "$SCRATCH/s3-requests" || true
}

# s3_requests [REGEX]: counts them.
s3_requests() {
	s3_log "$@" | wc -l
}

# s3_saw REGEX: there has been such a request. Made for `eventually`.
s3_saw() {
	grep -qE -- "$1" "$SCRATCH/s3-requests" || fail "no request matches '$1'"
}

s3_log_clear() {
	: >"$SCRATCH/s3-requests"
}

# s3_curl PATH [ARGUMENT...]: a request for a path in the bucket, past the proxy. A query must be sorted and encoded.
s3_curl() {
	curl -q -sS --fail-with-body --noproxy '*' --aws-sigv4 aws:amz:us-east-1:s3 -u keigo-test-key:keigo-test-secret \
		-H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "${@:2}" "http://127.0.0.1:$S3_SERVER_PORT/$S3_BUCKET$1"
}

# Prints the first 1,000 keys below $S3_URL. The helpers that follow take such a key.
s3_keys() {
	local listing
	listing=$(s3_curl '?list-type=2&prefix=db%2F') || return
	grep -oP '<Key>db/\K[^<]*' <<<"$listing" || true
}

# s3_fetch KEY: prints the object.
s3_fetch() {
	s3_curl "/db/$1"
}

# s3_store KEY FILE
s3_store() {
	s3_curl "/db/$1" -T "$2"
}

# s3_remove KEY
s3_remove() {
	s3_curl "/db/$1" -X DELETE
}

# Prints how many uploads in the bucket are unfinished.
s3_unfinished() {
	local listing
	listing=$(s3_curl '?uploads=') || return
	{ grep -o '<Upload>' <<<"$listing" || true; } | wc -l
}
