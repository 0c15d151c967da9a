#include "daemon/io/writers.h"

#include "daemon/cache/cache.h"
#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/labels.h"
#include "daemon/names/level.h"
#include "daemon/place/overflow.h"
#include "daemon/place/preallocate.h"
#include "daemon/place/relocate.h"

#include <errno.h>

static int open_writer(struct node *node)
{
	struct record record = node_record(node);
	struct object_name name = record_object(&record, OBJECT_HOME);
	struct object *writer;

	if (!node->home)
		return 0;
	int result = object_open(node->home->device, &name, OBJECT_WRITE, &writer);
	if (result)
		return result == -ENOENT ? -EIO : result;
	/* A move gave the object a new mtime, and from here on the object's is the one that counts. */
	result = record.durability == DURABLE_ALL ? object_set_mtime(writer, record.mtime) : 0;
	if (result) {
		object_unref(writer);
		return result;
	}
	LOCKED(&node->lock);
	home_switch(node, node->home, writer);
	return 0;
}

static void close_writer(struct node *node)
{
	pthread_mutex_lock(&node->lock);
	struct object *writer = home_switch(node, node->home, NULL);
	node->open.writers = 0;
	pthread_mutex_unlock(&node->lock);
	object_unref(writer);
}

int writers_begin(struct volume *volume, struct node *node)
{
	if (node->space.stranded)
		return -ETXTBSY;
	int result = overflow_bring_back(volume, node);
	if (result)
		return result;
	pthread_mutex_lock(&node->lock);
	result = node->retired ? -ENOENT : 0;
	if (node->missing)
		result = -EIO;
	bool first = !result && !node->open.writers++;
	node->version += first;
	if (first && node->record.role == ROLE_WAL) {
		node->open.reused |= node->io.written_as && node->io.written_as != node->names.number;
		node->io.written_as = node->names.number;
	}
	pthread_mutex_unlock(&node->lock);
	if (!first)
		return result;

	result = open_writer(node);
	if (!result) {
		cache_overwrite(volume, node);
		result = durability_unsettle(volume, node);
	}
	if (result) {
		close_writer(node);
		return node_log_error(node, result, "begin to write");
	}
	node->io.sync_history = (struct sync_history){0};
	node_set_writing(volume, node, true);
	return 0;
}

static void note_finished(struct volume *volume, struct node *node)
{
	LOCKED(&node->lock);
	level_note_written(node);
	relocate_note_damage(node, 0);
	space_note_finished(volume, &node->record);
}

void writers_end(struct volume *volume, struct node *node)
{
	if (node->open.writers > 1) {
		LOCKED(&node->lock);
		node->open.writers--;
		return;
	}
	preallocate_release(node);
	home_recharge(node);
	durability_check(volume, node, true);
	durability_settle(node);
	note_finished(volume, node);
	node_set_writing(volume, node, false);
	close_writer(node);

	/* The row still says that the object knows better, so nothing is lost if this fails. */
	int result = node_save(volume, node);
	if (result)
		node_log_error(node, result, "record the size of");
	label_soon(volume, node);
	volume_request_plan(volume);
}
