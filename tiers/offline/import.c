/* Importing a plain directory, in four steps. Until the third the source is as it was, and the volume shows nothing.
 *
 * 1. Every node gets a row with no links. Recovery removes such rows, with their objects.
 * 2. Every file gets an object: a hard link to the source, or a verified copy. The devices are synced.
 * 3. One commit gives all nodes their names.
 * 4. If objects share their inodes with the source, it is emptied: a write on either side would change both. */
#include "common/mounts.h"
#include "tiers/acl.h"
#include "tiers/copy.h"
#include "tiers/files.h"
#include "tiers/offline/source.h"
#include "tiers/sys.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <sys/xattr.h>
#include <unistd.h>

struct importer {
	struct job *job;
	struct store *store;
	struct source source;
	char path[PATH_MAX]; /* in the volume: "/a/b", or "" for the root */
	bool copy;
	struct flow flow;
	uint64_t used[MAX_DEVICES]; /* by device index */
};

#define FOR_EACH_NODE(entry, importer)                                                                                 \
	for (struct entry * (entry) = (importer)->source.entries;                                                      \
	     (entry) < (importer)->source.entries + (importer)->source.count; (entry)++)                               \
		if ((entry)->first == (size_t)((entry) - (importer)->source.entries))

static int tidy_path(struct importer *importer, const char *path)
{
	char *out = importer->path;

	for (const char *at = path + strspn(path, "/"); *at; at += strspn(at, "/")) {
		size_t length = strcspn(at, "/");

		if (length > NAME_MAX || strlen(path) >= PATH_MAX - 1 || (length == 2 && !strncmp(at, "..", 2)))
			return error_set(&importer->job->error, -EINVAL, "%s is no path inside the volume, such as /db",
					 path);
		if (length > 1 || *at != '.')
			out = mempcpy(stpcpy(out, "/"), at, length);
		at += length;
	}
	return 0;
}

static int note_use(void *context, const struct found *found)
{
	struct importer *importer = context;
	const struct device *device = store_device(importer->store, found->record.device);

	if (device)
		importer->used[device->index] += found->record.size;
	return 0;
}

static int add_row(struct importer *importer, struct entry *entry)
{
	const struct stat *status = &entry->status;
	char target[PATH_MAX];

	entry->record = (struct record){
		.mode = status->st_mode,
		.uid = status->st_uid,
		.gid = status->st_gid,
		.rdev = status->st_rdev,
		.size = S_ISDIR(status->st_mode) ? 0 : status->st_size,
		.atime = status->st_atim,
		.mtime = status->st_mtim,
		.ctime = status->st_ctim,
		.durability = DURABLE_ALL,
		.level = NO_LEVEL,
		.label_stale = true,
	};
	if (S_ISREG(status->st_mode)) {
		object_stem(entry->record.stem, entry->name);
		importer->flow.total += status->st_size;
	}
	int result = S_ISLNK(status->st_mode) ? source_read_link(&importer->source, entry->first, target) : 0;
	if (result < 0)
		return source_fail(&importer->source, entry->first, result, "read");
	return map_node_add(importer->store->map, &entry->record, S_ISLNK(status->st_mode) ? target : NULL);
}

static int add_rows(struct importer *importer)
{
	int result = map_begin(importer->store->map);

	FOR_EACH_NODE (entry, importer)
		result = result < 0 ? result : add_row(importer, entry);
	return map_end_durably(importer->store->map, result);
}

/* The tier that a path rule names, or NULL. */
static const char *ruled_tier(const struct importer *importer, const struct entry *entry)
{
	const struct config *config = importer->job->config;
	char path[PATH_MAX];

	source_path(&importer->source, entry->first, importer->path, path);
	for (unsigned i = 0; i < config->rule_count; i++)
		if (fnmatch(config->rules[i].match, path, 0) == 0)
			return config->tiers[config->rules[i].tier].name;
	return NULL;
}

static bool has_room(const struct importer *importer, const struct device *device, uint64_t size)
{
	const struct store *store = importer->store;
	const struct tier_config *tier = importer->job->config->tiers;
	uint64_t capacity = 0, used = size;

	while (strcmp(tier->name, device->tier_name) != 0)
		tier++;
	for (unsigned i = 0; i < store->device_count; i++) {
		struct statvfs status;

		if (!strcmp(store->devices[i]->tier_name, tier->name) &&
		    device_statvfs(store->devices[i], &status) == 0) {
			capacity += status.f_blocks * status.f_frsize;
			used += importer->used[i];
		}
	}
	return used <= amount_resolve(tier->size, capacity, UINT64_MAX);
}

