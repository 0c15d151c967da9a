/* hoard: makes more and more of one thing in a directory, and prints how many it got and why no more. */
#include "common/direct.h"
#include "common/util.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/xattr.h>
#include <unistd.h>

static const char *numbered(const char *prefix, unsigned long number)
{
	static char name[64];

	snprintf(name, sizeof(name), "%s%lu", prefix, number);
	return name;
}

static int make_file(const char *name)
{
	return mknod(name, S_IFREG | 0644, 0) < 0 && errno != EEXIST ? -1 : 0;
}

static int add_name(unsigned long number)
{
	enum { NAMES_EACH = 16 };
	char first[64];

	snprintf(first, sizeof(first), "%s", numbered("name", number - number % NAMES_EACH));
	return number % NAMES_EACH ? link(first, numbered("name", number)) : make_file(first);
}

static int add_link(unsigned long number)
{
	return number ? link("link0", numbered("link", number)) : make_file("link0");
}

static int add_open(UNUSED unsigned long number)
{
	return open("opened", O_RDONLY | O_CREAT, 0644);
}

static int add_writer(unsigned long number)
{
	return open(numbered("written", number / 1024), O_WRONLY | O_CREAT, 0644);
}

static int add_xattr(unsigned long number)
{
	return make_file("marked") ?: setxattr("marked", numbered("user.", number), "", 0, 0);
}

static int add_large_xattr(unsigned long number)
{
	static const char value[64 * KIB];
	const char *name = numbered("marked", number);

	return make_file(name) ?: setxattr(name, "user.large", value, sizeof(value), 0);
}

static sem_t tagged;
static int tag_error;

static void *tag_and_stay(void *directory)
{
	tag_error = ioctl(*(int *)directory, KEIGO_IOC_SET_CONTEXT, &(struct keigo_ioc_context){"flush"}) ? errno : 0;
	sem_post(&tagged);
	pause();
	return NULL;
}

static int add_tag(unsigned long number)
{
	static int directory;
	pthread_t thread;

	if (!number && ((directory = open(".", O_RDONLY)) < 0 || sem_init(&tagged, 0, 0) < 0))
		return -1;
	if (thread_start(&thread, "tagged", tag_and_stay, &directory) < 0)
		errx(1, "cannot start a thread");
	pthread_detach(thread);
	sem_wait(&tagged);
	errno = tag_error;
	return errno ? -1 : 0;
}

/* The descriptors that come with a message are dropped. */
static int connect_direct(struct direct_greeting *greeting)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int channel = socket(AF_UNIX, SOCK_SEQPACKET, 0);

	if (getxattr(".", KEIGO_XATTR_DIRECT, address.sun_path, sizeof(address.sun_path) - 1) < 0 ||
	    connect(channel, (struct sockaddr *)&address, sizeof(address)) < 0)
		return -1;
	errno = ECONNREFUSED;
	return recv(channel, greeting, sizeof(*greeting), 0) > 0 ? channel : -1;
}

static int add_connection(UNUSED unsigned long number)
{
	return connect_direct(&(struct direct_greeting){0});
}

/* A connection that takes a high slot, for the table 000001.sst. */
static int add_slots(UNUSED unsigned long number)
{
	struct direct_greeting greeting;
	int table = open("000001.sst", O_RDONLY);

	if (table < 0 || connect_direct(&greeting) < 0)
		return -1;
	return ioctl(table, DIRECT_IOC_READ, &(struct direct_request){greeting.token, .slot = DIRECT_SLOTS / 4 - 1});
}

static const struct {
	const char *name;
	int (*add)(unsigned long number);
} kinds[] = {
	{"names", add_name},   {"links", add_link},
	{"opens", add_open},   {"writers", add_writer},
	{"xattrs", add_xattr}, {"large-xattrs", add_large_xattr},
	{"tags", add_tag},     {"connections", add_connection},
	{"slots", add_slots},
};

int main(int argc, char **argv)
{
	struct rlimit limit;

	getrlimit(RLIMIT_NOFILE, &limit);
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
	for (size_t i = 0; argc == 4 && i < ARRAY_SIZE(kinds); i++) {
		unsigned long got = 0, most = strtoul(argv[3], NULL, 10);

		if (strcmp(argv[1], kinds[i].name) != 0)
			continue;
		if (chdir(argv[2]) < 0)
			err(1, "%s", argv[2]);
		while (got < most && kinds[i].add(got) >= 0)
			got++;
		printf("%lu %s\n", got, got < most ? strerrorname_np(errno) : "granted");
		return 0;
	}
	errx(2, "usage: hoard names|links|opens|writers|xattrs|large-xattrs|tags|connections|slots DIRECTORY MOST");
}
