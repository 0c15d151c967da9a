#include "daemon/direct/ioctl.h"

#include "daemon/core/procfs.h"
#include "daemon/direct/grant.h"

#include <errno.h>

/* A grant as it goes to the client. */
struct parcel {
	int fds[DIRECT_MAX_FDS];
	unsigned count;
	uint64_t flags, size, stamp;
	bool has_source;
	struct read_source source;
};

static void pack(struct parcel *parcel, int fd, enum direct_flags announced_by)
{
	if (fd < 0)
		return;
	parcel->fds[parcel->count++] = fd;
	parcel->flags |= announced_by;
}

static int pack_table(struct volume *volume, struct handle *handle, struct parcel *parcel)
{
	struct read_grant grant;
	int result = grant_read(volume, handle, &grant);

	if (result < 0)
		return result;
	parcel->size = grant.size;
	parcel->has_source = true;
	parcel->source = grant.source;
	pack(parcel, grant.fd, (grant.is_memory ? DIRECT_MAP : 0) | (grant.is_direct ? DIRECT_UNCACHED : 0));
	pack(parcel, grant.loan.index_fd, DIRECT_HAS_INDEX | (grant.loan.drive ? DIRECT_BELOW : 0));
	pack(parcel, grant.loan.sketch_fd, DIRECT_HAS_INDEX);
	parcel->flags |= (grant.loan.has_next ? DIRECT_HAS_NEXT_CACHE : 0) |
			 (volume_config(volume)->io_uring ? 0 : DIRECT_NO_URING);
	parcel->stamp = grant.loan.stamp;
	return 0;
}

static int pack_wal(struct volume *volume, struct handle *handle, const struct caller *caller,
		    const struct direct_request *request, struct parcel *parcel)
{
	struct wal_grant grant;
	int result = grant_wal(volume, handle, caller, request->offset, request->flags & DIRECT_HAS_JOURNAL, &grant);

	if (result < 0)
		return result;
	parcel->size = grant.capacity;
	pack(parcel, grant.fd, (grant.padded ? DIRECT_MAP : 0) | (grant.padded && grant.is_dax ? DIRECT_DAX : 0));
	pack(parcel, grant.page_fd, DIRECT_HAS_PAGE);
	pack(parcel, grant.journal_fd, DIRECT_HAS_JOURNAL);
	return 0;
}

static int answer_with_grant(struct volume *volume, struct ledger *ledger, struct handle *handle, struct caller caller,
			     bool is_wal, struct direct_request *request)
{
	struct slot_claim claim = {.token = request->token, .slot = request->slot};
	struct parcel parcel = {0};
	int result = ledger_claim(ledger, handle, &claim);

	if (result < 0)
		return result;
	caller.uid = procfs_user(caller.thread, caller.uid);
	result = is_wal ? pack_wal(volume, handle, &caller, request, &parcel) : pack_table(volume, handle, &parcel);
	if (result == 0)
		result = ledger_deliver(ledger, &claim, parcel.has_source ? &parcel.source : NULL, parcel.fds,
					parcel.count);
	if (result < 0)
		ledger_cancel(ledger, &claim);
	for (unsigned i = 0; i < parcel.count; i++)
		cleanup_close(&parcel.fds[i]);
	request->generation = claim.generation;
	request->offset = is_wal ? request->offset : parcel.stamp;
	request->size = parcel.size;
	request->flags = parcel.flags;
	return result;
}

int ioctl_answer(struct volume *volume, struct ledger *ledger, struct handle *handle, const struct caller *caller,
		 unsigned command, struct direct_request *request)
{
	if (request->offset > DIRECT_LARGEST_WAL)
		return -EFBIG;
	switch (command) {
	case DIRECT_IOC_READ:
	case DIRECT_IOC_ATTACH:
		return answer_with_grant(volume, ledger, handle, *caller, command == DIRECT_IOC_ATTACH, request);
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