/* Hard-links the source file into the device, or returns -ENOSPC if it cannot. A file that has a link outside the
 * source is never adopted, since writes through that link would change the volume's file. */
static int adopt(struct importer *importer, struct entry *entry, int fd, struct device *device)
{
	struct object_name home = record_object(&entry->record, OBJECT_HOME);
	char from[32], to[OBJECT_NAME_SIZE];

	if (importer->copy || entry->status.st_dev != device->file_system || entry->status.st_nlink != entry->names ||
	    (geteuid() != 0 && geteuid() != entry->status.st_uid))
		return -ENOSPC;
	snprintf(from, sizeof(from), "/proc/self/fd/%d", fd);
	if (linkat(AT_FDCWD, from, device->objects_fd, object_name_format(to, &home), AT_SYMLINK_FOLLOW) < 0)
		return -ENOSPC;
	entry->adopted = true;
	importer->job->adopted_bytes += entry->record.size;
	importer->flow.total -= entry->record.size;
	return 0;
}

static int fill_object(struct importer *importer, struct record *record, int from, struct object *object)
{
	AUTO_CLOSE int to = object_reopen(object, O_WRONLY);
	uint64_t stored;
	int result =
		to < 0 ? to
		       : flow_copy(&importer->flow, (struct flow_source){from}, to, record->size, &record->checksum);

	if (result == 0)
		result = object_sync(object);
	if (result == 0)
		result = copy_checksum(object, record->size, (struct pace){0}, &stored);
	record->has_checksum = true;
	return result == 0 && stored != record->checksum ? -EIO : result;
}

/* Copies the file to the device, or returns -ENOSPC if it does not fit. */
static int copy_in(struct importer *importer, struct entry *entry, int fd, struct device *device)
{
	struct object_name home = record_object(&entry->record, OBJECT_HOME);
	uint64_t done = importer->flow.done;
	struct object *object;

	if (!has_room(importer, device, (uint64_t)entry->status.st_blocks * 512))
		return -ENOSPC;
	int result = object_open(device, &home, OBJECT_CREATE, &object);
	if (result < 0)
		return result;
	result = fill_object(importer, &entry->record, fd, object);
	object_unref(object);
	if (result != -ENOSPC)
		return result;
	importer->flow.done = done;
	return object_remove(device, &home) < 0 ? -EIO : -ENOSPC;
}

/* Tries the devices of `tier`, or all if that is NULL, slowest first. The daemon later promotes what belongs higher. */
static int try_devices(struct importer *importer, struct entry *entry, int fd, const char *tier,
		       int (*place)(struct importer *, struct entry *, int, struct device *))
{
	for (unsigned i = importer->store->device_count; i-- > 0;) {
		struct device *device = importer->store->devices[i];

		if (device->cache_only || device->bucket || (tier && strcmp(tier, device->tier_name) != 0) ||
		    map_tier_is_draining(importer->store->map, device->tier_name) != 0)
			continue;
		int result = place(importer, entry, fd, device);
		if (result == -ENOSPC)
			continue;
		entry->record.device = device->id;
		importer->used[i] += (uint64_t)entry->status.st_blocks * 512;
		return result;
	}
	return -ENOSPC;
}

static int place_file(struct importer *importer, struct entry *entry)
{
	AUTO_CLOSE int fd = source_open_entry(&importer->source, entry->first);
	const char *tier = ruled_tier(importer, entry);
	int result = fd < 0 ? fd : -ENOSPC;

	for (int round = tier ? 0 : 1; result == -ENOSPC && round < 2; round++) {
		result = try_devices(importer, entry, fd, round ? NULL : tier, adopt);
		if (result == -ENOSPC)
			result = try_devices(importer, entry, fd, round ? NULL : tier, copy_in);
	}
	return source_fail(&importer->source, entry->first, result, "import");
}

static int place_files(struct importer *importer)
{
	int result = 0;

	FOR_EACH_NODE (entry, importer)
		if (result == 0 && S_ISREG(entry->record.mode) && entry->record.size > 0)
			result = place_file(importer, entry);
	for (unsigned i = 0; result == 0 && i < importer->store->device_count; i++)
		result = device_sync_all(importer->store->devices[i]);
	return result;
}

/* Of `fd`, or by path for a special file, which must not be opened. */
static ssize_t read_xattr(int fd, const char *path, const char *name, char *value)
{
	if (fd >= 0)
		return sys_get_xattr(fd, name, value, XATTR_SIZE_MAX);
	ssize_t size = lgetxattr(path, name, value, XATTR_SIZE_MAX);
	return size < 0 ? -errno : size;
}

