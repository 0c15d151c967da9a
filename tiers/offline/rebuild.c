/* A new map from the labels. It is made beside the old one and takes its place only when it is whole, so a rebuild
 * that is cut short can simply be run again. */
#include "tiers/acl.h"
#include "tiers/label.h"
#include "tiers/offline/private.h"

#include <unistd.h>

/* No device has this id, so recovery makes a home from a copy, or else reports the file as missing. */
#define LOST_DEVICE UINT32_MAX
/* Nodes that left no trace may have had ids above the highest one seen. */
#define ID_GAP 8192

/* An object or a label file that has a node's id in its name. */
struct trace {
	node_id id;
	struct device *device;
	const struct object_name *object; /* NULL for a file in labels/ */
};

struct revenant {
	struct record record;
	struct parsed_label label; /* the newest; `text` is NULL if there is none */
	struct timespec labelled;
};

struct rebuild {
	struct job *job;
	struct store *store;
	struct device *scanning;
	struct trace *traces;
	size_t trace_count, trace_capacity;
	struct revenant *nodes;
	size_t node_count, node_capacity;
};

static int add_trace(struct rebuild *rebuild, struct trace trace)
{
	struct trace *traces =
		array_grow(rebuild->traces, &rebuild->trace_capacity, rebuild->trace_count, sizeof(trace));

	if (!traces)
		return -ENOMEM;
	rebuild->traces = traces;
	traces[rebuild->trace_count++] = trace;
	map_skip_ids(rebuild->store->map, trace.id + ID_GAP);
	return 0;
}

static int add_label_file(void *context, node_id id, UNUSED const char *entry)
{
	struct rebuild *rebuild = context;

	return id ? add_trace(rebuild, (struct trace){id, rebuild->scanning}) : 0;
}

static int by_id(const void *left, const void *right)
{
	const struct trace *a = left, *b = right;

	return (a->id > b->id) - (a->id < b->id);
}

static int gather_traces(struct rebuild *rebuild, const struct inventory *inventory)
{
	int result = add_trace(rebuild, (struct trace){ROOT_ID, rebuild->store->anchor});

	for (size_t i = 0; result == 0 && i < inventory->object_count; i++) {
		const struct found_object *object = &inventory->objects[i];

		if (object->name.id > ROOT_ID)
			result = add_trace(rebuild, (struct trace){object->name.id, object->device, &object->name});
	}
	for (unsigned i = 0; result == 0 && i < rebuild->store->device_count; i++) {
		rebuild->scanning = rebuild->store->devices[i];
		result = label_scan(rebuild->scanning, add_label_file, rebuild);
	}
	if (result == 0)
		qsort(rebuild->traces, rebuild->trace_count, sizeof(struct trace), by_id);
	return result;
}

static int take_newer_label(struct revenant *node, const struct trace *trace)
{
	struct parsed_label label;
	int result = label_read(trace->device, trace->id, trace->object, &label);

	if (result < 0)
		return result == -ENOENT || result == -EBADMSG ? 0 : result;
	if (node->label.text && !time_is_later(label.record.ctime, node->labelled)) {
		label_release(&label);
		return 0;
	}
	label_release(&node->label);
	node->label = label;
	node->labelled = label.record.ctime;
	return 0;
}

/* The objects that may hold a node's bytes. */
struct bytes {
	const struct trace *source; /* the home that changed last, or failing that a copy */
	struct stat status;
	bool is_amended;
};

static int weigh_object(struct bytes *bytes, const struct trace *trace)
{
	enum object_kind kind = trace->object->kind;
	struct stat status;

	bytes->is_amended |= object_amends_home(kind);
	if (kind != OBJECT_HOME && kind != OBJECT_COPY)
		return 0;
	int result = object_stat_name(trace->device, trace->object, &status);
	if (result < 0)
		return result;
	if (!bytes->source ||
	    (kind == bytes->source->object->kind ? time_is_later(status.st_ctim, bytes->status.st_ctim)
						 : kind == OBJECT_HOME)) {
		bytes->source = trace;
		bytes->status = status;
	}
	return 0;
}

