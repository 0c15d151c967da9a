# bash completion for keigoctl. Commands and their options come from its own help, so they cannot fall behind.
# shellcheck shell=bash

# _keigoctl_offer WORD: offers the lines of standard input that start with WORD. Unlike compgen -W, it expands none.
_keigoctl_offer() {
	local line
	while IFS= read -r line; do
		if [[ $line == "$1"* ]]; then COMPREPLY+=("$line"); fi
	done
}

_keigoctl_commands() {
	"$1" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p'
}

# _keigoctl_options PROGRAM [COMMAND]
_keigoctl_options() {
	printf '%s\n' --mount --json --help
	"$@" --help 2>/dev/null | sed -n '/^Example/q; p' | grep -o -- '--[a-z][a-z-]*'
}

# _keigoctl_tiers PROGRAM [MOUNTPOINT]: of that mount, or of all.
_keigoctl_tiers() {
	local point
	while IFS= read -r point; do
		timeout 2 "$1" -m "$point" metrics 2>/dev/null | sed -n 's/^keigofs_tier_size_bytes.*,tier="\(.*\)"}.*/\1/p'
	done < <(if [[ ${2:-} ]]; then printf '%s\n' "$2"; else _keigoctl_mounts; fi)
}

_keigoctl_mounts() {
	findmnt --list --noheadings --types fuse.keigofs,fuseblk.keigofs --output TARGET
}

_keigoctl() {
	local program=$1 word=$2 previous=$3 command='' mountpoint='' operands=0 i
	COMPREPLY=()
	for ((i = 1; i < COMP_CWORD; i++)); do
		case ${COMP_WORDS[i]} in
		-m | --mount) mountpoint=${COMP_WORDS[++i]} ;;
		-*) [[ $command == run && ${COMP_WORDS[i]} == -- ]] && break ;;
		*)
			[[ $command == run ]] && break
			if [[ $command ]]; then ((++operands)); else command=${COMP_WORDS[i]}; fi
			;;
		esac
	done

	if [[ $command == run ]] && ((i < COMP_CWORD)); then
		[[ ${COMP_WORDS[i]} == -- ]] && ((++i))
		if declare -F _command_offset >/dev/null; then _command_offset "$i"; else compopt -o default; fi
		return
	fi
	case $previous in
	-m | --mount)
		_keigoctl_offer "$word" < <(_keigoctl_mounts)
		return
		;;
	--to | -t | --before | drain | undrain | claim | remove | replace)
		_keigoctl_offer "$word" < <(_keigoctl_tiers "$program" "$mountpoint")
		return
		;;
	esac
	if [[ $word == -* ]]; then
		_keigoctl_offer "$word" < <(_keigoctl_options "$program" ${command:+"$command"})
		return
	fi
	case $command:$operands in
	:0 | help:0) _keigoctl_offer "$word" < <(_keigoctl_commands "$program") ;;
	tier:0) _keigoctl_offer "$word" < <(printf '%s\n' add replace remove drain undrain claim) ;;
	tag:1) _keigoctl_offer "$word" < <(printf '%s\n' wal flush compaction:) ;;
	run:0) _keigoctl_offer "$word" < <(compgen -c -- "$word") ;;
	wait:* | reload:* | upgrade:* | iostat:* | top:* | tier:* | help:*) ;;
	*) compopt -o default ;;
	esac
}

complete -F _keigoctl keigoctl
