/* Steps of a faulty client, which speaks common/direct.h itself to the mount of its file. */
#include "tests/tools/direct/steps.h"

#include "common/direct.h"
#include "common/wal_page.h"
#include "tests/tools/tool.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/xattr.h>
#include <unistd.h>

static int channel, memory_fd, granted[DIRECT_MAX_FDS], granted_count;
static struct direct_greeting greeting;
static struct direct_request reply;

static int receive(void *data, size_t size, int fds[DIRECT_MAX_FDS])
{
	alignas(struct cmsghdr) char control[CMSG_SPACE(DIRECT_MAX_FDS * sizeof(int))];
	struct iovec vector = {data, size};
	struct msghdr message = {
		.msg_iov = &vector, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof(control)};

	REQUIRE(recvmsg(channel, &message, 0) == (ssize_t)size);
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);
	REQUIRE(header);
	memcpy(fds, CMSG_DATA(header), header->cmsg_len - CMSG_LEN(0));
	return (int)((header->cmsg_len - CMSG_LEN(0)) / sizeof(int));
}

static void do_connect(UNUSED struct state *state, const char *mountpoint)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int fds[DIRECT_MAX_FDS];

	REQUIRE(getxattr(mountpoint, KEIGO_XATTR_DIRECT, address.sun_path, sizeof(address.sun_path) - 1) > 0);
	channel = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
	REQUIRE(connect(channel, (struct sockaddr *)&address, sizeof(address)) == 0);
	REQUIRE(receive(&greeting, sizeof(greeting), fds) == 2);
	memory_fd = fds[0];
	REQUIRE(ftruncate(memory_fd, 0) < 0);
	REQUIRE(send(channel, "x", 1, MSG_NOSIGNAL) < 0 && send(fds[1], "x", 1, MSG_NOSIGNAL) < 0);
}

static int ask(const struct state *state, unsigned command, struct direct_request request)
{
	reply = request;
	return ioctl(state->fd, command, &reply) < 0 ? errno : 0;
}

static unsigned command_for(const char *what)
{
	return strcmp(what, "wal") == 0 ? DIRECT_IOC_ATTACH : DIRECT_IOC_READ;
}

static void obtain(struct state *state, const char *what)
{
	struct direct_request request = {.token = greeting.token};
	char nothing;

	for (int tries = 0; ask(state, command_for(what), request); tries++) {
		REQUIRE(errno == EBUSY && tries < 10000);
		clock_sleep(MILLISECOND);
	}
	granted_count = receive(&nothing, 1, granted);
}

static void be_refused(struct state *state, const char *what)
{
	REQUIRE(ask(state, command_for(what), (struct direct_request){.token = greeting.token}) != 0);
	REQUIRE(strcmp(what, "wal") != 0 || ask(state, DIRECT_IOC_GROW, (struct direct_request){.offset = MIB}) != 0);
	REQUIRE(recv(channel, &(char){0}, 1, MSG_DONTWAIT) < 0);
}

/* Its place among the descriptors of the last grant, or -1. */
static int sketch_place(void)
{
	return reply.flags & DIRECT_HAS_INDEX ? 2 : -1;
}

/* The cache's counts are the one thing that a reader may write. */
static void check_read_only(UNUSED struct state *state, UNUSED const char *value)
{
	for (int i = 0; i < granted_count; i++) {
		REQUIRE(ftruncate(granted[i], 0) < 0);
		if (i == sketch_place())
			continue;
		REQUIRE(pwrite(granted[i], "x", 1, 0) < 0);
		REQUIRE(mmap(NULL, 1, PROT_WRITE, MAP_SHARED, granted[i], 0) == MAP_FAILED);
	}
}

static void ask_nonsense(struct state *state, UNUSED const char *value)
{
	struct direct_request good = {.token = greeting.token, .slot = 1};

	REQUIRE(ask(state, DIRECT_IOC_READ, (struct direct_request){.token = greeting.token + 1}) == ESRCH);
	REQUIRE(ask(state, DIRECT_IOC_READ, (struct direct_request){.token = good.token, .slot = DIRECT_SLOTS}) ==
		EINVAL);
	REQUIRE(ask(state, DIRECT_IOC_GROW, (struct direct_request){.offset = UINT64_MAX}) == EFBIG);
	REQUIRE(ask(state, _IOWR(KEIGO_IOC_TYPE, 0x7f, struct direct_request), good) == ENOTTY);
	REQUIRE(ask(state, _IOWR(KEIGO_IOC_TYPE, 0x50, char), good) == ENOTTY);
	/* Descriptors that are never collected do not pile up. */
	REQUIRE(ask(state, DIRECT_IOC_READ, good) == 0);
	REQUIRE(ask(state, DIRECT_IOC_READ, good) == EAGAIN);
}

static void scribble_on(int fd, uint64_t seed)
{
	struct stat status;

	REQUIRE(fstat(fd, &status) == 0);
	size_t size = MIN((uint64_t)status.st_size, 256 * KIB);
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	REQUIRE(memory != MAP_FAILED);
	random_fill(seed, memory, size);
	munmap(memory, size);
}

static void scribble(UNUSED struct state *state, const char *seed)
{
	scribble_on(memory_fd, number(seed));
	if (reply.flags & DIRECT_HAS_PAGE)
		scribble_on(granted[1], number(seed));
	if (sketch_place() >= 0)
		scribble_on(granted[sketch_place()], number(seed));
}

const struct step rogue_steps[] = {
	{"connect", do_connect, "MOUNTPOINT: as a client that never answers the wake-up socket"},
	{"obtain", obtain, "table or wal: a grant"},
	{"refused", be_refused, "table or wal: no grant"},
	{"read-only", check_read_only, "nothing in the grant can be written or cut"},
	{"nonsense", ask_nonsense, "bad requests are refused"},
	{"scribble", scribble, "SEED: garbage into all shared memory"},
	{0},
};
