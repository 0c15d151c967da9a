#include "tiers/driver/buffers.h"

#include <stdatomic.h>
#include <sys/mman.h>

#define HUGE_PAGE (2 * MIB)

/* Kept for the next copies, which then take no page faults. */
static char *_Atomic spares[2];

static char *map_aligned(void)
{
	char *start =
		mmap(NULL, COPY_BUFFERS_SIZE + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (start == MAP_FAILED)
		return NULL;
	size_t lead = round_up((uintptr_t)start, HUGE_PAGE) - (uintptr_t)start;
	if (lead)
		munmap(start, lead);
	munmap(start + lead + COPY_BUFFERS_SIZE, HUGE_PAGE - lead);
	/* With huge pages, a request is one DMA segment instead of one for each page. */
	madvise(start + lead, COPY_BUFFERS_SIZE, MADV_HUGEPAGE);
	return start + lead;
}

char *buffers_take(void)
{
	char *buffers = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(spares) && !buffers; i++)
		buffers = atomic_exchange(&spares[i], NULL);
	return buffers ? buffers : map_aligned();
}

void buffers_return(char *buffers)
{
	for (size_t i = 0; i < ARRAY_SIZE(spares) && buffers; i++)
		buffers = atomic_exchange(&spares[i], buffers);
	if (buffers)
		munmap(buffers, COPY_BUFFERS_SIZE);
}
