# Everything a test, a soak or a benchmark needs to run keigofs. docs/testing.md describes the helpers.
#
#   bats:    load ../lib/keigo
#   script:  source tests/lib/keigo.bash; scratch_create; scratch_destroy_at_exit

KEIGO_SOURCE=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
KEIGO_BUILD=$(realpath -m "${KEIGO_BUILD:-$KEIGO_SOURCE/build}")
PATH=$KEIGO_BUILD/daemon:$KEIGO_BUILD/ctl:$KEIGO_BUILD/tests/tools:$PATH:/usr/sbin:/sbin
export KEIGO_SOURCE KEIGO_BUILD PATH

# shellcheck source=check.bash
source "$KEIGO_SOURCE/tests/lib/check.bash"
# shellcheck source=process.bash
source "$KEIGO_SOURCE/tests/lib/process.bash"
# shellcheck source=scratch.bash
source "$KEIGO_SOURCE/tests/lib/scratch.bash"
# shellcheck source=device.bash
source "$KEIGO_SOURCE/tests/lib/device.bash"
# shellcheck source=daemon.bash
source "$KEIGO_SOURCE/tests/lib/daemon.bash"

# What bats runs around each test. A file that defines its own makes these calls there.
setup() { scratch_create; }
teardown() { scratch_destroy; }
