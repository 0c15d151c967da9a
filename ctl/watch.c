/* keigoctl iostat and top. */
#include "common/units.h"
#include "ctl/command.h"
#include "ctl/rates.h"

#include <poll.h>
#include <signal.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

struct watch {
	struct mount mount;
	int64_t interval; /* 0: none was given */
	unsigned count;	  /* 0: no limit */
	json_t *status;	  /* the latest */
	json_t *rates;	  /* between the last two */
	struct error error;
};

static void watch_clear(struct watch *watch)
{
	json_decref(watch->status);
	json_decref(watch->rates);
}

static int watch_sample(struct watch *watch)
{
	json_t *status;
	int result = remote_status(&watch->mount, &status, &watch->error);

	if (result < 0)
		return result;
	json_t *rates = rates_between(watch->status, status);
	watch_clear(watch);
	watch->status = status;
	watch->rates = rates;
	return 0;
}

/* Reads [INTERVAL [COUNT]] and takes the first sample. Returns an exit status. */
static int watch_start(struct watch *watch, struct invocation *invocation)
{
	command_option(invocation, "", NULL);

	const char *interval = invocation->argv[optind], *count = interval ? invocation->argv[optind + 1] : NULL;
	if (invocation->argc - optind > 2)
		return command_misuse(invocation, "unexpected argument \"%s\"", invocation->argv[optind + 2]);
	if (interval && duration_parse(interval, &watch->interval, &watch->error) < 0)
		return command_misuse(invocation, "interval: %s", watch->error.text);
	if (interval && watch->interval < 10 * MILLISECOND)
		return command_misuse(invocation, "the interval must be 10ms or more");
	if (count && count_parse(count, 1, INT_MAX, &watch->count, &watch->error) < 0)
		return command_misuse(invocation, "count: %s", watch->error.text);
	if (remote_find(invocation->mountpoint, NULL, &watch->mount, &watch->error) < 0 || watch_sample(watch) < 0)
		return command_fail("%s", watch->error.text);
	return EXIT_DONE;
}

static void print_rates(const struct watch *watch, bool json, bool first)
{
	if (json) {
		AUTO_FREE char *line = or_die(json_dumps(watch->rates, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9)));

		puts(line);
		return;
	}
	struct table *table = rates_table_create();
	if (!first)
		putchar('\n');
	rates_table_add(table, watch->rates);
	table_finish(table, stdout);
}

static int run_iostat(struct invocation *invocation)
{
	__attribute__((cleanup(watch_clear))) struct watch watch = {0};
	int status = watch_start(&watch, invocation);

	if (status == EXIT_DONE && !watch.interval)
		print_rates(&watch, invocation->json, true);
	if (status != EXIT_DONE || !watch.interval)
		return status;
	for (uint64_t done = 0; (!watch.count || done < watch.count) && fflush(stdout) == 0; done++) {
		clock_sleep(watch.interval);
		if (watch_sample(&watch) < 0)
			return command_fail("%s", watch.error.text);
		print_rates(&watch, invocation->json, done == 0);
	}
	return EXIT_DONE;
}

static void print_view(FILE *out, const struct watch *watch)
{
	struct table *table = rates_table_create();

	panel_heading(out, watch->status, true);
	fputc('\n', out);
	panel_tiers(out, watch->status, true);
	fputc('\n', out);
	rates_table_add(table, watch->rates);
	table_finish(table, out);
	panel_contents(out, watch->status, true);
	fputc('\n', out);
	panel_moves(out, watch->status);
	if (strcmp(member_text(watch->status, "stall"), "none") != 0)
		panel_line(out, STYLE_WARNING, "Stall", "%s", member_text(watch->status, "stall"));
}

/* Overwrites the screen line by line, which does not flicker as clearing it would. */
static void draw(const struct watch *watch)
{
	AUTO_FREE char *text = NULL;
	size_t size;
	FILE *out = or_die(open_memstream(&text, &size));

	print_view(out, watch);
	if (fclose(out) != 0)
		or_die(NULL);
	char *rest = text;
	for (unsigned row = 1, rows = terminal_rows(STDOUT_FILENO); row <= rows; row++)
		printf("\033[%uH\033[K%s", row, rest ? strsep(&rest, "\n") : "");
	fflush(stdout);
}

struct screen {
	struct termios saved;
	bool has_keys;
	sigset_t usual_mask;
};

static const int screen_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP, SIGWINCH};
static volatile sig_atomic_t told_to_quit, told_to_suspend;

static void note_signal(int number)
{
	if (number == SIGTSTP)
		told_to_suspend = true;
	else if (number != SIGWINCH)
		told_to_quit = true;
}

