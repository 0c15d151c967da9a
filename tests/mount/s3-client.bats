# The S3 client alone, against a real gateway and through a proxy that spoils requests.

load ../lib/keigo
load ../lib/s3

setup_file() { s3_server_start; }
teardown_file() { s3_server_stop; }

setup() {
	scratch_create
	s3_setup
	cd "$SCRATCH" || return
}

teardown() { s3_teardown; }

call() {
	s3-call "$S3_URL" "$@"
}

# Two parts, the last of one byte.
large_file() {
	random_file large $((16 * 1024 * 1024 + 1))
}

# canned NAME STATUS BODY [HEADER...]: writes a reply for `s3_fault reply=`.
canned() {
	printf '%s\r\n' "HTTP/1.1 $2 Canned" "Content-Length: ${#3}" "${@:4}" '' >"$1"
	printf %s "$3" >>"$1"
}

# refused TEXT COMMAND...: fails with one line that has the text, and no secret.
refused() {
	local said
	! said=$("${@:2}" 2>&1) || fail "succeeded: ${*:2}" || return
	contains "$said" "$1" && equal "$(wc -l <<<"$said")" 1 && not grep -i 'test-secret\|hush-hush' <<<"$said"
}

without_keys() {
	unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY
}

@test "objects of any name are stored, read by range, listed and deleted, over one connection" {
	local key
	for key in plain 'a b+c%2F&d=?#é' $'line\nbreak'; do
		call put "$key" 0123456789
		equal "$(call read "$key" 3 4)" 3456
		contains "$(call list)" "$key 10 781e5e245d69b566979b86e28d23f2c7 1"
		call delete "$key"
	done
	equal "$(call list)" ''
	call delete plain
	refused "ENOENT: $S3_URL/plain does not exist" call get plain

	: >empty
	s3_log_clear
	call <<<$'put k hello\nget k\nupload e empty\nlist\ndelete e\ncounters' >said
	contains "$(tail -n 1 said)" 'get=1 head=0 put=2 list=1 delete=1 sent=5 '
	equal "$(s3_log | cut -d ' ' -f 8 | sort -u | wc -l)" 1
	equal "$(call read k 0 5)" hello
	refused ERANGE call read k 3 3
	refused ERANGE call read k 5 1
}

@test "a conditional write has one winner, who knows it even if the reply is lost" {
	local first
	s3_fault lose method=PUT times=1
	first=$(call put marker one absent)
	refused EEXIST call put marker one absent
	s3_fault lose method=PUT skip=1 times=1
	call put marker two "$first"
	refused EEXIST call put marker three "$first"
	equal "$(s3_fetch marker)" two

	# On a connection that was kept, it is libcurl that sends the request again.
	s3_heal
	s3_fault lose method=PUT times=1
	call <<<$'get marker\nput other one absent'
}

@test "an upload survives a fault at each of its requests, and leaves nothing unfinished" {
	large_file
	canned late-error 200 '  <Error><Code>InternalError</Code></Error>'
	s3_fault 'lose path=uploads=$ method=POST times=1'
	s3_fault 'corrupt path=partNumber=2 times=1'
	s3_fault 'status=503 code=SlowDown path=partNumber=2 times=1'
	s3_fault 'lose path=partNumber=2 times=1'
	s3_fault "reply=$SCRATCH/late-error method=POST path=uploadId times=1"
	s3_fault 'short method=POST path=uploadId times=1'
	equal "$(call upload large large)" "$(xxhsum -H3 <large | grep -oE '[0-9a-f]{16}')"
	s3_saw 'partNumber=2.* 400 .* corrupt'
	s3_fetch large | cmp - large
	equal "$(s3_unfinished)" 0
}