static void attach_bytes(struct record *record, const struct bytes *bytes)
{
	const struct object_name *object = bytes->source->object;

	memcpy(record->stem, object->stem, STEM_SIZE);
	if (record_follow(record, &bytes->status))
		record->has_checksum = false;
	record->device = bytes->source->device->id;
	if (object->kind == OBJECT_COPY) {
		record->device = LOST_DEVICE;
		record->has_checksum = true;
		record->checksum = object->tag;
	}
	record->durability = record->has_checksum && !bytes->is_amended ? DURABLE_ALL : DURABLE_ENTRY;
}

/* Fills in the record. Returns false if the traces make no node. */
static bool shape(struct revenant *node, node_id id, const struct bytes *bytes)
{
	const struct parsed_label *label = &node->label;
	struct record *record = &node->record;

	if (!bytes->source && !label->name_count && id != ROOT_ID)
		return false;
	if (label->text && (!bytes->source || S_ISREG(label->record.mode)))
		*record = label->record;
	else if (bytes->source)
		*record = (struct record){.id = id, .mode = S_IFREG | 0600, .uid = geteuid(), .gid = getegid()};
	else
		*record = store_new_directory(id, 0755);
	record->links = S_ISDIR(record->mode) ? 2 : 1;
	record->level = NO_LEVEL;
	record->label_stale = true;
	record->durability = DURABLE_ALL;
	if (bytes->source)
		attach_bytes(record, bytes);
	else if (S_ISREG(record->mode))
		object_stem(record->stem, label->names[0].name);
	if (!bytes->source && record->device)
		record->device = LOST_DEVICE;
	return true;
}

static int restore_xattr(struct map *map, node_id id, const char *name, struct label_bytes value)
{
	return value.bytes ? map_xattr_set(map, id, name, value.bytes, value.size, 0) : 0;
}

static int restore(struct map *map, const struct revenant *node)
{
	const struct parsed_label *label = &node->label;
	int result = map_node_restore(map, &node->record, label->target);

	for (size_t i = 0; result == 0 && i < label->xattr_count; i++)
		result = restore_xattr(map, node->record.id, label->xattrs[i].name, label->xattrs[i].value);
	if (result == 0)
		result = restore_xattr(map, node->record.id, ACL_ACCESS_XATTR, label->access_acl);
	return result ?: restore_xattr(map, node->record.id, ACL_DEFAULT_XATTR, label->default_acl);
}

static int revive(struct rebuild *rebuild, const struct trace *traces, size_t count)
{
	struct revenant *nodes =
		array_grow(rebuild->nodes, &rebuild->node_capacity, rebuild->node_count, sizeof(*nodes));
	struct bytes bytes = {0};
	int result = 0;

	if (!nodes)
		return -ENOMEM;
	rebuild->nodes = nodes;
	struct revenant *node = memset(&nodes[rebuild->node_count], 0, sizeof(*node));
	for (const struct trace *trace = traces; result == 0 && trace < traces + count; trace++) {
		if (trace->object)
			result = weigh_object(&bytes, trace);
		if (result == 0 && (!trace->object || trace->object->kind == OBJECT_HOME))
			result = take_newer_label(node, trace);
	}
	if (result < 0 || !shape(node, traces->id, &bytes)) {
		label_release(&node->label);
		return result;
	}
	rebuild->node_count++;
	return restore(rebuild->store->map, node);
}

static int revive_all(struct rebuild *rebuild)
{
	int result = 0;

	for (size_t first = 0, end = 0; result == 0 && first < rebuild->trace_count; first = end) {
		while (end < rebuild->trace_count && rebuild->traces[end].id == rebuild->traces[first].id)
			end++;
		result = revive(rebuild, &rebuild->traces[first], end - first);
		if (result == 0)
			result = job_step(rebuild->job, "Reading labels", end, rebuild->trace_count);
	}
	return result;
}

static int newest_first(const void *left, const void *right)
{
	const struct revenant *a = left, *b = right;

	return time_is_later(b->labelled, a->labelled) - time_is_later(a->labelled, b->labelled);
}

/* If the parent's label is lost, the parent is recreated without a name, so that its entries stay together. */
static int give_name(struct map *map, struct record *record, const struct map_name *name)
{
	struct record parent;
	int result = map_node_get(map, name->parent, &parent);

	if (result == -ENOENT && name->parent > 0 && name->parent < INT64_MAX / 2) {
		parent = store_new_directory(name->parent, 0700);
		result = map_node_restore(map, &parent, NULL);
	}
	if (result == 0)
		result = map_name_add(map, name->parent, name->name, record->id);
	return result == -EEXIST || result == -ENOENT ? 0 : result;
}

