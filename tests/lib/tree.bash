# Sample trees, and descriptions of trees to compare.

# tree_create DIR: one of everything that a volume can hold.
tree_create() {
	mkdir -p "$1"/{db/deep/er,empty-directory,read-only}
	random_file "$1/db/000007.sst" 300K
	echo MANIFEST-000005 >"$1/db/CURRENT"
	echo odd >"$1/"$'a name\nwith %41 \xff\e[31m'
	echo kept >"$1/read-only/file"
	: >"$1/db/LOCK"
	truncate -s 3M "$1/sparse"
	ln "$1/db/000007.sst" "$1/db/deep/er/link.sst"
	ln -s ../nowhere "$1/db/dangling"
	mkfifo "$1/fifo"
	chown 1234:5678 "$1/db/CURRENT" "$1/db/deep"
	chown -h 42:43 "$1/db/dangling"
	chmod 444 "$1/read-only/file"
	chmod 555 "$1/read-only"
	chmod 1770 "$1/db/deep"
	touch -d '2001-02-03 04:05:06.789' "$1/db/000007.sst" "$1/db/deep/er"
}

# tree_describe DIR [FORMAT]: names, types, modes, owners, links and bytes. FORMAT adds fields of find -printf.
tree_describe() (
	cd "$1" || exit
	export LC_ALL=C
	find . -mindepth 1 \( -type d -printf "%p %y %m %U:%G ${2:-}\\0" \
		-o -printf "%p %y %m %U:%G %n %s %l ${2:-}\\0" \) | sort -z | tr '\0' '\n' | cat -v
	find . -type f -print0 | sort -z | xargs -0r sha256sum | cat -v
)

# tree_is DIR DESCRIPTION [FORMAT]
tree_is() {
	diff <(echo "$2") <(tree_describe "$1" "${3:-}")
}

# tree_fingerprint DIR...: changes with any write below the directories, even one that was undone.
tree_fingerprint() {
	find "$@" -printf '%p %i %s %T@ %C@\n' | sort
	find "$@" -type f -exec cksum {} + | sort
}
