#include "ctl/curves.h"

#include "ctl/terminal.h"

enum { BAR_WIDTH = 16 };

static double curve_top(const struct curve *curve)
{
	double top = 1;

	for (unsigned i = 0; i < curve->count; i++)
		top = MAX(top, curve->points[i].high);
	return top;
}

/* The shaded end of the bar reaches to the best pass. */
static void print_point(const struct curve *curve, unsigned index)
{
	const struct curve_point *point = &curve->points[index];
	double top = curve_top(curve);

	printf("  %s %5s/s %5s",
	       show_bar(BAR_WIDTH, point->bandwidth / top, (point->high - point->bandwidth) / top, true).text,
	       show_bytes(point->bandwidth).text, show_duration(point->latency).text);
}

static void print_tier(const struct tier_profile *tier)
{
	printf("# %s%s%s: measured through %s; a synced write takes %s\n", style_on(STYLE_BOLD), tier->name,
	       style_on(STYLE_PLAIN), show_text(tier->method).text, show_duration(tier->sync_latency).text);
	printf("# %s%7s  %-30s  %s%s\n", style_on(STYLE_DIM), "threads", "random reads of 4 KiB",
	       "sequential writes of 256 KiB", style_on(STYLE_PLAIN));
	for (unsigned i = 0; i < MIN(tier->reads.count, tier->writes.count); i++) {
		printf("# %7u", tier->writes.points[i].threads);
		print_point(&tier->reads, i);
		print_point(&tier->writes, i);
		puts(i == curve_knee(&tier->writes) ? " < knee" : "");
	}
	puts("#");
}

static void print_level(const char *name, double writers, double sum, double total, uint64_t bytes, const char *tier)
{
	printf("# %7s  %7.2f  %s %5.2f  %5s%s%s\n", name, writers, show_bar(BAR_WIDTH, sum / total, 0, true).text, sum,
	       show_bytes((double)bytes).text, *tier ? "  on " : "", tier);
}

static void print_workload(const struct workload_profile *workload, const struct plan *plan, const char *fast)
{
	double sum = workload->wal_writers, total = sum + 1e-9;

	for (unsigned i = 0; i < workload->level_count; i++)
		total += workload->levels[i].writers;
	printf("# From %s\n", show_text(workload->source).text);
	printf("# %s%7s  %7s  %-22s  %5s%s\n", style_on(STYLE_DIM), "level", "writers", "summed from the top", "size",
	       style_on(STYLE_PLAIN));
	print_level("WAL", sum, sum, total, workload->wal_bytes, fast);
	for (unsigned i = 0; i < workload->level_count; i++) {
		const struct level_profile *level = &workload->levels[i];
		char name[8];

		snprintf(name, sizeof(name), "L%u", level->level);
		sum += level->writers;
		print_level(name, level->writers, sum, total, level->bytes,
			    i < plan->top || plan->limit == LIMIT_NO_CHOICE ? fast : "");
	}
}

void curves_print(const struct profile *profile, const struct plan *plan)
{
	for (unsigned i = 0; i < profile->tier_count; i++)
		print_tier(&profile->tiers[i]);
	print_workload(&profile->workload, plan, profile->tiers[plan->fast].name);
	putchar('\n');
}
