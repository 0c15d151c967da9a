#!/usr/bin/env bats
# The manual pages against the programs, both ways: each has every flag, command and key of the other. What a program
# has is read from its tables in the source, since its help could leave something out too.

load ../lib/keigo

setup() {
	scratch_create
	cd "$KEIGO_SOURCE" || return
}

# same_lines PROGRAM'S PAGE'S: in a failure, "<" marks what only the program has, and ">" what only the page has.
same_lines() {
	[[ $1 ]] && diff <(sort -u <<<"$1") <(sort -u <<<"$2")
}

# flags_of_source FILE...
flags_of_source() {
	grep -ohP '\{"\K[a-z-]+(?=", [a-z]+_argument)' "$@" | sed 's/^/--/'
}

# Prints the flags that the scdoc on standard input has in bold.
flags_of_page() {
	grep -oP '\*\K--?[a-zA-Z][a-z-]*(?=\*)'
}

# Prints the flags that the help on standard input has in its usage line and its options.
flags_of_help() {
	grep -E '^(Usage:| +-)' | grep -oP '(^|[ [|])\K--?[a-zA-Z][a-z-]*' || true
}

# accepts COMMAND... FLAG: the first --help is the flag's value if it takes one, so nothing runs either way.
accepts() {
	local said
	said=$("$@" --help --help 2>&1) || [[ $said != *'unknown '@(option|command)* ]] || fail "$*: $said"
}

# section PAGE TITLE
section() {
	sed -n "/^# $2\$/,/^# /p" "docs/$1.scd"
}

# Prints "COMMAND<tab>LINE" for each line of keigoctl(1) that describes a command. The text with which a section opens
# counts for all of its commands.
command_entries() {
	awk '/^# / { opening = ""; command = ""; wanted = past_options && !/^# (OUTPUT|EXIT|EXAMPLES|SEE)/ }
		/^# OPTIONS/ { past_options = 1 }
		wanted && above == "" && /^\*[a-z]/ { command = $1; gsub(/\*/, "", command); print command "\t" opening }
		wanted { if (command) print command "\t" $0; else opening = opening " " $0 }
		{ above = $0 }' docs/keigoctl.1.scd
}

@test "keigofs(8) and keigofs have the same flags" {
	local flag documented
	documented=$(section keigofs.8 OPTIONS | flags_of_page)
	# Only the supervisor passes --worker.
	same_lines "$(flags_of_source daemon/process/options.c | grep -vx -- --worker)" "$(grep '^--' <<<"$documented")"
	same_lines "$(keigofs --help | flags_of_help)" "$documented"
	for flag in $documented; do accepts keigofs "$flag"; done
}

@test "keigofs takes the mount options of keigofs(8)" {
	local options
	options=$(section keigofs.8 OPTIONS | sed -n '/^\*-o\*/,/^$/p' | grep -oP '\*\K[a-z_]+=?(?=\*[^(])' | paste -sd,)
	contains "$options" allow_other
	keigofs --check --tier "one=$SCRATCH/one" -o "$options"
}

@test "keigoctl(1) and keigoctl have the same commands, each with the same flags" {
	local entries command commands flag documented common
	entries=$(command_entries)
	commands=$(keigoctl --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p')
	same_lines "$commands" "$(cut -f1 <<<"$entries")"
	same_lines "$(keigoctl help tier | sed -n '/^Actions:/,/^$/s/^  \([a-z]*\) .*/\1/p')" \
		"$(grep -oP '^\*tier \K[a-z]+' docs/keigoctl.1.scd)"
	same_lines "$(flags_of_source ctl/*.[ch])" "$(flags_of_page <docs/keigoctl.1.scd | grep '^--')"

	common=$(section keigoctl.1 OPTIONS | flags_of_page)
	same_lines "$(keigoctl --help | flags_of_help)" "$common"
	for command in $commands; do
		documented=$(grep -P "^$command\t" <<<"$entries" | flags_of_page | sort -u)
		for flag in $documented; do accepts keigoctl "$command" "$flag"; done
		for flag in $(keigoctl help "$command" | flags_of_help); do
			grep -qxe "$flag" <<<"$common"$'\n'"$documented" || fail "keigoctl(1) lacks $flag under $command"
		done
	done
}

@test "keigofs.conf(5) and the configuration have the same keys and defaults" {
	local key default printed settings
	settings=$(grep -oP '(^|, )\*\K[a-z0-9_]+\* = [^,]+' docs/keigofs.conf.5.scd | sed 's/\* = / /')
	same_lines "$(grep -oP '^\t\{([A-Z0-9_]+\(|")\K[a-z0-9_]+' common/config/keys.c)" "$(cut -d' ' -f1 <<<"$settings")"

	# The page's own example sets only what has no default.
	awk '/^```/ { if (inside++) exit; next } inside' docs/keigofs.conf.5.scd >"$CONF"
	printed=$(keigofs --check -c "$CONF")
	contains "$printed" 'movers = '
	while read -r key default; do
		[[ $default != _* && $printed == *$'\n'"$key = "* ]] || continue
		equal "$(grep -m1 "^$key = " <<<"$printed")" "$key = $default"
	done <<<"$settings"
}

@test "keigofs-demo(1) and the demo have the same variables" {
	# An installed demo builds nothing.
	same_lines "$(packaging/demo --help | grep -oE 'KEIGO_[A-Z_]+' | grep -vx KEIGO_BUILD)" \
		"$(grep -oE 'KEIGO_[A-Z_]+' docs/keigofs-demo.1.scd)"
}