@test "parts go up side by side, and an upload that is cancelled or killed is cleaned up" {
	large_file
	s3_fault hang path=partNumber=1
	process_start upload s3-call "$S3_URL" upload large large
	eventually s3_saw 'partNumber=2.* 200 '
	kill -USR1 "$(<upload.pid)"
	not process_wait upload
	contains "$(<upload.log)" ECANCELED
	equal "$(s3_unfinished)" 0

	s3_log_clear
	process_start upload s3-call "$S3_URL" upload large large
	eventually s3_saw 'partNumber=2.* 200 '
	process_kill_tree "$(<upload.pid)"
	equal "$(call abort other)" 0
	equal "$(call abort large)" 1
	equal "$(s3_unfinished)" 0
	equal "$(s3_keys)" ''
}

@test "no object appears for a file that fails its checksum, or whose upload the store has dropped" {
	large_file
	echo small >small
	refused EBADMSG call upload small small 1
	refused EBADMSG call upload large large 1
	s3_fault status=404 code=NoSuchUpload method=POST path=uploadId
	refused EAGAIN call upload large large
	s3_fault corrupt
	refused BadDigest call upload small small
	equal "$(s3_keys)" ''
	equal "$(s3_unfinished)" 0
}

@test "a read gets the right bytes through errors, and a late one is sent again beside the first" {
	local fault
	random_file data 300K
	s3_store data data
	for fault in status=500 'status=503 code=SlowDown' 'status=400 code=RequestTimeout' reset short lose hang stall; do
		s3_heal
		s3_fault "$fault" times=1
		call <<<$'read data 1024 204800\ncounters' >got
		cmp -n 204800 got data 0 1024
		if [[ $fault == hang || $fault == stall ]]; then contains "$(tail -c 60 got | tr -d '\0')" 'hedges=1 failing=0'; fi
	done
	s3_fault status=503
	refused 'EAGAIN: ' s3-call -p 0 "$S3_URL" get data
	contains "$(s3-call -p 0 "$S3_URL" <<<$'get data\ncounters' 2>&1 || true)" failing=1
}

@test "an attempt may take longer than the caller's patience, and is still retried" {
	random_file data 3M
	s3_fault lose rate=1 method=PUT times=1
	s3-call -p 1 "$S3_URL" upload data data
	s3_heal
	s3_fault delay=1500
	s3-call -p 0 "$S3_URL" read data 0 1024 | cmp -n 1024 - data
}

@test "a listing follows its pages" {
	canned page 200 '<ListBucketResult><IsTruncated>true</IsTruncated><Contents><Key>db/a+%2B</Key></Contents>
		<NextContinuationToken>x/=</NextContinuationToken><EncodingType>url</EncodingType></ListBucketResult>'
	canned last 200 '<ListBucketResult><IsTruncated>false</IsTruncated><Contents><Key>db/b+</Key></Contents>
		</ListBucketResult>'
	s3_fault "reply=$SCRATCH/last" path=continuation-token=x%2F%3D times=1
	s3_fault "reply=$SCRATCH/page"
	equal "$(call list | xargs)" 'a + 0 0 b+ 0 0'
	fails_with EPROTO call list
}

@test "a reply that S3 would not give is never taken for data, for a missing object or for an empty bucket" {
	s3_fault "reply=$SCRATCH/reply"
	canned reply 206 abcd 'Content-Range: bytes 0-3/10'
	refused EPROTO call read k 4 4
	canned reply 200 0123456789 'ETag: "1"'
	refused EPROTO call read k 4 4
	canned reply 404 '<html>Not found</html>'
	refused 'does not answer as S3 does' call get k
	canned reply 200 '<html>Welcome</html>'
	refused EPROTO call list
	refused EPROTO call put k text
	refused EPROTO call get k
	canned reply 200 '<ListBucketResult><IsTruncated>false</IsTruncated>'
	refused 'cut short' s3-call -p 0 "$S3_URL" list
	canned reply 200 '<ListMultipartUploadsResult><IsTruncated>false</IsTruncated>
		<Upload><Key>db/k</Key></Upload></ListMultipartUploadsResult>'
	refused 'no id' call abort
	canned reply 307 '' "Location: $AWS_ENDPOINT_URL/elsewhere"
	refused EPROTO call get k
	not s3_saw 'elsewhere|DELETE'
	{ printf 'HTTP/1.1 200 OK\r\n\r\n<ListBucketResult>' && head -c 9M /dev/zero; } >reply
	refused 'too large' call list
	refused EMSGSIZE call get k
}

