/* Gives another program's windows the same figures as the YCSB driver's. */
#include "tests/bench/ycsb/meter.h"

#include <err.h>
#include <stdio.h>

static const char usage[] = "Usage: meter [OPTION]...\n"
			    "Reads a line of JSON at the end of each phase, and prints it with what the phase cost.\n"
			    "\n" METER_USAGE;

int main(int argc, char **argv)
{
	static const struct option options[] = {METER_OPTIONS, {0}};
	struct meter meter = {0};
	char line[1024];

	for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;)
		if (!meter_option_apply(&meter, option, optarg)) {
			fputs(usage, stderr);
			return 2;
		}
	meter_start(&meter);
	while (fgets(line, sizeof(line), stdin)) {
		json_auto_t *phase = json_loads(line, 0, NULL);

		if (!json_is_object(phase))
			errx(1, "this is no JSON object: %s", line);
		meter_report(&meter, phase);
		if (json_dumpf(phase, stdout, JSON_COMPACT | JSON_REAL_PRECISION(9)) < 0 || puts("") < 0 ||
		    fflush(stdout))
			err(1, "standard output");
	}
	meter_stop(&meter);
	return 0;
}
