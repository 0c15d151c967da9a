/* Reporting, copying and other chores of the offline tools. */
#include "common/mounts.h"
#include "tiers/acl.h"
#include "tiers/copy.h"
#include "tiers/files.h"
#include "tiers/label.h"
#include "tiers/offline/private.h"
#include "tiers/sys.h"

#include <stdarg.h>

#define PIECE MIB
#define HOLE (64 * KIB)

void job_report(struct job *job, enum finding kind, const char *format, ...)
{
	char text[2 * PATH_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	job->findings[kind]++;
	job->report(job->context, kind, text);
}

int job_fail(struct job *job, int code, const char *format, ...)
{
	char text[sizeof(job->error.text)];
	va_list arguments;

	if (code >= 0 || job->error.text[0])
		return code;
	if (code == -ECANCELED)
		return error_set(&job->error, code, "interrupted");
	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	return error_set(&job->error, code, "%s: %s", text, strerror(-code));
}

void job_advise(struct job *job, const char *advice)
{
	struct error cause = job->error;

	error_set(&job->error, 0, "%s; %s", cause.text, advice);
}

bool xattr_is_carried(const char *name)
{
	if (acl_is_xattr(name))
		return true;
	return !strncmp(name, "user.", strlen("user.")) && strncmp(name, OWN_XATTRS, strlen(OWN_XATTRS)) != 0;
}

int job_step(struct job *job, const char *stage, uint64_t done, uint64_t total)
{
	return job->progress(job->context, stage, false, done, total) ? 0 : -ECANCELED;
}

void job_count(struct job *job, const struct record *record)
{
	job->directories += S_ISDIR(record->mode);
	job->files += !S_ISDIR(record->mode);
	job->bytes += S_ISREG(record->mode) ? record->size : 0;
}

struct store_options job_options(const struct job *job, bool must_exist)
{
	return (struct store_options){.must_exist = must_exist,
				      .lost = job->lost,
				      .lost_count = job->lost_count,
				      .ignore_mismatch = job->ignore_mismatch};
}

/* With `may_hold`, `ours` may lie directly in the directory. */
static int check_apart(struct job *job, const char *directory, const char *ours, bool may_hold)
{
	char resolved[PATH_MAX];

	path_resolve(ours, resolved);
	const char *below = path_below(resolved, directory);
	if (!below && !path_below(directory, resolved))
		return 0;
	if (may_hold && below && *below && !strchr(below + 1, '/')) {
		job->source_has_tier = true;
		return 0;
	}
	return error_set(&job->error, -EINVAL, "%s is nested with the volume's own %s; %s", directory, ours,
			 below && *below ? "the files need a subdirectory of their own"
					 : "choose a directory beside it");
}

static int check_nesting(struct job *job, const char *directory, bool may_hold)
{
	const struct config *config = job->config;
	char resolved[PATH_MAX];

	path_resolve(directory, resolved);
	int result = config->state ? check_apart(job, resolved, config->state, may_hold) : 0;
	for (unsigned tier = 0; tier < config->tier_count; tier++)
		for (unsigned path = 0; result == 0 && path < config->tiers[tier].path_count; path++)
			result = check_apart(job, resolved, config->tiers[tier].paths[path], may_hold);
	return result;
}

int job_check_outside(struct job *job, const char *directory)
{
	return check_nesting(job, directory, false);
}

int job_check_disk_root(struct job *job, const char *directory)
{
	return check_nesting(job, directory, true);
}

/* What is left of `path` below `mountpoint`, in `resolved`; or NULL. */
static const char *below_mount(const char *path, const char *mountpoint, char resolved[PATH_MAX])
{
	char top[PATH_MAX];

	if (!mountpoint || !*mountpoint)
		return NULL;
	path_resolve(mountpoint, top);
	path_resolve(path, resolved);
	return path_below(resolved, top);
}

int job_locate(struct job *job, struct map *map, const char *path, bool prefers_spelling, char inside[PATH_MAX])
{
	char last[PATH_MAX], resolved[PATH_MAX];
	const char *const mountpoints[] = {job->mountpoint, job->config->mountpoint, last};
	const char *below = NULL, *rest;
	struct record node;
	int result = strlen(path) < PATH_MAX - 1 ? map_text_get(map, "mountpoint", last, sizeof(last)) : -ENAMETOOLONG;

	if (result < 0)
		return job_fail(job, result, "cannot look up %s", path);
	for (size_t i = 0; !below && i < ARRAY_SIZE(mountpoints); i++)
		below = below_mount(path, mountpoints[i], resolved);
	if (below && prefers_spelling && tree_resolve(map, path, &node, &rest) == 0 && !*rest && node.id != ROOT_ID) {
		job_report(job, FINDING_NOTE, "%s is taken from the root of the volume, which has such a path", path);
		below = NULL;
	}
	snprintf(inside, PATH_MAX, "%s", below ? (*below ? below : "/") : path);
	return 0;
}

static int save_changed(struct map *map, struct item *item)
{
	int result = item->changed ? map_node_update(map, &item->record) : 0;

	return result < 0 ? result : item->changed;
}

int job_write_labels(struct job *job, struct store *store)
{
	struct inventory inventory = {.store = store};
	int result = inventory_take(&inventory, &job->error);

	for (size_t i = 0; result == 0 && i < inventory.item_count; i++) {
		struct item *item = &inventory.items[i];
		struct record *record = &item->record;

		if (!record->label_stale || (record->device && !item_object(item, OBJECT_HOME, record->device)))
			continue;
		result = label_refresh(store, record);
		if (result == 0)
			result = job_step(job, "Labelling", i, inventory.item_count);
		record->label_stale = false;
		item->changed = true;
	}
	if (result == 0)
		result = inventory_commit(&inventory, save_changed);
	inventory_release(&inventory);
	return job_fail(job, result, "cannot write labels");
}

static int write_sparsely(int to, const char *bytes, size_t size, uint64_t offset)
{
	int result = 0;

	for (size_t done = 0; result == 0 && done < size; done += HOLE) {
		size_t length = MIN(HOLE, size - done);

		if (bytes[done] || memcmp(bytes + done, bytes + done + 1, length - 1) != 0)
			result = sys_write(to, bytes + done, length, offset + done);
	}
	return result;
}

int flow_copy(struct flow *flow, struct flow_source from, int to, uint64_t size, uint64_t *checksum)
{
	AUTO_FREE char *buffer = malloc(MIN(size + 1, PIECE));
	struct digest *digest = digest_create();
	int result = buffer && digest ? 0 : -ENOMEM;

	flow->unreadable = false;
	for (uint64_t offset = 0; result == 0 && offset < size; offset += PIECE) {
		size_t wanted = MIN(PIECE, size - offset);
		ssize_t got = from.object ? object_read(from.object, buffer, wanted, offset)
					  : sys_read(from.fd, buffer, wanted, offset);

		flow->unreadable = got < 0;
		result = got < 0 || to < 0 ? (int)MIN(got, 0) : write_sparsely(to, buffer, got, offset);
		if (result == 0 && (size_t)got < wanted)
			result = -EBADMSG;
		if (result < 0)
			break;
		digest_add(digest, buffer, wanted);
		flow->done += wanted;
		if (!flow->job->progress(flow->job->context, "Copying", true, flow->done, flow->total))
			result = -ECANCELED;
	}
	if (result == 0)
		*checksum = digest_value(digest);
	digest_destroy(digest);
	return result < 0 || to < 0 ? result : sys_truncate(to, size);
}