@test "each mistake gets one message, with no secret in it" {
	refused 'has no bucket missing; create it' s3-call s3://missing/db get k
	AWS_ACCESS_KEY_ID=other refused 'does not know the access key ID from the environment' call get k
	AWS_SECRET_ACCESS_KEY=hush-hush refused 'rejects the secret key from the environment' call put k text
	AWS_SECRET_ACCESS_KEY='' refused 'gives no secret key' call get k
	AWS_SESSION_TOKEN=$'hush-hush\r\nX: y' refused 'control characters' call get k
	refused 'the bucket in' s3-call s3://key:hush-hush@bucket/db get k
	refused 'with no keys in it' s3-call -e "http://key:hush-hush@${AWS_ENDPOINT_URL#*//}" "$S3_URL" get k
	refused 'the region must be' s3-call -r 'eu west' "$S3_URL" get k
	refused 'cannot be read until' s3-call -c GLACIER "$S3_URL" get k
	echo small >small
	refused WARM s3-call -c WARM "$S3_URL" upload k small

	s3_fault "reply=$SCRATCH/reply"
	canned reply 301 '<Error><Code>PermanentRedirect</Code></Error>' 'x-amz-bucket-region: eu-west-1'
	refused 'is in region eu-west-1, not us-east-1' call get k
	canned reply 400 '<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-2</Region></Error>'
	refused 'is in region eu-west-2, not us-east-1' call get k
	canned reply 403 '<Error><Code>RequestTimeTooSkewed</Code></Error>'
	refused "this machine's clock" call get k
	canned reply 400 '<Error><Code>ExpiredToken</Code></Error>'
	refused 'credentials from the environment have expired' call get k
	canned reply 403 '<Error><Code>AccessDenied</Code><Message>Token hush-hush-hush is no good</Message></Error>'
	AWS_SESSION_TOKEN=hush-hush-hush refused 'allow s3:DeleteObject' call delete k
}

@test "the endpoint and the region come from the options, the environment, the profile or Amazon, in that order" {
	export AWS_ENDPOINT_URL=http://general/ AWS_ENDPOINT_URL_S3=special:9000
	printf '%s\n' '[services mine]' 'sts =' '  endpoint_url = http://sts' 's3 =' '  endpoint_url = http://service' \
		'[default]' 'region = eu-north-1' 'endpoint_url = http://profile' 'services = mine' >aws-config
	equal "$(s3-call -e http://option -r auto s3://bucket//a/b/ url k)" 'http://option/bucket/a/b/k auto'
	equal "$(s3-call s3://bucket url k)" 'https://special:9000/bucket/k us-east-1'
	unset AWS_ENDPOINT_URL_S3 AWS_REGION
	equal "$(s3-call s3://bucket url k)" 'http://general/bucket/k eu-north-1'
	unset AWS_ENDPOINT_URL
	equal "$(s3-call s3://bucket url k)" 'http://service/bucket/k eu-north-1'
	sed -i '$d' aws-config
	equal "$(s3-call s3://bucket url k)" 'http://profile/bucket/k eu-north-1'
	sed -i '$d' aws-config
	equal "$(s3-call s3://bucket/db url k)" 'https://bucket.s3.eu-north-1.amazonaws.com/db/k eu-north-1'
	equal "$(s3-call -r cn-north-1 s3://a.b url k)" 'https://s3.cn-north-1.amazonaws.com.cn/a.b/k cn-north-1'
}

