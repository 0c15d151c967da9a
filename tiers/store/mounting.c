#include "tiers/store/mounting.h"

#include "common/mounts.h"

#include <libmount.h>
#include <paths.h>
#include <stdio.h>
#include <string.h>

struct search {
	const char *path;
	struct mounting *mounting;
};

static unsigned count_components(const char *path)
{
	unsigned count = 0;

	for (; *path; path++)
		count += path[0] == '/' && path[1];
	return count;
}

/* Of several mounts on one point, the last is the one that shows. */
static void take_mounted(void *context, struct libmnt_fs *entry)
{
	const struct search *search = context;
	struct mounting *mounting = search->mounting;
	const char *point = mnt_fs_get_target(entry), *rest = path_below(search->path, point);

	if (!rest || strlen(point) < strlen(mounting->point))
		return;
	snprintf(mounting->point, sizeof(mounting->point), "%s", point);
	mounting->depth = count_components(point);
	mounting->inner_depth = count_components(mnt_fs_get_root(entry) ?: "") + count_components(rest);
}

static void take_listed(void *context, struct libmnt_fs *entry)
{
	const struct search *search = context;
	char point[PATH_MAX];

	snprintf(point, sizeof(point), "%s", mnt_fs_get_target(entry));
	for (size_t length = strlen(point); length > 1 && point[length - 1] == '/';)
		point[--length] = '\0';
	if (strlen(point) <= strlen(search->mounting->point) || !path_below(search->path, point))
		return;
	memcpy(search->mounting->point, point, sizeof(point));
	search->mounting->is_awaited = true;
}

void mounting_find(const char *path, struct mounting *mounting)
{
	struct search search = {path, mounting};

	*mounting = (struct mounting){.point = "/", .inner_depth = count_components(path)};
	mount_table_each(OWN_MOUNT_TABLE, take_mounted, &search);
	mount_table_each(_PATH_MNTTAB, take_listed, &search);
}
