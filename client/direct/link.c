#include "client/direct/link.h"

#include "client/direct/descriptor.h"
#include "client/direct/dial.h"
#include "client/direct/helper.h"
#include "client/direct/notice.h"
#include "client/mount.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>

/* Two of every 64 slots are reserved for WALs. A user's quota goes by the highest slot used, so a WAL can then still
 * find a free slot when tables have reached the quota. */
static const uint64_t WAL_SLOTS = UINT64_C(0x0000000100000001);

static pthread_mutex_t connecting = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t list_lock = PTHREAD_MUTEX_INITIALIZER; /* taken last, and never held across a call */
static struct link *list[MAX_LINKS];

void *map_shared(int fd, size_t size, int protection, int more_flags)
{
	void *mapping = mmap(NULL, size, protection, MAP_SHARED | more_flags, fd, 0);

	if (mapping == MAP_FAILED)
		return NULL;
	madvise(mapping, size, MADV_DONTFORK);
	return mapping;
}

void unmap(void *mapping, size_t size)
{
	if (mapping)
		munmap(mapping, size);
}

/* Returns the number of descriptors that came with a message of `size` bytes, or a negative errno. */
static int receive(int socket, void *data, size_t size, int flags, int fds[DIRECT_MAX_FDS])
{
	alignas(struct cmsghdr) char control[CMSG_SPACE(DIRECT_MAX_FDS * sizeof(int))];
	struct iovec vector = {data, size};
	struct msghdr message = {
		.msg_iov = &vector, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof(control)};
	ssize_t received;
	int count = 0;

	do
		received = recvmsg(socket, &message, flags | MSG_CMSG_CLOEXEC);
	while (received < 0 && errno == EINTR);
	if (received < 0)
		return -errno;
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);
	if (header && header->cmsg_level == SOL_SOCKET && header->cmsg_type == SCM_RIGHTS) {
		count = (int)((header->cmsg_len - CMSG_LEN(0)) / sizeof(int));
		memcpy(fds, CMSG_DATA(header), count * sizeof(int));
	}
	if ((size_t)received == size && !(message.msg_flags & (MSG_TRUNC | MSG_CTRUNC)))
		return count;
	while (count)
		descriptor_close(fds[--count]);
	return -EPROTO;
}

static bool take_greeting(struct link *link)
{
	struct direct_greeting greeting;
	int fds[DIRECT_MAX_FDS] = {0};
	int count = receive(link->socket, &greeting, sizeof(greeting), 0, fds);

	if (count == 2 && greeting.version == DIRECT_VERSION) {
		link->token = greeting.token;
		link->memory = map_shared(fds[0], sizeof(*link->memory), PROT_READ | PROT_WRITE, 0);
		link->wakeup = descriptor_keep(fds[--count]);
	}
	while (count > 0)
		descriptor_close(fds[--count]);
	return link->memory && link->wakeup >= 0;
}

/* Takes ownership of `socket`. A negative one is an errno, and is returned. */
static int link_create(dev_t mount, int socket, struct link **created)
{
	if (socket < 0)
		return socket;
	struct link *link = allocate_aligned(alignof(struct link), sizeof(*link));
	if (!link) {
		descriptor_close(socket);
		return -ENOMEM;
	}
	*link = (struct link){
		.mount = mount, .socket = socket, .wakeup = -1, .references = 1, .asking = PTHREAD_MUTEX_INITIALIZER};
	if (!take_greeting(link)) {
		link_unref(link);
		return -EPROTO;
	}
	*created = link;
	return 0;
}

void link_unref(struct link *link)
{
	if (!link || atomic_fetch_sub(&link->references, 1) != 1)
		return;
	unmap(link->memory, sizeof(*link->memory));
	descriptor_close(link->socket);
	descriptor_close(link->wakeup);
	free(link);
}

struct link *link_find(dev_t mount)
{
	LOCKED(&list_lock);
	for (unsigned i = 0; i < MAX_LINKS; i++) {
		if (list[i] && list[i]->mount == mount) {
			list[i]->references++;
			return list[i];
		}
	}
	return NULL;
}

unsigned links_list(struct link *links[MAX_LINKS])
{
	unsigned count = 0;

	LOCKED(&list_lock);
	for (unsigned i = 0; i < MAX_LINKS; i++) {
		if (list[i]) {
			list[i]->references++;
			links[count++] = list[i];
		}
	}
	return count;
}

