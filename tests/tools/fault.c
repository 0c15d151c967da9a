/* Steers the fault injection of every process that runs with the same KEIGOFS_FAULTS=FILE (tiers/fault.h). */
#include "tiers/fault.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static const char usage[] =
	"usage: KEIGOFS_FAULTS=FILE fault ACTION [at=N | from=N] [kinds=KIND,...] [path=TEXT] [also=PID] [ms=N]\n"
	"  kill, eio, enospc, edquot, eperm, drop, delay, trace\n"
	"                                          act on the Nth backing call from now, or from it on (default)\n"
	"  off                                     stop acting\n"
	"  fired                                   print the first call acted on; exit 1 if there was none\n"
	"  count                                   print how many calls were counted\n"
	"kinds: open create read write truncate allocate xattr rename unlink sync sync-dir map-write map-sync\n";

static const struct action {
	const char *name;
	enum fault_action action;
	int argument;
} actions[] = {
	{"kill", FAULT_KILL},	      {"eio", FAULT_FAIL, EIO},	      {"enospc", FAULT_FAIL, ENOSPC},
	{"eperm", FAULT_FAIL, EPERM}, {"edquot", FAULT_FAIL, EDQUOT}, {"drop", FAULT_DROP},
	{"delay", FAULT_DELAY},	      {"trace", FAULT_TRACE},
};

static bool parse_kinds(char *list, uint32_t *kinds)
{
	*kinds = 0;
	for (const char *word; (word = strsep(&list, ","));) {
		unsigned kind = 0;

		while (kind < SYS_KIND_COUNT && strcmp(word, fault_kind_names[kind]) != 0)
			kind++;
		if (kind == SYS_KIND_COUNT)
			return false;
		*kinds |= 1U << kind;
	}
	return true;
}

static bool parse_option(struct fault_plan *plan, char *value)
{
	const char *key = strsep(&value, "=");
	char *end;

	if (!value)
		return false;
	if (strcmp(key, "kinds") == 0)
		return parse_kinds(value, &plan->kinds);
	if (strcmp(key, "path") == 0)
		return snprintf(plan->pattern, sizeof(plan->pattern), "%s", value) < (int)sizeof(plan->pattern);

	int64_t number = strtoll(value, &end, 10);
	if (strcmp(key, "at") == 0)
		plan->first = plan->last = number;
	else if (strcmp(key, "from") == 0)
		plan->first = number;
	else if (strcmp(key, "also") == 0)
		plan->also_kill = (pid_t)number;
	else if (strcmp(key, "ms") == 0)
		plan->argument = number * MILLISECOND;
	else
		return false;
	return *end == '\0' && number > 0;
}

static bool arm(struct fault_plan *plan, const struct action *action, char **options)
{
	plan->action = FAULT_NONE;
	*plan = (struct fault_plan){.argument = action->argument, .kinds = UINT32_MAX, .first = 1, .last = UINT64_MAX};
	for (; *options; options++)
		if (!parse_option(plan, *options))
			return false;
	plan->action = action->action;
	return true;
}

static int run(struct fault_plan *plan, const char *verb, char **options)
{
	if (strcmp(verb, "off") == 0) {
		plan->action = FAULT_NONE;
		return 0;
	}
	if (strcmp(verb, "fired") == 0)
		return !plan->fired || puts(plan->fired_at) < 0;
	if (strcmp(verb, "count") == 0)
		return printf("%" PRIu64 "\n", (uint64_t)plan->counted) < 0;
	for (size_t i = 0; i < ARRAY_SIZE(actions); i++)
		if (strcmp(verb, actions[i].name) == 0 && arm(plan, &actions[i], options))
			return 0;
	fputs(usage, stderr);
	return 2;
}

int main(int argc, char **argv)
{
	const char *file = getenv("KEIGOFS_FAULTS");

	if (argc < 2 || !file) {
		fputs(usage, stderr);
		return 2;
	}
	struct fault_plan *plan = fault_plan_map(file);
	if (!plan) {
		perror(file);
		return 2;
	}
	return run(plan, argv[1], argv + 2);
}
