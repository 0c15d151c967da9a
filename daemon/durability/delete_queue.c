#include "daemon/durability/delete_queue.h"

#include "daemon/core/space.h"

static _Thread_local const struct drive *own_drive; /* of a janitor */

void delete_queue_put_back(struct drive *drive, struct node *node)
{
	struct delete_queue *queue = &drive->to_reap;

	LOCKED(&queue->lock);
	node->next_to_reap = queue->newest;
	queue->newest = node;
	pthread_cond_broadcast(&queue->changed);
}

void delete_queue_add(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	struct drive *drive = node_drive(volume, node);
	space_mark_deleted(node, NULL, drive);
	pthread_mutex_unlock(&node->lock);
	delete_queue_put_back(drive, node);
}

void delete_queue_await(struct drive *drive, int64_t patience)
{
	struct delete_queue *queue = &drive->to_reap;
	int64_t deadline = clock_now() + patience;

	LOCKED(&queue->lock);
	if (!queue->attended || drive == own_drive)
		return;
	while ((queue->newest || queue->busy) && !queue->failing &&
	       cond_wait_until(&queue->changed, &queue->lock, deadline))
		continue;
}

void delete_queue_attend(struct drive *drive, bool attended)
{
	LOCKED(&drive->to_reap.lock);
	drive->to_reap.attended = attended;
	pthread_cond_broadcast(&drive->to_reap.changed);
}

bool delete_queue_await_work(struct drive *drive, int64_t deadline)
{
	struct delete_queue *queue = &drive->to_reap;

	own_drive = drive;
	LOCKED(&queue->lock);
	while (queue->attended && (!queue->newest || queue->failing) &&
	       cond_wait_until(&queue->changed, &queue->lock, deadline))
		continue;
	return queue->attended;
}

struct node *delete_queue_take(struct drive *drive)
{
	struct delete_queue *queue = &drive->to_reap;

	LOCKED(&queue->lock);
	struct node *nodes = queue->newest;
	queue->newest = NULL;
	queue->busy = nodes;
	return nodes;
}

void delete_queue_done(struct drive *drive, bool failing)
{
	LOCKED(&drive->to_reap.lock);
	drive->to_reap.busy = false;
	drive->to_reap.failing = failing;
	pthread_cond_broadcast(&drive->to_reap.changed);
}
