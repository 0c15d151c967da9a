#include "daemon/io/waits.h"

/* Less than this is the ordinary cost of a request, and no wait. */
#define SHORTEST_WAIT MILLISECOND

struct wait wait_begin(void)
{
	return (struct wait){clock_now() - freeze_last_wait(), drive_thread_io_time()};
}

void wait_end(struct volume *volume, struct node *node, struct wait wait)
{
	int64_t waited = clock_now() - wait.start - (drive_thread_io_time() - wait.io_time);

	if (waited < SHORTEST_WAIT || node_record(node).role != ROLE_WAL)
		return;
	volume_count(volume, COUNT_WRITER_WAITS, 1);
	volume->io.writer_wait += waited;
}