/* The list has a reference to each link on it. */
static bool replace_in_list(struct link *from, struct link *to)
{
	LOCKED(&list_lock);
	for (unsigned i = 0; i < MAX_LINKS; i++) {
		if (list[i] == from) {
			list[i] = to;
			if (to)
				to->references++;
			return true;
		}
	}
	return false;
}

void link_break(struct link *link)
{
	link->broken = true;
	if (replace_in_list(link, NULL))
		link->references--; /* never the last: the caller has one */
	helper_wake();
}

struct link *link_obtain(dev_t mount, int fd)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	struct link *link = link_find(mount);

	if (link || !mount_socket(fd, address.sun_path, sizeof(address.sun_path)))
		return link;
	LOCKED(&connecting);
	link = link_find(mount);
	if (link || !helper_start())
		return link;
	int socket = dial(&address);
	int result = link_create(mount, socket < 0 ? dial_in_reverse(fd) : socket, &link);
	notice_give(mount, fd, result);
	if (link && !replace_in_list(NULL, link)) {
		link_unref(link);
		return NULL;
	}
	helper_wake();
	return link;
}

static bool take_slot(struct link *link, uint64_t barred, uint32_t *slot)
{
	for (uint32_t i = 0; i < ARRAY_SIZE(link->taken_slots); i++) {
		for (uint64_t taken = link->taken_slots[i]; (taken | barred) != UINT64_MAX;) {
			unsigned bit = __builtin_ctzll(~(taken | barred));

			if (atomic_compare_exchange_weak(&link->taken_slots[i], &taken, taken | UINT64_C(1) << bit)) {
				*slot = i * 64 + bit;
				return true;
			}
		}
	}
	return false;
}

void grant_ref_release(struct grant_ref *ref)
{
	ref->link->memory->in_use[ref->slot] = 0;
	ref->link->taken_slots[ref->slot / 64] &= ~(UINT64_C(1) << ref->slot % 64);
	link_unref(ref->link);
}

void grant_close(struct grant *grant)
{
	descriptor_close(grant->fd);
	descriptor_close(grant->page_fd);
	descriptor_close(grant->index_fd);
	descriptor_close(grant->sketch_fd);
	descriptor_close(grant->journal_fd);
}

static int unpack(const struct direct_request *reply, const int *fds, int count, struct grant *grant)
{
	bool has_page = reply->flags & DIRECT_HAS_PAGE, has_index = reply->flags & DIRECT_HAS_INDEX;
	bool has_journal = reply->flags & DIRECT_HAS_JOURNAL;

	if (count != 1 + has_page + 2 * has_index + has_journal)
		return -EPROTO;
	grant->stamp = reply->offset;
	grant->ref.generation = reply->generation;
	grant->size = reply->size;
	grant->flags = reply->flags;
	grant->fd = *fds++;
	grant->page_fd = has_page ? *fds++ : -1;
	grant->index_fd = has_index ? *fds++ : -1;
	grant->sketch_fd = has_index ? *fds++ : -1;
	grant->journal_fd = has_journal ? *fds : -1;
	return 0;
}

static int exchange(struct link *link, int fd, unsigned command, struct direct_request request, struct grant *grant)
{
	int fds[DIRECT_MAX_FDS] = {0};
	char nothing;

	request.token = link->token;
	request.slot = grant->ref.slot;
	LOCKED(&link->asking);
	int result = ioctl(fd, command, &request) < 0 ? -errno : 0;
	/* Receive even after a failure: a worker may have sent the descriptors and died before it answered. */
	int count = receive(link->socket, &nothing, sizeof(nothing), MSG_DONTWAIT, fds);
	if (result == 0)
		result = count < 0 ? count : unpack(&request, fds, count, grant);
	while (result < 0 && count > 0)
		descriptor_close(fds[--count]);
	return result;
}

int link_ask(dev_t mount, int fd, unsigned command, struct direct_request request, struct grant *grant)
{
	struct link *link = link_obtain(mount, fd);

	if (!link)
		return -ENOTCONN;
	grant->ref.link = link;
	if (!take_slot(link, command == DIRECT_IOC_ATTACH ? 0 : WAL_SLOTS, &grant->ref.slot)) {
		link_unref(link);
		return -ENFILE;
	}
	int result = exchange(link, fd, command, request, grant);
	if (result == -ESRCH) {
		link_break(link);
		result = -EAGAIN;
	}
	if (result < 0)
		grant_ref_release(&grant->ref);
	return result;
}

void links_reset(void)
{
	connecting = list_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	memset(list, 0, sizeof(list));
}
