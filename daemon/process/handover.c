#include "daemon/process/handover.h"

#include <assert.h>
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#define HANDOVER_SIZE (2 * MIB) /* with room for the fields of later releases */

static_assert(sizeof(struct handover) <= HANDOVER_SIZE, "the handover has outgrown its memory");
static_assert(offsetof(struct handover, texts) == 8632 && sizeof(struct config_text) == 262152 &&
		      sizeof(struct failures) == 524296,
	      "the layout has changed: restore it, or raise HANDOVER_VERSION");

static struct handover *map(int fd, struct error *error)
{
	void *memory = mmap(NULL, HANDOVER_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	if (memory != MAP_FAILED)
		return memory;
	error_set(error, -errno, "cannot map the supervisor's memory: %m");
	return NULL;
}

struct handover *handover_create(int *fd, struct error *error)
{
	*fd = memfd_create("keigofs-handover", MFD_CLOEXEC);
	if (*fd < 0 || ftruncate(*fd, HANDOVER_SIZE) < 0) {
		error_set(error, -errno, "cannot create the supervisor's memory: %m");
		return NULL;
	}
	struct handover *handover = map(*fd, error);
	if (handover)
		handover->version = HANDOVER_VERSION;
	return handover;
}

struct handover *handover_adopt(int fd, struct error *error)
{
	uint32_t version = 0;

	if (pread(fd, &version, sizeof(version), 0) == sizeof(version) && version == HANDOVER_VERSION)
		return map(fd, error);
	error_set(error, -EPROTO,
		  "release %s cannot take over this mount (handover version %u, not %d); unmount and mount again",
		  KEIGOFS_VERSION, version, HANDOVER_VERSION);
	return NULL;
}

int handover_config(const struct handover *handover, unsigned index, struct config **config, struct error *error)
{
	const struct config_text *text = &handover->texts[index];
	int result = config_parse(*handover->file ? handover->file : NULL, text->bytes, text->length, config, error);

	if (result < 0)
		return result;
	(*config)->ignore_unmounted = handover->ignore_unmounted;
	if (!handover->accept_loss)
		return 0;
	(*config)->accept_loss = true;
	for (unsigned i = 0; i < (*config)->tier_count; i++)
		(*config)->tiers[i].accept_loss = true;
	return 0;
}

union rights {
	struct cmsghdr header;
	char room[CMSG_SPACE(sizeof(int))];
};

void message_send(int channel, enum message message, int fd)
{
	uint8_t byte = message;
	union rights rights = {.room = {0}};
	struct msghdr packet = {.msg_iov = &(struct iovec){&byte, 1}, .msg_iovlen = 1};

	if (fd >= 0) {
		rights.header = (struct cmsghdr){
			.cmsg_len = CMSG_LEN(sizeof(fd)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
		memcpy(rights.room + CMSG_LEN(0), &fd, sizeof(fd));
		packet.msg_control = &rights;
		packet.msg_controllen = sizeof(rights);
	}
	TEMP_FAILURE_RETRY(sendmsg(channel, &packet, MSG_NOSIGNAL));
}

enum message message_receive(int channel, int *fd)
{
	uint8_t byte;
	union rights rights;
	struct msghdr packet = {
		.msg_iov = &(struct iovec){&byte, 1},
		.msg_iovlen = 1,
		.msg_control = &rights,
		.msg_controllen = sizeof(rights),
	};

	*fd = -1;
	if (TEMP_FAILURE_RETRY(recvmsg(channel, &packet, MSG_CMSG_CLOEXEC)) != 1)
		return MESSAGE_NONE;
	if (packet.msg_controllen >= CMSG_LEN(sizeof(*fd)) && rights.header.cmsg_type == SCM_RIGHTS)
		memcpy(fd, rights.room + CMSG_LEN(0), sizeof(*fd));
	return byte;
}
