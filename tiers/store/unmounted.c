#include "tiers/store/unmounted.h"

#include "tiers/files.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#define RECORDS "keigofs/tier-mounts"

enum { NAME_SIZE = 32, RECORD_SIZE = 64 };

/* The same name serves for the file and the xattr. The text is "DEPTH INNER-DEPTH VOLUME": see struct mounting. */
static void name_record(const struct tier_dir *dir, char name[NAME_SIZE])
{
	snprintf(name, NAME_SIZE, "user.keigofs.%08x", marker_hash(dir->path));
}

/* False if the user has no state directory, or it lies in the volume itself. */
static bool find_records(const struct survey *survey, char directory[PATH_MAX])
{
	const char *state = getenv("XDG_STATE_HOME"), *home = getenv("HOME");
	const char *own_mount = survey->store->private->mountpoint;

	if (state && *state == '/')
		snprintf(directory, PATH_MAX, "%s/" RECORDS, state);
	else if (geteuid() == 0)
		snprintf(directory, PATH_MAX, "/var/lib/" RECORDS);
	else if (home && *home == '/')
		snprintf(directory, PATH_MAX, "%s/.local/state/" RECORDS, home);
	else
		return false;
	return !own_mount || !path_below(directory, own_mount);
}

/* These two give "" where there is no record. */
static void read_file(const char *directory, const char *name, char text[RECORD_SIZE])
{
	AUTO_CLOSE int fd = directory ? directory_open(AT_FDCWD, directory) : -1;
	AUTO_FREE char *loaded = NULL;

	snprintf(text, RECORD_SIZE, "%s", fd >= 0 && file_load(fd, name, RECORD_SIZE, &loaded) > 0 ? loaded : "");
}

static void read_xattr(const char *mountpoint, const char *name, char text[RECORD_SIZE])
{
	ssize_t length = mountpoint ? getxattr(mountpoint, name, text, RECORD_SIZE - 1) : 0;

	text[MAX(length, 0)] = '\0';
}

static bool record_shows_bare(const struct tier_dir *dir, char *text)
{
	unsigned long depth = strtoul(text, &text, 10), inner_depth = strtoul(text, &text, 10);

	if (*text != ' ' || (dir->state == TIER_DIR_MARKED && !strcmp(text + 1, dir->marker.volume_id)))
		return false;
	return dir->mounting.depth < depth || dir->mounting.inner_depth > inner_depth;
}

static bool is_bare(const struct survey *survey, const struct tier_dir *dir, const char *mountpoint)
{
	char directory[PATH_MAX], name[NAME_SIZE], in_file[RECORD_SIZE], in_xattr[RECORD_SIZE];

	if (dir->cache_only || dir->given_up || (!survey->is_new && dir->state != TIER_DIR_MARKED))
		return false;
	if (survey->is_new && dir->mounting.is_awaited)
		return true;
	name_record(dir, name);
	read_file(find_records(survey, directory) ? directory : NULL, name, in_file);
	read_xattr(mountpoint, name, in_xattr);
	return record_shows_bare(dir, in_file) || record_shows_bare(dir, in_xattr);
}

int unmounted_check(struct survey *survey, const char *mountpoint)
{
	char names[720] = "";
	unsigned count = 0;

	FOR_EACH_CONST_DIR(dir, survey)
	{
		size_t used = strlen(names);

		if (!survey->config->ignore_unmounted && is_bare(survey, dir, mountpoint))
			snprintf(names + used, sizeof(names) - used, "%stier \"%s\" (%s)", count++ ? ", " : "",
				 tier_dir_tier(survey, dir), dir->path);
	}
	if (!count)
		return 0;
	return error_set(survey->error, LATE,
			 "the disk%s of %s %s not mounted, going by the last start or by fstab; mount %s, or start "
			 "keigofs once with --ignore-unmounted to keep a volume on the file system beneath",
			 count > 1 ? "s" : "", names, count > 1 ? "are" : "is", count > 1 ? "them" : "it");
}

/* In these two, "" removes the record. */
static int write_file(const char *directory, const char *name, const char *text)
{
	char old[RECORD_SIZE], draft[NAME_SIZE + 4];

	read_file(directory, name, old);
	if (!strcmp(old, text))
		return 0;
	AUTO_CLOSE int fd = directory ? directory_make_with_parents(directory) : -ENOENT;
	if (fd < 0)
		return fd;
	snprintf(draft, sizeof(draft), "%s.new", name);
	return *text ? file_replace(fd, draft, name, text, strlen(text), true) : file_remove(fd, name);
}

static int write_xattr(const char *mountpoint, const char *name, const char *text)
{
	char old[RECORD_SIZE];

	read_xattr(mountpoint, name, old);
	if (!strcmp(old, text))
		return 0;
	AUTO_CLOSE int fd = mountpoint ? directory_open(AT_FDCWD, mountpoint) : -ENOENT;
	if (fd < 0)
		return fd;
	int result = *text ? fsetxattr(fd, name, text, strlen(text), 0) : fremovexattr(fd, name);
	return result < 0 || fsync(fd) < 0 ? -errno : 0;
}

void unmounted_record(const struct survey *survey, const char *mountpoint)
{
	char directory[PATH_MAX], name[NAME_SIZE];
	const char *records = find_records(survey, directory) ? directory : NULL;

	FOR_EACH_CONST_DIR(dir, survey)
	{
		const struct mounting *mounting = &dir->mounting;
		char text[RECORD_SIZE] = "";

		if (!dir->in_store || dir->cache_only)
			continue;
		/* The root file system cannot be absent. */
		if (mounting->depth)
			snprintf(text, sizeof(text), "%u %u %s", mounting->depth, mounting->inner_depth,
				 survey->store->volume_id);
		name_record(dir, name);
		int in_file = write_file(records, name, text), in_xattr = write_xattr(mountpoint, name, text);
		if (mountpoint && in_file < 0 && in_xattr < 0)
			log_warning("cannot record how %s is mounted: %s; list its disk in fstab, or set "
				    "XDG_STATE_HOME to a directory that lasts",
				    dir->path, strerror(-in_file));
	}
}
