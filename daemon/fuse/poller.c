#include "daemon/fuse/poller.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <string.h>
#include <unistd.h>

#define LOAD_PERIOD (2 * MILLISECOND) /* between reads of /proc/loadavg */

enum { MAX_MISSES = 6, LONGEST_BACKLOG = 8 };

void poller_init(struct poller *poller)
{
	cpu_set_t allowed;

	*poller = (struct poller){
		.processors = sched_getaffinity(0, sizeof(allowed), &allowed) == 0 ? CPU_COUNT(&allowed) : 1,
		.load_fd = open("/proc/loadavg", O_RDONLY | O_CLOEXEC),
	};
}

void poller_release(struct poller *poller)
{
	cleanup_close(&poller->load_fd);
}

/* The fourth field of /proc/loadavg counts the threads that want a processor right now, this one included. */
static long runnable_threads(struct poller *poller, int64_t now)
{
	char text[128] = "";

	if (now - poller->load_time < LOAD_PERIOD)
		return poller->runnable;
	char *field = pread(poller->load_fd, text, sizeof(text) - 1, 0) > 0 ? strchr(text, '/') : NULL;
	while (field && field > text && field[-1] != ' ')
		field--;
	poller->load_time = now;
	poller->runnable = field ? strtol(field, NULL, 10) : poller->processors + 1;
	return poller->runnable;
}

static bool has_request(int fd)
{
	return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0) != 0;
}

/* Polls until a request comes or `deadline`. After a poll in vain the next ones are skipped, with exponential back-off.
 */
static void spin(struct poller *poller, int fd, int64_t deadline)
{
	bool found = has_request(fd);

	poller->backlog = found ? poller->backlog + 1 : 0;
	while (!found && clock_now() <= deadline)
		found = has_request(fd);
	poller->misses = found ? 0 : MIN(poller->misses + 1, MAX_MISSES);
	poller->skip = (1U << poller->misses) / 2;
}

bool poller_await(struct poller *poller, int fd, int64_t duration)
{
	if (poller->processors < 2 || atomic_exchange(&poller->taken, true))
		return false;
	int64_t now = clock_now();
	if (poller->skip)
		poller->skip--;
	else if (runnable_threads(poller, now) <= poller->processors)
		spin(poller, fd, now + duration);
	bool needs_help = poller->backlog >= LONGEST_BACKLOG && poller->runnable < poller->processors;
	if (needs_help)
		poller->backlog = 0;
	poller->taken = false;
	return needs_help;
}