/* Newest label first: if two claim one name, a rename has replaced the file with the older label. */
static int name_all(struct rebuild *rebuild)
{
	int result = 0;

	qsort(rebuild->nodes, rebuild->node_count, sizeof(struct revenant), newest_first);
	for (struct revenant *node = rebuild->nodes; node < rebuild->nodes + rebuild->node_count; node++)
		for (size_t i = 0; result == 0 && i < node->label.name_count; i++)
			result = give_name(rebuild->store->map, &node->record, &node->label.names[i]);
	return result < 0 ? result : map_count_links(rebuild->store->map);
}

static int salvage_xattrs_of(struct map *old, struct map *map, node_id id, char *list, char *value)
{
	ssize_t length = map_xattr_list(old, id, list, XATTR_LIST_MAX);
	int result = 0;

	for (const char *name = list; result == 0 && name < list + length; name += strlen(name) + 1) {
		ssize_t size = map_xattr_get(old, id, name, value, XATTR_SIZE_MAX);

		if (size >= 0 && !acl_is_xattr(name))
			result = map_xattr_set(map, id, name, value, size, 0);
	}
	return result;
}

/* A label from release 1.0.0 lacks the users' xattrs, so they come from what can still be read of the old map.
 * An ACL does not: it belongs with the mode, which is the label's. */
static int salvage_xattrs(struct rebuild *rebuild)
{
	AUTO_FREE char *buffer = malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
	struct map *old;
	int result = 0;

	if (!buffer)
		return -ENOMEM;
	if (map_open(rebuild->store->state_path, MAP_FILE, &old, NULL) < 0)
		return 0;
	for (size_t i = 0; result == 0 && i < rebuild->node_count; i++)
		if (!rebuild->nodes[i].label.xattr_count)
			result = salvage_xattrs_of(old, rebuild->store->map, rebuild->nodes[i].record.id, buffer,
						   buffer + XATTR_LIST_MAX);
	map_close(old);
	return result;
}

static int fill_map(struct rebuild *rebuild, const struct inventory *inventory)
{
	struct map *map = rebuild->store->map;
	char key[GIVEN_UP_KEY_SIZE];
	int result = map_begin(map) ?: map_value_set(map, device_given_up_key(LOST_DEVICE, key), 1);

	if (result == 0)
		result = gather_traces(rebuild, inventory);
	if (result == 0)
		result = revive_all(rebuild);
	if (result == 0)
		result = name_all(rebuild);
	if (result == 0)
		result = salvage_xattrs(rebuild);
	if (result == 0)
		result = map_reserve_ids(map, true);
	result = map_end_durably(map, result);
	return result < 0 ? result : map_checkpoint(map);
}

static int replace_map(struct job *job, struct store *store)
{
	struct rebuild rebuild = {job, store};
	struct inventory inventory = {.store = store};
	int result = inventory_take(&inventory, &job->error);

	/* The new rows will say that the objects are durable, so sync them first. */
	for (unsigned i = 0; result == 0 && i < store->device_count; i++)
		result = device_sync_all(store->devices[i]);
	if (result == 0)
		result = fill_map(&rebuild, &inventory);
	map_close(store->map);
	store->map = NULL;
	if (result == 0)
		result = map_install(store->state_path, MAP_DRAFT);
	for (size_t i = 0; i < rebuild.node_count; i++)
		label_release(&rebuild.nodes[i].label);
	free(rebuild.nodes);
	free(rebuild.traces);
	inventory_release(&inventory);
	return job_fail(job, result, "cannot rebuild the map in %s", store->state_path);
}

int offline_rebuild(struct job *job)
{
	struct store_options options = job_options(job, true);
	struct store *store;
	int result = store_open_for_rebuild(job->config, &options, &store, &job->error);

	if (result < 0)
		return result;
	result = replace_map(job, store);
	if (result == 0)
		job_report(job, FINDING_NOTE,
			   "made a new map in %s; any earlier one is kept there as " MAP_FILE ".old-*",
			   store->state_path);
	store_close(store);
	return result < 0 ? result : offline_repair(job);
}
