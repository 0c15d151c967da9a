# For the tests of the direct route.

# client COMMAND...: runs it on the direct route.
client() {
	keigoctl run -- "$@"
}

# An empty directory that keigofs takes for a database's, so that names count in it.
database_create() {
	mkdir "$1"
	: >"$1/LOCK"
	: >"$1/MANIFEST-000001"
	echo MANIFEST-000001 >"$1/CURRENT"
}

# counter NAME
counter() {
	status_of ".counters.$1"
}

# used_on NAME: the bytes that the file system of that tier has in use.
used_on() {
	df -B1 --output=used "$SCRATCH/$1" | tail -n 1
}

# used_below NAME BYTES
used_below() {
	holds "$(used_on "$1") < $2"
}
