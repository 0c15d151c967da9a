#!/usr/bin/env bats
# The installed unit, drop-in and mount helper under a real systemd, on a kernel that cannot resend requests.

load ../lib/keigo

setup() {
	KEIGO_TEST_TIMEOUT=500 scratch_create
}

# bats test_tags=slow
@test "keigofs@.service and fstab under systemd" {
	meson install -C "$KEIGO_BUILD" --no-rebuild --quiet --destdir "$SCRATCH/installed"
	"$KEIGO_SOURCE/tests/guest/boot" --systemd --timeout 450 "$KEIGO_SOURCE/tests/guest/systemd-steps" "$SCRATCH/installed"
}
