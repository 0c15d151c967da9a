/* keigoctl: options, help, and the choice of a command. */
#include "ctl/command.h"
#include "ctl/terminal.h"

#include <errno.h>
#include <stdarg.h>
#include <string.h>

#define LIST_COMMAND(name) &name##_command,
static const struct command *const commands[] = {COMMANDS(LIST_COMMAND)};

enum { OPTION_JSON = 0x1000, OPTION_VERSION, MAX_OPTIONS = 48 };

static PRINTF(1, 0) void complain(const char *format, va_list arguments)
{
	char text[8 * KIB], safe[4 * sizeof(text)];

	vsnprintf(text, sizeof(text), format, arguments);
	fflush(stdout);
	fprintf(stderr, "keigoctl: %s\n", text_escape(safe, sizeof(safe), text));
}

void command_warn(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	complain(format, arguments);
	va_end(arguments);
}

int command_fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	complain(format, arguments);
	va_end(arguments);
	return EXIT_FAILED;
}

static void print_usage(const struct command *command, FILE *out)
{
	fprintf(out, "Usage: keigoctl %s%s%s\n", command->name, command->arguments[0] ? " " : "", command->arguments);
}

int command_misuse(const struct invocation *invocation, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	complain(format, arguments);
	va_end(arguments);
	if (invocation->command)
		print_usage(invocation->command, stderr);
	else
		fputs("\"keigoctl --help\" lists the commands.\n", stderr);
	return EXIT_USAGE;
}

static void print_overview(void)
{
	puts("Usage: keigoctl [-m MOUNTPOINT] [--json] COMMAND [ARGUMENT...]\n\n"
	     "Watches and controls a keigofs volume.\n\n"
	     "Commands:");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		printf("  %s%-9s%s %s\n", style_on(STYLE_BOLD), commands[i]->name, style_on(STYLE_PLAIN),
		       commands[i]->summary);
	puts("\nOptions:\n"
	     "  -m, --mount PATH  the mount or its configuration; default: that of the paths\n"
	     "      --json        print JSON, with bytes and plain numbers\n"
	     "  -h, --help        this text; after a command, its options and examples\n"
	     "      --version     print the version\n\n"
	     "Examples:\n"
	     "  keigoctl status                     is all well, and what is where?\n"
	     "  keigoctl ls /mnt/db                 each file's level, tier and heat\n"
	     "  keigoctl pin /mnt/db/hot --to pmem  keep a directory on one tier\n"
	     "  keigoctl run -- ./server            run a database on the direct route\n\n"
	     "Exit status: 0 done, 1 failed or unhealthy, 2 wrong usage. See keigoctl(1).");
}

static void print_help(const struct command *command)
{
	if (!command) {
		print_overview();
		return;
	}
	print_usage(command, stdout);
	printf("\n%s.\n", command->summary);
	if (command->help)
		printf("\n%s", command->help);
}

/* Fails if the output could not be written, so that a script does not take part of it for the whole. */
static int finish(int status)
{
	if (fflush(stdout) != 0 || ferror(stdout))
		return command_fail("cannot write the output: %s", strerror(errno ? errno : EIO));
	return status;
}

static int next_option(struct invocation *invocation, const char *shorts, const struct option *longs)
{
	struct option options[MAX_OPTIONS + 1] = {
		{"mount", required_argument, NULL, 'm'},
		{"json", no_argument, NULL, OPTION_JSON},
		{"help", no_argument, NULL, 'h'},
		{"version", no_argument, NULL, OPTION_VERSION},
	};
	bool in_order = shorts[0] == '+';
	char letters[2 * MAX_OPTIONS];

	for (size_t count = 4; longs && longs->name && count < MAX_OPTIONS; longs++)
		options[count++] = *longs;
	snprintf(letters, sizeof(letters), "%s:m:h%s", in_order ? "+" : "", shorts + in_order);
	return getopt_long(invocation->argc, invocation->argv, letters, options, NULL);
}

int command_option(struct invocation *invocation, const char *shorts, const struct option *longs)
{
	for (;;) {
		int option = next_option(invocation, shorts, longs);

		switch (option) {
		case 'm':
			invocation->mountpoint = optarg;
			break;
		case OPTION_JSON:
			invocation->json = true;
			break;
		case 'h':
			print_help(invocation->command);
			exit(finish(EXIT_DONE));
		case OPTION_VERSION:
			puts("keigoctl " KEIGOFS_VERSION);
			exit(finish(EXIT_DONE));
		case ':':
			exit(command_misuse(invocation, "%s needs a value", invocation->argv[optind - 1]));
		case '?':
			if (optopt > 0 && optopt < 0x80 && strncmp(invocation->argv[optind - 1], "--", 2) != 0)
				exit(command_misuse(invocation, "unknown option -%c", optopt));
			exit(command_misuse(invocation, "unknown option %s", invocation->argv[optind - 1]));
		default:
			return option;
		}
	}
}

void command_no_arguments(struct invocation *invocation)
{
	command_option(invocation, "", NULL);
	if (optind < invocation->argc)
		exit(command_misuse(invocation, "unexpected argument \"%s\"", invocation->argv[optind]));
}

static const struct command *find_command(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (strcmp(commands[i]->name, name) == 0)
			return commands[i];
	return NULL;
}

static int run_help(struct invocation *invocation)
{
	command_option(invocation, "", NULL);
	const char *name = invocation->argv[optind];
	if (name && !find_command(name))
		return command_misuse(invocation, "unknown command \"%s\"", name);
	print_help(name ? find_command(name) : NULL);
	return EXIT_DONE;
}

const struct command help_command = {
	.name = "help",
	.arguments = "[COMMAND]",
	.summary = "Explain a command, with examples",
	.run = run_help,
};

int main(int argc, char **argv)
{
	struct invocation invocation = {.argc = argc, .argv = argv};

	command_option(&invocation, "+", NULL);
	if (optind >= argc)
		return command_misuse(&invocation, "no command given");
	invocation.command = find_command(argv[optind]);
	if (!invocation.command)
		return command_misuse(&invocation, "unknown command \"%s\"", argv[optind]);
	invocation.argc -= optind;
	invocation.argv += optind;
	optind = 0;
	return finish(invocation.command->run(&invocation));
}
