#include "daemon/clients/peer.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <unistd.h>

/* The seals keep a client from cutting the memory short under the daemon. */
static int create_memory(struct peer *peer)
{
	peer->memory_fd = memfd_create("keigofs-direct", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (peer->memory_fd < 0 || ftruncate(peer->memory_fd, sizeof(*peer->memory)) < 0 ||
	    fcntl(peer->memory_fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) < 0)
		return -errno;
	void *memory = mmap(NULL, sizeof(*peer->memory), PROT_READ | PROT_WRITE, MAP_SHARED, peer->memory_fd, 0);
	if (memory == MAP_FAILED)
		return -errno;
	peer->memory = memory;
	return 0;
}

/* Both sockets carry messages one way only. A client could otherwise send a descriptor of the mount, and the daemon
 * would end up closing a file on itself. */
static int create_wakeup(struct peer *peer)
{
	int pair[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
		return -errno;
	peer->wakeup = pair[0];
	peer->far_wakeup = pair[1];
	return shutdown(peer->wakeup, SHUT_RD) < 0 || shutdown(peer->socket, SHUT_RD) < 0 ? -errno : 0;
}

int peer_open(struct peer *peer, int socket)
{
	struct ucred credentials;
	socklen_t size = sizeof(credentials);

	*peer = (struct peer){.socket = socket, .wakeup = -1, .memory_fd = -1, .far_wakeup = -1};
	if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
		return -errno;
	peer->process = credentials.pid;
	peer->user = credentials.uid;
	if (getrandom(&peer->token, sizeof(peer->token), 0) < 0)
		return -errno;
	int result = create_wakeup(peer);
	return result < 0 ? result : create_memory(peer);
}

static void close_and_forget(int *fd)
{
	cleanup_close(fd);
	*fd = -1;
}

void peer_close(struct peer *peer)
{
	if (peer->memory)
		munmap(peer->memory, sizeof(*peer->memory));
	close_and_forget(&peer->wakeup);
	close_and_forget(&peer->socket);
	close_and_forget(&peer->memory_fd);
	close_and_forget(&peer->far_wakeup);
}

static int send_with_fds(int socket, void *data, size_t size, const int *fds, unsigned count)
{
	alignas(struct cmsghdr) char control[CMSG_SPACE(DIRECT_MAX_FDS * sizeof(int))] = {0};
	struct iovec vector = {data, size};
	struct msghdr message = {
		.msg_iov = &vector,
		.msg_iovlen = 1,
		.msg_control = control,
		.msg_controllen = CMSG_SPACE(count * sizeof(int)),
	};
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);

	header->cmsg_level = SOL_SOCKET;
	header->cmsg_type = SCM_RIGHTS;
	header->cmsg_len = CMSG_LEN(count * sizeof(int));
	memcpy(CMSG_DATA(header), fds, count * sizeof(int));
	return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -errno : 0;
}

int peer_greet(struct peer *peer)
{
	struct direct_greeting greeting = {.version = DIRECT_VERSION, .token = peer->token};
	int fds[] = {peer->memory_fd, peer->far_wakeup};
	int result = send_with_fds(peer->socket, &greeting, sizeof(greeting), fds, ARRAY_SIZE(fds));

	close_and_forget(&peer->memory_fd);
	close_and_forget(&peer->far_wakeup);
	return result;
}

int peer_send(struct peer *peer, const int *fds, unsigned count)
{
	char nothing = 0;
	int unread = 0;

	if (ioctl(peer->socket, SIOCOUTQ, &unread) == 0 && unread > 0)
		return -EAGAIN;
	return send_with_fds(peer->socket, &nothing, sizeof(nothing), fds, count);
}

void peer_ring(struct peer *peer)
{
	/* If the socket is full, a wake-up is pending already. */
	send(peer->wakeup, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}
