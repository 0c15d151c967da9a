/* Comparing the catalog with a listing of the store. */
#include "tiers/bucket/private.h"
#include "tiers/files.h"

#include <errno.h>
#include <string.h>
#include <time.h>

enum { NAMES_SHOWN = 8 };

struct listed {
	char *key;
	uint64_t size;
	bool is_known;
};

struct audit {
	struct bucket *bucket;
	struct listed *objects; /* sorted */
	size_t count, capacity;

	size_t gone_capacity;
	char *names;
	size_t names_size;
	const char *directory; /* of the catalog, that is being read */
};

static void audit_release(struct audit *audit)
{
	for (size_t i = 0; i < audit->count; i++)
		free(audit->objects[i].key);
	free(audit->objects);
}

static int add_listed(void *context, const char *key, const struct s3_object *object)
{
	struct audit *audit = context;
	struct object_name name;

	if (!stub_name_of_key(key, &name))
		return 0;
	struct listed *objects = array_grow(audit->objects, &audit->capacity, audit->count, sizeof(*objects));
	if (!objects)
		return -ENOMEM;
	audit->objects = objects;
	objects[audit->count] = (struct listed){strdup(key), object->size};
	return objects[audit->count++].key ? 0 : -ENOMEM;
}

static int by_key(const void *left, const void *right)
{
	return strcmp(((const struct listed *)left)->key, ((const struct listed *)right)->key);
}

static int by_id(const void *left, const void *right)
{
	node_id a = *(const node_id *)left, b = *(const node_id *)right;

	return (a > b) - (a < b);
}

static int list(struct audit *audit, struct s3_call *call)
{
	int result = s3_list(audit->bucket->s3, OBJECT_KEYS, add_listed, audit, call);

	if (result == 0 && audit->count)
		qsort(audit->objects, audit->count, sizeof(struct listed), by_key);
	return result == -ENOMEM ? error_set(&call->error, result, "out of memory") : result;
}

static struct listed *find(const struct audit *audit, char *key)
{
	return audit->count
		       ? bsearch(&(struct listed){key}, audit->objects, audit->count, sizeof(struct listed), by_key)
		       : NULL;
}

static int catalog_error(const struct bucket *bucket, int result, struct error *error)
{
	return error_set(error, result, "cannot use the catalog in %s: %s", bucket->device->host->path,
			 strerror(-result));
}

static int check_stub(void *context, const char *entry)
{
	struct audit *audit = context;
	struct bucket *bucket = audit->bucket;
	struct object_name name;
	struct stub stub;

	if (!object_name_parse(entry, &name) || name.kind != OBJECT_HOME)
		return 0;
	int result = stub_load(bucket->device->objects_fd, entry, &stub);
	if (result < 0 && result != -EBADMSG)
		return result;
	const struct listed *object = result == 0 ? find(audit, stub.key) : NULL;
	if (object && object->size == stub.size)
		return 0;
	node_id *gone = array_grow(bucket->gone, &audit->gone_capacity, bucket->gone_count, sizeof(*gone));
	if (!gone)
		return -ENOMEM;
	bucket->gone = gone;
	size_t used = strlen(audit->names);
	if (bucket->gone_count <= NAMES_SHOWN)
		snprintf(audit->names + used, audit->names_size - used, "%s%s", used ? ", " : "",
			 bucket->gone_count < NAMES_SHOWN ? name.stem : "...");
	gone[bucket->gone_count++] = name.id;
	return 0;
}

int bucket_audit(struct bucket *bucket, char *names, size_t size, struct s3_call *call)
{
	__attribute__((cleanup(audit_release))) struct audit audit = {bucket, .names = names, .names_size = size};

	*names = '\0';
	int result = list(&audit, call);
	if (result < 0)
		return result;
	result = directory_each(bucket->device->root_fd, "objects", check_stub, &audit);
	if (bucket->gone_count)
		qsort(bucket->gone, bucket->gone_count, sizeof(node_id), by_id);
	return result < 0 ? catalog_error(bucket, result, &call->error) : (int)bucket->gone_count;
}

bool bucket_lacks(const struct bucket *bucket, const struct object_name *name)
{
	return bucket->gone_count && name->kind == OBJECT_HOME &&
	       bsearch(&name->id, bucket->gone, bucket->gone_count, sizeof(node_id), by_id);
}

/* A damaged stub may stand for any object of its file. */
static void mark_all_of(struct audit *audit, const char *entry)
{
	size_t length = strcspn(entry, ".") + 1;

	for (size_t i = 0; i < audit->count; i++)
		audit->objects[i].is_known |= !strncmp(audit->objects[i].key + strlen(OBJECT_KEYS), entry, length);
}

static int mark_known(void *context, const char *entry)
{
	struct audit *audit = context;
	bool is_note = !strcmp(audit->directory, DELETED_DIRECTORY);
	char path[PATH_MAX];
	struct deletion deletion;
	struct stub stub;

	if (is_note && !deletion_parse(entry, &deletion))
		return 0;
	snprintf(path, sizeof(path), "%s/%s", audit->directory, entry);
	int result = is_note ? 0 : stub_load(audit->bucket->device->root_fd, path, &stub);
	struct listed *object = result < 0 ? NULL : find(audit, is_note ? deletion.key : stub.key);
	if (object)
		object->is_known = true;
	if (result == -EBADMSG)
		mark_all_of(audit, entry);
	return result == -EBADMSG ? 0 : result;
}

/* The listing is older than this look at the catalog, and a stub is older than its object. So an upload of this
 * machine's is never taken for another's. */
static int delete_unknown(struct audit *audit)
{
	static const char *const directories[] = {"objects", "lost+found", DELETED_DIRECTORY};
	struct bucket *bucket = audit->bucket;
	int result = 0;

	LOCKED(&bucket->catalog_lock);
	for (size_t i = 0; result == 0 && i < ARRAY_SIZE(directories); i++) {
		audit->directory = directories[i];
		result = directory_each(bucket->device->root_fd, directories[i], mark_known, audit);
	}
	for (size_t i = 0; result == 0 && i < audit->count; i++) {
		struct deletion deletion = {time(NULL), audit->objects[i].size};

		snprintf(deletion.key, KEY_SIZE, "%s", audit->objects[i].key);
		result = audit->objects[i].is_known ? 0 : deletion_add(bucket, &deletion);
	}
	bucket->next_due = 0;
	return result ?: deletions_sync(bucket);
}

int bucket_claim(struct bucket *bucket, const char *volume_id, struct error *error)
{
	__attribute__((cleanup(audit_release))) struct audit audit = {bucket};
	struct s3_call call = {.patience = BUCKET_PATIENCE, .cancel = &bucket->cancelled};

	LOCKED(&bucket->owner_lock);
	int result = owner_renew(bucket, volume_id, true, &call);
	if (result == BUCKET_FOREIGN)
		return error_set(error, -EXDEV, "%s belongs to another volume", bucket->url);
	if (result >= 0)
		result = s3_abort_uploads(bucket->s3, OBJECT_KEYS, &call);
	if (result >= 0)
		result = list(&audit, &call);
	if (result < 0)
		return error_set(error, result, "%s", call.error.text);
	result = delete_unknown(&audit);
	return result < 0 ? catalog_error(bucket, result, error) : 0;
}
