# The manual's commands and configurations, taken from its text. The line above each fenced block is either
# <!-- run: NAME -->, which a test passes to a function here, or <!-- not run: REASON -->.

MANUAL_SOURCE=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
MANUAL_PAGES=("$MANUAL_SOURCE"/{README.md,docs/{install,recipes,operating,monitoring,durability,how-it-works}.md})

# manual_text NAME: prints the block as it stands, for a machine that is thrown away afterwards.
manual_text() {
	awk -v mark="<!-- run: $1 -->" '
		$0 == mark { found = 1; next }
		found && /^```/ { if (inside++) exit; next }
		inside { print }
		END { exit !found }' "${MANUAL_PAGES[@]}" || fail "the manual has no block '$1'"
}

# manual_block NAME: prints the block with every absolute path moved below $SCRATCH. A device that the manual has at
# /mnt/NAME becomes $SCRATCH/NAME, where loop_create puts it.
manual_block() {
	local text
	text=$(manual_text "$1") && sed -E "s#(^|[ =\"])/(mnt/)?([a-z])#\\1$SCRATCH/\\3#g" <<<"$text"
}

# manual_run NAME: runs those commands, and fails at the first that does.
manual_run() {
	local commands
	commands=$(manual_block "$1") && sh -ec "$commands" </dev/null 3>&- 4>&-
}

# Points $MNT and $CONF at the manual's volume.
manual_volume() {
	MNT=$SCRATCH/srv/db
	CONF=$SCRATCH/etc/keigofs/db.conf
	mkdir -p "${MNT%/*}" "${CONF%/*}"
}
