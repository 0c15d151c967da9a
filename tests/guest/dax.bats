#!/usr/bin/env bats
# Real DAX, and a kernel with neither passthrough nor resending. The checks are in dax-checks, which the guest runs.

load ../lib/keigo

@test "keigofs on DAX under Debian's stock kernel" {
	"$BATS_TEST_DIRNAME/boot" --timeout 800 "$BATS_TEST_DIRNAME/dax-checks"
}