static int copy_xattrs(struct importer *importer, const struct entry *entry)
{
	bool is_special = !S_ISREG(entry->record.mode) && !S_ISDIR(entry->record.mode);
	AUTO_CLOSE int fd = is_special ? -1 : source_open_entry(&importer->source, entry->first);
	AUTO_FREE char *list = malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
	char path[PATH_MAX];
	int result = 0;

	if ((fd < 0 && !is_special) || !list)
		return list ? fd : -ENOMEM;
	source_path(&importer->source, entry->first, importer->source.path, path);
	ssize_t length = is_special ? llistxattr(path, list, XATTR_LIST_MAX) : flistxattr(fd, list, XATTR_LIST_MAX);
	if (length < 0)
		return errno == ENOTSUP ? 0 : -errno;
	for (const char *name = list; result == 0 && name < list + length; name += strlen(name) + 1) {
		if (!xattr_is_carried(name))
			continue;
		char *value = list + XATTR_LIST_MAX;
		ssize_t size = read_xattr(fd, path, name, value);
		result = size < 0 ? (int)size
				  : map_xattr_set(importer->store->map, entry->record.id, name, value, size, 0);
	}
	return result;
}

static int drop_acl(struct map *map, node_id id, const char *xattr)
{
	int result = map_xattr_remove(map, id, xattr);

	return result == -ENODATA ? 0 : result;
}

/* Creates the missing directories of the import's path, and uses the last one for the source's top directory. */
static int graft(struct importer *importer)
{
	struct map *map = importer->store->map;
	struct record *top = &importer->source.entries[0].record, directory;
	char path[PATH_MAX];
	const char *rest;
	int result = tree_resolve(map, importer->path, &directory, &rest);

	if (result < 0)
		return result;
	snprintf(path, sizeof(path), "%s", rest);
	for (char *next = path; result == 0 && next && *next;) {
		struct record parent = directory;

		result = tree_make_directory(map, &parent, strsep(&next, "/"), 0755, &directory);
	}
	if (result == 0)
		result = map_node_remove(map, top->id);
	if (result == 0)
		result =
			drop_acl(map, directory.id, ACL_ACCESS_XATTR) ?: drop_acl(map, directory.id, ACL_DEFAULT_XATTR);
	top->id = directory.id;
	memcpy(top->pin, directory.pin, sizeof(top->pin));
	return result;
}

static int publish(struct importer *importer)
{
	struct map *map = importer->store->map;
	struct entry *entries = importer->source.entries;
	int result = graft(importer);

	FOR_EACH_NODE (entry, importer)
		entry->record.links = S_ISDIR(entry->record.mode) ? 2 : entry->names;
	for (size_t i = 1; result == 0 && i < importer->source.count; i++) {
		struct record *parent = &entries[entries[i].parent].record;

		parent->links += S_ISDIR(entries[i].status.st_mode);
		result = map_name_add(map, parent->id, entries[i].name, entries[entries[i].first].record.id);
	}
	FOR_EACH_NODE (entry, importer) {
		if (result == 0 && !S_ISLNK(entry->record.mode))
			result = copy_xattrs(importer, entry);
		if (result == 0)
			result = map_node_update(map, &entry->record);
	}
	return result;
}

static int bring_in(struct importer *importer)
{
	int result = add_rows(importer);

	if (result == 0)
		result = place_files(importer);
	if (result == 0)
		result = source_check_idle(&importer->source);
	if (result < 0) {
		/* Gives the room back now; failing that, the next mount does. */
		UNUSED int also = store_recover(importer->store, &(struct recovery){0}, NULL);
		return result;
	}
	result = map_begin(importer->store->map);
	return map_end_durably(importer->store->map, result < 0 ? result : publish(importer));
}

/* Whether the volume has this entry as it is in the source. */
static bool recognise(struct importer *importer, struct entry *entry)
{
	struct map *map = importer->store->map;
	const struct entry *parent = &importer->source.entries[entry->parent];
	struct record *record = &entry->record;
	struct stat status;
	node_id id;

	if (map_name_find(map, parent->record.id, entry->name, &id) < 0 || map_node_get(map, id, record) < 0 ||
	    ((record->mode ^ entry->status.st_mode) & S_IFMT))
		return false;
	struct device *device = store_device(importer->store, record->device);
	struct object_name home = record_object(record, OBJECT_HOME);
	if (record->device && (!device || object_stat_name(device, &home, &status) < 0))
		return false;
	entry->adopted =
		record->device && status.st_dev == entry->status.st_dev && status.st_ino == entry->status.st_ino;
	return S_ISDIR(record->mode) || entry->adopted ||
	       (record->size == (uint64_t)entry->status.st_size &&
		record->mtime.tv_sec == entry->status.st_mtim.tv_sec &&
		record->mtime.tv_nsec == entry->status.st_mtim.tv_nsec);
}

