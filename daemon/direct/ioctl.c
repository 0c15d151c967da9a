#include "daemon/direct/ioctl.h"

#include "daemon/direct/grant.h"
#include "daemon/host/procfs.h"
#include "daemon/io/waits.h"

#include <errno.h>

/* A grant as it goes to the client. */
struct grant_reply {
	int fds[DIRECT_MAX_FDS];
	unsigned count;
	uint64_t flags, size, stamp;
	bool has_source;
	struct read_source source;
};

static void pack(struct grant_reply *reply, int fd, enum direct_flags announced_by)
{
	if (fd < 0)
		return;
	reply->fds[reply->count++] = fd;
	reply->flags |= announced_by;
}

static int pack_table(struct volume *volume, struct handle *handle, struct grant_reply *reply)
{
	struct read_grant grant;
	int result = grant_read(volume, handle, &grant);

	if (result < 0)
		return result;
	reply->size = grant.size;
	reply->has_source = true;
	reply->source = grant.source;
	pack(reply, grant.fd, (grant.is_memory ? DIRECT_MAP : 0) | (grant.is_direct ? DIRECT_UNCACHED : 0));
	pack(reply, grant.shared.index_fd, DIRECT_HAS_INDEX | (grant.shared.drive ? DIRECT_BELOW : 0));
	pack(reply, grant.shared.sketch_fd, DIRECT_HAS_INDEX);
	reply->flags |= (grant.shared.has_next ? DIRECT_HAS_NEXT_CACHE : 0) |
			(volume_config(volume)->io_uring ? 0 : DIRECT_NO_URING);
	reply->stamp = grant.shared.stamp;
	return 0;
}

static int pack_wal(struct volume *volume, struct handle *handle, const struct caller *caller,
		    const struct direct_request *request, struct grant_reply *reply)
{
	struct wal_grant grant;
	int result = grant_wal(volume, handle, caller, request->offset, request->flags & DIRECT_HAS_JOURNAL, &grant);

	if (result < 0)
		return result;
	reply->size = grant.capacity;
	pack(reply, grant.fd, (grant.padded ? DIRECT_MAP : 0) | (grant.padded && grant.is_dax ? DIRECT_DAX : 0));
	pack(reply, grant.page_fd, DIRECT_HAS_PAGE);
	pack(reply, grant.journal_fd, DIRECT_HAS_JOURNAL);
	return 0;
}

static int answer_with_grant(struct volume *volume, struct client_table *client_table, struct handle *handle,
			     struct caller caller, bool is_wal, struct direct_request *request)
{
	struct slot_claim claim = {.token = request->token, .slot = request->slot};
	struct grant_reply reply = {0};
	int result = client_table_claim(client_table, handle, &claim);

	if (result < 0)
		return result;
	caller.uid = procfs_user(caller.thread, caller.uid);
	result = is_wal ? pack_wal(volume, handle, &caller, request, &reply) : pack_table(volume, handle, &reply);
	if (result == 0)
		result = client_table_deliver(client_table, &claim, reply.has_source ? &reply.source : NULL, reply.fds,
					      reply.count);
	if (result < 0)
		client_table_cancel(client_table, &claim);
	for (unsigned i = 0; i < reply.count; i++)
		cleanup_close(&reply.fds[i]);
	request->generation = claim.generation;
	request->offset = is_wal ? request->offset : reply.stamp;
	request->size = reply.size;
	request->flags = reply.flags;
	return result;
}

static int answer(struct volume *volume, struct client_table *client_table, struct handle *handle,
		  const struct caller *caller, unsigned command, struct direct_request *request)
{
	if (request->offset > DIRECT_LARGEST_WAL)
		return -EFBIG;
	switch (command) {
	case DIRECT_IOC_READ:
	case DIRECT_IOC_ATTACH:
		return answer_with_grant(volume, client_table, handle, *caller, command == DIRECT_IOC_ATTACH, request);
	case DIRECT_IOC_GROW:
		return grant_wal_grow(volume, handle, request->offset, &request->size);
	case DIRECT_IOC_DETACH:
		return grant_wal_detach(volume, handle);
	case DIRECT_IOC_ADMIT:
		return grant_admit(volume, handle, request->offset, request->size);
	default:
		return -ENOTTY;
	}
}

int ioctl_answer(struct volume *volume, struct client_table *client_table, struct handle *handle,
		 const struct caller *caller, unsigned command, struct direct_request *request)
{
	struct wait wait = wait_begin();
	int result = answer(volume, client_table, handle, caller, command, request);

	if (command == DIRECT_IOC_ATTACH || command == DIRECT_IOC_GROW)
		wait_end(volume, handle->node, wait);
	return result;
}