/* Signals stay blocked but in screen_wait(), so none finds the terminal half set up. */
static void screen_enter(struct screen *screen)
{
	sigset_t blocked;

	sigemptyset(&blocked);
	for (size_t i = 0; i < ARRAY_SIZE(screen_signals); i++) {
		sigaddset(&blocked, screen_signals[i]);
		sigaction(screen_signals[i], &(struct sigaction){.sa_handler = note_signal}, NULL);
	}
	sigprocmask(SIG_BLOCK, &blocked, &screen->usual_mask);
	screen->has_keys = tcgetattr(STDIN_FILENO, &screen->saved) == 0;
	if (screen->has_keys) {
		struct termios keys = screen->saved;

		keys.c_lflag &= ~(ICANON | ECHO);
		tcsetattr(STDIN_FILENO, TCSANOW, &keys);
	}
	fputs("\033[?1049h\033[?25l\033[?7l", stdout); /* the alternate screen, no cursor, no wrapping */
}

static void screen_leave(const struct screen *screen)
{
	fputs("\033[?7h\033[?25h\033[?1049l", stdout);
	fflush(stdout);
	if (screen->has_keys)
		tcsetattr(STDIN_FILENO, TCSAFLUSH, &screen->saved);
	sigprocmask(SIG_SETMASK, &screen->usual_mask, NULL);
}

/* Returns after `duration`, a key or a signal; false if the user wants to leave. */
static bool screen_wait(struct screen *screen, int64_t duration)
{
	struct pollfd keys = {screen->has_keys ? STDIN_FILENO : -1, POLLIN};
	struct timespec timeout = {duration / SECOND, duration % SECOND};
	char key = 0;

	if (ppoll(&keys, 1, &timeout, &screen->usual_mask) > 0 && read(STDIN_FILENO, &key, 1) <= 0)
		return false;
	if (told_to_suspend) {
		told_to_suspend = false;
		screen_leave(screen);
		raise(SIGSTOP);
		screen_enter(screen);
	}
	return !told_to_quit && key != 'q' && key != 'Q';
}

static int show_live(struct watch *watch)
{
	int64_t due = clock_now() + watch->interval;
	struct screen screen;
	int result = 0;

	screen_enter(&screen);
	for (uint64_t done = 0; result == 0 && (!watch->count || done < watch->count);) {
		draw(watch);
		int64_t left = due - clock_now();
		if (!screen_wait(&screen, MAX(left, 0)))
			break;
		if (clock_now() < due)
			continue;
		result = watch_sample(watch);
		due = clock_now() + watch->interval;
		done++;
	}
	screen_leave(&screen);
	return result;
}

static int show_frames(struct watch *watch)
{
	for (unsigned done = 0; done < MAX(watch->count, 1) && fflush(stdout) == 0; done++) {
		clock_sleep(watch->interval);
		int result = watch_sample(watch);
		if (result < 0)
			return result;
		if (done)
			putchar('\n');
		print_view(stdout, watch);
	}
	return 0;
}

static int run_top(struct invocation *invocation)
{
	__attribute__((cleanup(watch_clear))) struct watch watch = {.interval = SECOND};
	int status = watch_start(&watch, invocation);

	if (status != EXIT_DONE)
		return status;
	if (invocation->json)
		return command_misuse(invocation, "top has no JSON form; status and iostat have its figures");
	int result = terminal_is_live(STDOUT_FILENO) ? show_live(&watch) : show_frames(&watch);
	return result < 0 ? command_fail("%s", watch.error.text) : EXIT_DONE;
}

const struct command iostat_command = {
	.name = "iostat",
	.arguments = "[INTERVAL [COUNT]]",
	.summary = "Print each tier's rates",
	.help = "With no INTERVAL, prints the means since the worker started. IN and OUT are the\n"
		"mover's traffic; R-LAT and S-LAT are the mean times of a read and a sync. Reads\n"
		"from the page cache or by passthrough never reach keigofs, and are not counted.\n"
		"With --json, each report is one line.\n\n"
		"Examples:\n"
		"  keigoctl iostat 1\n"
		"  keigoctl --json iostat 500ms 10\n",
	.run = run_iostat,
};

const struct command top_command = {
	.name = "top",
	.arguments = "[INTERVAL [COUNT]]",
	.summary = "Watch levels, heat, hit ratios, writers and moves live",
	.help = "Redraws every INTERVAL (default: 1 s); q leaves. Without a terminal it prints\n"
		"COUNT views (default: 1), one after another.\n\n"
		"Example:\n"
		"  keigoctl -m /mnt/db top 2\n",
	.run = run_top,
};