@test "profiles are read as people save them" {
	without_keys
	refused 'no credentials for S3' call list
	printf '%s\r\n' $'\xef\xbb\xbf[ work ] # mine' '; a comment' '  AWS_ACCESS_KEY_ID=keigo-test-key  # the key' \
		'  aws_secret_access_key : "keigo-test-secret"' '  aws_session_token =' '' \
		'[default]' 'aws_access_key_id = other' 'aws_secret_access_key = hush-hush' >aws-credentials
	printf '%s\n' '[profile "my own"]' 's3 =' '  aws_access_key_id = nested' 'aws_access_key_id = keigo-test-key' \
		'aws_secret_access_key = keigo-test-secret' '[profile role]' 'role_arn = arn:aws:iam::1:role/r' >aws-config
	AWS_PROFILE=work call list
	AWS_PROFILE='my own' call list
	refused 'key ID from profile "default"' call list
	AWS_PROFILE=role refused 'aws configure export-credentials' call list
	mkdir .aws
	mv aws-credentials .aws/credentials
	HOME=$SCRATCH AWS_SHARED_CREDENTIALS_FILE='' AWS_PROFILE=work call list
}

# keys_json SECRET SECONDS-LEFT: for the credential_process, whose clock is east of Greenwich.
keys_json() {
	jq -n --arg secret "$1" --arg expiry "$(TZ=XYZ-5:30 date -Iseconds -d "$2 seconds")" \
		'{Version: 1, AccessKeyId: "keigo-test-key", SecretAccessKey: $secret, Expiration: $expiry}'
}

# Sends a call to the client that reads descriptor 7, and tells whether the process has run COUNT times.
has_run() {
	echo list >&7
	(($(wc -l <runs) >= $1))
}

@test "a credential_process is run again when its keys are rejected or near their end, and its output is not shown" {
	without_keys
	printf '%s\n' '[default]' "credential_process = sh '$SCRATCH/get keys' hush-hush" >aws-config
	echo 'echo hush-hush; echo hush-hush >&2; exit 3' >'get keys'
	refused 'failed with status 3' call list
	echo 'echo >>runs; cat keys; [ ! -e next ] || mv next keys' >'get keys'
	echo hush-hush >keys
	refused 'must print JSON' call list
	keys_json hush-hush -10 >keys
	refused 'have expired' call list

	keys_json hush-hush 3600 >keys
	keys_json keigo-test-secret 3600 >next
	: >runs
	call <<<$'list\nlist\nlist'
	equal "$(wc -l <runs)" 2

	keys_json keigo-test-secret 3600 >next
	keys_json keigo-test-secret 3 >keys
	: >runs
	mkfifo calls
	call <calls 3>&- &
	exec 7>calls
	eventually has_run 2
	exec 7>&-
	# On a slow machine the first keys may have run out before their first use.
	wait $! || true
}

# tls_start NAME ADDRESS: puts TLS in front of the proxy, with a certificate NAME.pem for ADDRESS. Prints the endpoint.
tls_start() {
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$1" -days 2 \
		-addext "subjectAltName=IP:$2" -keyout "$1.key" -out "$1.pem" &&
		process_start "$1" socat -d -d "OPENSSL-LISTEN:0,bind=127.0.0.1,fork,verify=0,cert=$1.pem,key=$1.key" \
			"TCP:${AWS_ENDPOINT_URL#*//}" &&
		eventually grep -q 'listening on' "$1.log" &&
		echo "https://127.0.0.1:$(grep -m 1 -oP 'listening on.*:\K\d+' "$1.log")"
}

@test "TLS is verified, against the system's authorities or AWS_CA_BUNDLE" {
	local misnamed
	misnamed=$(tls_start misnamed 127.0.0.2)
	AWS_ENDPOINT_URL=$(tls_start certificate 127.0.0.1)
	refused 'is not trusted' call put k text
	AWS_CA_BUNDLE=misnamed.pem refused 'is not trusted' s3-call -e "$misnamed" "$S3_URL" put k text
	AWS_CA_BUNDLE=missing.pem refused 'check AWS_CA_BUNDLE' call put k text
	equal "$(s3_requests)" 0
	AWS_CA_BUNDLE=certificate.pem call put k text

	mkdir authorities
	cp certificate.pem authorities/ca-certificates.crt
	cp certificate.pem "authorities/$(openssl x509 -hash -noout -in certificate.pem).0"
	# shellcheck disable=SC2016
	equal "$(unshare -m bash -c "$(declare -f drop_other_mounts)"'
		drop_other_mounts && mount --bind authorities /etc/ssl/certs && s3-call "$S3_URL" get k')" text
}