static int note_name(void *context, UNUSED const struct map_name *name)
{
	*(bool *)context = true;
	return 1;
}

/* The path must be free, or hold what an earlier run put there. */
static int inspect_path(struct importer *importer)
{
	struct record *top = &importer->source.entries[0].record;
	struct job *job = importer->job;
	const char *rest;
	int result = tree_resolve(importer->store->map, importer->path, top, &rest);

	if (result == 0 && !S_ISDIR(top->mode))
		result = -ENOTDIR;
	if (result == 0 && !*rest)
		result = map_names_in(importer->store->map, top->id, 0, note_name, &job->was_imported);
	for (size_t i = 1; result == 0 && job->was_imported && i < importer->source.count; i++)
		if (!recognise(importer, &importer->source.entries[i]))
			return error_set(&job->error, -ENOTEMPTY, "%s/ in the volume is not empty; choose a new path",
					 importer->path);
	return job_fail(job, result, "cannot import to %s/", importer->path);
}

/* An adopted inode still has the source's owner and mode. */
static int take_over(struct importer *importer, const struct entry *entry)
{
	AUTO_CLOSE int fd = source_open_entry(&importer->source, entry->first);
	int result = MIN(fd, 0);

	if (result == 0 && (fchown(fd, geteuid(), getegid()) < 0 || fchmod(fd, 0600) < 0))
		result = -errno;
	return source_fail(&importer->source, entry->first, result, "take over");
}

static int finish(struct importer *importer)
{
	struct job *job = importer->job;
	bool shared = false;
	int result = 0;

	FOR_EACH_NODE (entry, importer) {
		job_count(job, &entry->record);
		shared |= entry->adopted;
		if (result == 0 && entry->adopted)
			result = take_over(importer, entry);
	}
	if (result == 0)
		result = job_write_labels(job, importer->store);
	if (result == 0)
		result = job_fail(job, store_mark_clean(importer->store), "cannot sync the volume");
	job->source_emptied = shared || (job->was_imported && job->files == 0 && !importer->copy);
	return result == 0 && job->source_emptied ? source_empty(&importer->source) : result;
}

static int run_import(struct importer *importer)
{
	struct job *job = importer->job;
	/* Recover first: that removes an interrupted run's hard links, which would inflate the source's link counts. */
	int result =
		store_recover(importer->store, &(struct recovery){.visit = note_use, .context = importer}, &job->error);

	if (result == 0)
		result = source_scan(&importer->source);
	if (result == 0)
		result = source_check_idle(&importer->source);
	if (result == 0)
		result = inspect_path(importer);
	if (result == 0 && !job->was_imported)
		result = bring_in(importer);
	if (job_fail(job, result, "cannot import %s", importer->source.path) < 0) {
		job_advise(job, "the source is as it was");
		return result;
	}
	result = finish(importer);
	if (result < 0)
		job_advise(job,
			   "the volume holds everything; run the import again to finish, and do not use the source");
	return result;
}

/* A mount at the root of the disk would hide the tier that lies in it. */
static int check_tier_stays_visible(struct job *job, const char *directory, const char *path)
{
	char source[PATH_MAX], target[PATH_MAX];

	path_resolve(directory, source);
	path_resolve(path, target);
	if (!job->source_has_tier || !path_below(target, source))
		return 0;
	return error_set(&job->error, -EINVAL,
			 "%s cannot be both the mount point and the disk of a tier; mount the disk elsewhere, and "
			 "import from there",
			 directory);
}

int offline_import(struct job *job, const char *directory, const char *path, bool copy)
{
	struct importer importer = {.job = job, .copy = copy, .flow.job = job};
	struct store_options options = job_options(job, false);
	char inside[PATH_MAX];
	int result = source_open(&importer.source, job, directory) ?: check_tier_stays_visible(job, directory, path);

	if (result == 0)
		result = store_open(job->config, &options, &importer.store, &job->error);
	if (result == 0)
		result = job_locate(job, importer.store->map, path, true, inside) ?: tidy_path(&importer, inside);
	if (result == 0)
		result = run_import(&importer);
	store_close(importer.store);
	source_close(&importer.source);
	return result;
}
