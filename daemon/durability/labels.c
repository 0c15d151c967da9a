#include "daemon/durability/labels.h"

#include "tiers/label.h"

#include <string.h>

static void queue_label(struct label_queue *queue, struct node *node)
{
	LOCKED(&queue->lock);
	node->next_to_label = queue->newest;
	queue->newest = node;
}

void label_soon(struct volume *volume, struct node *node)
{
	LOCKED(&node->lock);
	node->record.label_stale = true;
	if (node->label_queued || node->retired)
		return;
	node->label_queued = true;
	queue_label(&node_drive(volume, node)->to_label, node_ref(node));
}

/* A file that is open and has no bytes yet is queued again when it gets some, or is closed. */
static bool wants_label(struct node *node)
{
	LOCKED(&node->lock);
	return node->record.label_stale && !node->retired && !node->missing && (node->home || !node->open.writers);
}

void label_now(struct volume *volume, struct node *node)
{
	struct label label = {0};

	if (!wants_label(node))
		return;
	pthread_mutex_lock(&volume->lock);
	struct record record = node_record(node);
	int result = label_from_map(volume->store->map, &record, &label);
	pthread_mutex_unlock(&volume->lock);

	struct object_name name = record_object(&record, OBJECT_HOME);
	if (!result)
		result = label_write(volume->store, node->id, node->home ? node->home->device : NULL, &name, &label);
	free(label.bytes);
	/* Its row still says that it is stale, so the next mount tries again. */
	if (result)
		log_debug("cannot label inode %llu: %s", (unsigned long long)node->id, strerror(-result));
	LOCKED(&node->lock);
	node->record.label_stale = result || node->label_queued;
	node->row_stale = true;
}

static struct node *next_to_label(struct label_queue *queue)
{
	LOCKED(&queue->lock);
	struct node *node = queue->newest;

	if (node)
		queue->newest = node->next_to_label;
	return node;
}

enum choice { ALL_FILES, IDLE_FILES, IDLE_FILES_BUT_TABLES };

/* Takes node->change_lock, if the node is among those chosen. */
static bool lock_if_chosen(struct node *node, enum choice choice)
{
	if (choice == ALL_FILES)
		return pthread_mutex_lock(&node->change_lock) == 0;
	if (choice == IDLE_FILES_BUT_TABLES && role_is_immutable(node_record(node).role))
		return false;
	return pthread_mutex_trylock(&node->change_lock) == 0;
}

/* Returns whether it stopped at `most`. */
static bool write_labels(struct volume *volume, struct label_queue *queue, unsigned most, enum choice choice)
{
	struct node *node, *busy = NULL;

	for (; most && (node = next_to_label(queue)); most--) {
		if (!lock_if_chosen(node, choice)) {
			node->next_to_label = busy;
			busy = node;
			continue;
		}
		pthread_mutex_lock(&node->lock);
		/* It may have got a home on another drive since it was queued. That drive may hang, so its own janitor
		 * writes the label. */
		struct label_queue *own = choice == ALL_FILES ? queue : &node_drive(volume, node)->to_label;
		node->label_queued = own != queue;
		pthread_mutex_unlock(&node->lock);
		if (own == queue)
			label_now(volume, node);
		pthread_mutex_unlock(&node->change_lock);
		if (own == queue)
			node_unref(node);
		else
			queue_label(own, node);
	}
	while ((node = busy)) {
		busy = node->next_to_label;
		queue_label(queue, node);
	}
	return !most;
}

bool labels_write_newest(struct volume *volume, struct drive *drive, unsigned most)
{
	return write_labels(volume, &drive->to_label, most, IDLE_FILES);
}

void labels_write_urgent(struct volume *volume, struct drive *drive)
{
	enum { NEWEST_LABELS = 32 };

	write_labels(volume, &drive->to_label, NEWEST_LABELS, IDLE_FILES_BUT_TABLES);
}

void labels_write_all(struct volume *volume, struct drive *drive)
{
	write_labels(volume, &drive->to_label, UINT_MAX, ALL_FILES);
}

void labels_forget(struct drive *drive)
{
	for (struct node *node; (node = next_to_label(&drive->to_label));)
		node_unref(node);
}
