#include "daemon/core/handle.h"

#include "daemon/core/service_options.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

enum { HANDLES_VERSION = 1, MAX_NOTES = 1024 };

/* The supervisor's shared memory, which outlives a worker. A slot with a `node_id` is an open file or, by its `route`,
 * a note for the next worker: of a request that was carried out, a sync under way, or a sync that failed. */
struct handle_memory {
	uint32_t version;
	_Atomic uint32_t count; /* slots ever used */
	struct handle slots[];
};

#define MAX_HANDLES ((SERVICE_MEMORY_SIZE - sizeof(struct handle_memory)) / sizeof(struct handle))

/* What an earlier worker opened; fixed after handles_create(). */
struct inherited {
	uint64_t request, number;
};

struct handles {
	struct handle_memory *memory;
	struct inherited *inherited;
	size_t inherited_count;
	bool has_failures;

	pthread_mutex_t lock;
	struct handle *free;
	struct handle *notes[MAX_NOTES]; /* a ring of the newest ROUTE_NOTE slots */
	unsigned next_note;
};

/* Clears what pointed into the last worker's memory, and rebuilds the free list and the ring of notes. */
static int inherit(struct handles *handles)
{
	handles->inherited = calloc(handles->memory->count + 1, sizeof(*handles->inherited));
	if (!handles->inherited)
		return -ENOMEM;
	for (uint32_t i = 0; i < handles->memory->count; i++) {
		struct handle *handle = &handles->memory->slots[i];

		handle->node = NULL;
		handle->next = handle->node_id ? NULL : handles->free;
		handle->closing = handle->granted = false;
		handles->has_failures |= handle->node_id && handle->route == ROUTE_FAILURE;
		if (handle->node_id && handle->route == ROUTE_NOTE)
			handles->notes[handles->next_note++ % MAX_NOTES] = handle;
		if (handle->node_id)
			handles->inherited[handles->inherited_count++] =
				(struct inherited){handle->request, handle_number(handles, handle)};
		else
			handles->free = handle;
	}
	return 0;
}

int handles_create(int memory_fd, struct handles **created, struct error *error)
{
	struct handle_memory *memory =
		mmap(NULL, SERVICE_MEMORY_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, memory_fd, 0);

	if (memory == MAP_FAILED)
		return error_set(error, -errno, "cannot map the table of open files: %s", strerror(errno));
	if (memory->version && memory->version != HANDLES_VERSION) {
		munmap(memory, SERVICE_MEMORY_SIZE);
		return error_set(error, -EPROTO,
				 "this release cannot take over the open files; unmount and mount again");
	}
	memory->version = HANDLES_VERSION;

	struct handles *handles = calloc(1, sizeof(*handles));
	if (!handles) {
		munmap(memory, SERVICE_MEMORY_SIZE);
		return error_set(error, -ENOMEM, "out of memory");
	}
	handles->memory = memory;
	pthread_mutex_init(&handles->lock, NULL);
	if (inherit(handles) < 0) {
		handles_destroy(handles);
		return error_set(error, -ENOMEM, "out of memory");
	}
	*created = handles;
	return 0;
}

void handles_destroy(struct handles *handles)
{
	if (!handles)
		return;
	munmap(handles->memory, SERVICE_MEMORY_SIZE);
	pthread_mutex_destroy(&handles->lock);
	free(handles->inherited);
	free(handles);
}

struct handle *handles_next(struct handles *handles, struct handle *handle)
{
	struct handle *end = handles->memory->slots + handles->memory->count;

	handle = handle ? handle + 1 : handles->memory->slots;
	while (handle < end && (!handle->node_id || handle->route >= ROUTE_FAILURE))
		handle++;
	return handle < end ? handle : NULL;
}

struct handle *handle_create(struct handles *handles)
{
	LOCKED(&handles->lock);
	struct handle *handle = handles->free;

	if (handle)
		handles->free = handle->next;
	else if (handles->memory->count < MAX_HANDLES)
		handle = &handles->memory->slots[handles->memory->count++];
	else
		return NULL;
	uint32_t serial = handle->serial + 1;
	memset(handle, 0, sizeof(*handle));
	handle->serial = serial ? serial : 1;
	return handle;
}

void handle_destroy(struct handles *handles, struct handle *handle)
{
	handle->node_id = 0;
	LOCKED(&handles->lock);
	handle->next = handles->free;
	handles->free = handle;
}

uint64_t handle_number(const struct handles *handles, const struct handle *handle)
{
	return (uint64_t)handle->serial << 32 | (uint64_t)(handle - handles->memory->slots);
}

struct handle *handle_find(struct handles *handles, uint64_t number)
{
	uint32_t index = number & UINT32_MAX;

	if (index >= handles->memory->count)
		return NULL;
	struct handle *handle = &handles->memory->slots[index];
	return handle->node_id && handle->serial == number >> 32 ? handle : NULL;
}

struct handle *handle_of_request(struct handles *handles, uint64_t request)
{
	for (size_t i = 0; i < handles->inherited_count; i++)
		if (handles->inherited[i].request == request)
			return handle_find(handles, handles->inherited[i].number);
	return NULL;
}

int handles_leave_note(struct handles *handles, uint64_t request, uint64_t id)
{
	struct handle *note = handle_create(handles);

	if (!note)
		return -ENFILE;
	note->route = ROUTE_NOTE;
	note->request = request;
	note->node_id = id;

	pthread_mutex_lock(&handles->lock);
	struct handle **slot = &handles->notes[handles->next_note++ % MAX_NOTES];
	struct handle *old = *slot;
	*slot = note;
	pthread_mutex_unlock(&handles->lock);
	if (old)
		handle_destroy(handles, old);
	return 0;
}

void handles_note_failure(struct handles *handles, uint64_t id, int error)
{
	struct handle *note = handle_create(handles);

	if (!note)
		return;
	note->route = ROUTE_FAILURE;
	note->flags = error;
	note->node_id = id;
}

int handles_inherited_failure(const struct handles *handles, uint64_t id)
{
	for (uint32_t i = 0; handles->has_failures && i < handles->memory->count; i++) {
		const struct handle *note = &handles->memory->slots[i];

		if (note->node_id == id && note->route == ROUTE_FAILURE)
			return note->flags;
	}
	return 0;
}

struct handle *handles_note_sync(struct handles *handles, uint64_t id)
{
	struct handle *note = handle_create(handles);

	if (note) {
		note->route = ROUTE_SYNC;
		note->node_id = id;
	}
	return note;
}

struct handle *handles_next_sync(struct handles *handles, struct handle *note)
{
	struct handle *end = handles->memory->slots + handles->memory->count;

	note = note ? note + 1 : handles->memory->slots;
	while (note < end && (!note->node_id || note->route != ROUTE_SYNC))
		note++;
	return note < end ? note : NULL;
}

bool handle_reads(const struct handle *handle)
{
	return (handle->flags & O_ACCMODE) == O_RDONLY || (handle->flags & O_ACCMODE) == O_RDWR;
}

bool handle_writes(const struct handle *handle)
{
	return (handle->flags & O_ACCMODE) == O_WRONLY || (handle->flags & O_ACCMODE) == O_RDWR;
}
