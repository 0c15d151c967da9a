/* Makes calls of the S3 client, one for each line of its input, and prints their results. */
#include "tiers/s3/address.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const char usage[] =
	"usage: s3-call [-e ENDPOINT] [-r REGION] [-c CLASS] [-p PATIENCE-SECONDS] URL [CALL]\n"
	"Without a CALL, reads one from each line. SIGUSR1 cancels. A failure prints ERRNO: MESSAGE.\n"
	"  put KEY TEXT [absent|TAG] | get KEY | read KEY OFFSET SIZE | upload KEY FILE [CHECKSUM]\n"
	"  delete KEY | list [START] | abort [START] | counters | url KEY (which sends nothing)";

static struct s3_options options;
static struct s3 *s3;
static atomic_bool cancel;

static void on_signal(UNUSED int number)
{
	cancel = true;
}

static int call_put(char **words, struct s3_call *call)
{
	const char *condition = words[2] && strcmp(words[2], "absent") == 0 ? S3_IF_ABSENT : words[2];
	struct s3_object object;
	int result = s3_put(s3, words[0], words[1], strlen(words[1]), condition, &object, call);

	if (result == 0)
		puts(object.tag);
	return result;
}

static int call_get(char **words, struct s3_call *call)
{
	struct s3_object object;
	char text[1024];
	int result = s3_get(s3, words[0], text, sizeof(text), &object, call);

	if (result == 0)
		printf("%.*s\n", (int)object.size, text);
	return result;
}

static int print_object(UNUSED void *context, const char *key, const struct s3_object *object)
{
	printf("%s %" PRIu64 " %s %" PRId64 "\n", key, object->size, object->tag, object->modified);
	return 0;
}

static int call_read(char **words, struct s3_call *call)
{
	size_t size = strtoull(words[2], NULL, 10);
	AUTO_FREE char *bytes = malloc(size);
	int result = bytes ? s3_read(s3, words[0], bytes, size, strtoull(words[1], NULL, 10), call) : -ENOMEM;

	if (result == 0)
		fwrite(bytes, 1, size, stdout);
	return result;
}

static int call_upload(char **words, struct s3_call *call)
{
	AUTO_CLOSE int fd = open(words[1], O_RDONLY);
	struct s3_upload upload = {.fd = fd, .has_checksum = words[2]};
	struct stat status;
	int result;

	if (fd < 0 || fstat(fd, &status) < 0)
		err(2, "%s", words[1]);
	upload.size = status.st_size;
	upload.checksum = words[2] ? strtoull(words[2], NULL, 16) : 0;
	result = s3_upload(s3, words[0], &upload, call);
	if (result == 0)
		printf("%016" PRIx64 "\n", upload.checksum);
	return result;
}

static int call_delete(char **words, struct s3_call *call)
{
	return s3_delete(s3, words[0], call);
}

static int call_list(char **words, struct s3_call *call)
{
	return s3_list(s3, words[0] ?: "", print_object, NULL, call);
}

static int call_abort(char **words, struct s3_call *call)
{
	int result = s3_abort_uploads(s3, words[0] ?: "", call);

	if (result >= 0)
		printf("%d\n", result);
	return MIN(result, 0);
}

static int call_counters(UNUSED char **words, UNUSED struct s3_call *call)
{
	struct s3_counters counters;
	const uint64_t *requests = counters.requests;

	s3_counters(s3, &counters);
	printf("get=%" PRIu64 " head=%" PRIu64 " put=%" PRIu64 " list=%" PRIu64 " delete=%" PRIu64 " sent=%" PRIu64
	       " retries=%" PRIu64 " hedges=%" PRIu64 " failing=%d\n",
	       requests[S3_GET], requests[S3_HEAD], requests[S3_PUT], requests[S3_LIST], requests[S3_DELETE],
	       counters.bytes_sent, counters.retries, counters.hedges, counters.failing_since != 0);
	return 0;
}

static int call_url(char **words, struct s3_call *call)
{
	struct s3_address address;
	int result = address_resolve(&address, &options, &call->error);
	AUTO_FREE char *url =
		result ? NULL : address_url(&address, words[0], (struct s3_parameter[S3_MOST_PARAMETERS]){0});

	if (url)
		printf("%s %s\n", url, address.region);
	return result;
}

static const struct {
	const char *name;
	int operands;
	int (*run)(char **words, struct s3_call *call);
} calls[] = {
	{"put", 2, call_put},	    {"get", 1, call_get},	    {"read", 3, call_read},
	{"upload", 2, call_upload}, {"delete", 1, call_delete},	    {"list", 0, call_list},
	{"abort", 0, call_abort},   {"counters", 0, call_counters}, {"url", 1, call_url},
};

static bool report(int result, const struct error *error)
{
	if (result < 0)
		fprintf(stderr, "%s: %s\n", strerrorname_np(-result), error->text);
	fflush(stdout);
	return result == 0;
}

/* `words` ends with NULL. */
static bool run(char **words, int count, int64_t patience)
{
	struct s3_call call = {.patience = patience, .cancel = &cancel};

	for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
		if (count > calls[i].operands && strcmp(words[0], calls[i].name) == 0)
			return report(calls[i].run(words + 1, &call), &call.error);
	errx(2, "%s", usage);
}

static bool run_lines(int64_t patience)
{
	bool all_passed = true;
	char line[4096];

	while (fgets(line, sizeof(line), stdin)) {
		char *words[6] = {0}, *rest = NULL;
		int count = 0;

		while (count < 5 && (words[count] = strtok_r(count ? NULL : line, " \n", &rest)))
			count++;
		all_passed &= run(words, count, patience);
	}
	return all_passed;
}

int main(int argc, char **argv)
{
	int64_t patience = 120 * SECOND;
	struct error error;
	bool passed;

	for (int option; (option = getopt(argc, argv, "+e:r:c:p:")) != -1;) {
		if (option == 'e')
			options.endpoint = optarg;
		else if (option == 'r')
			options.region = optarg;
		else if (option == 'c')
			options.storage_class = optarg;
		else if (option == 'p')
			patience = strtoll(optarg, NULL, 10) * SECOND;
		else
			errx(2, "%s", usage);
	}
	if (optind == argc)
		errx(2, "%s", usage);
	options.url = argv[optind++];
	sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART}, NULL);
	if (!report(s3_open(&options, &s3, &error), &error))
		return 1;
	passed = optind < argc ? run(argv + optind, argc - optind, patience) : run_lines(patience);
	s3_close(s3);
	return !passed;
}
