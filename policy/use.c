#include "policy/use.h"

/* Of file_view.syncs. The gap between the two keeps a log that is synced in bursts from going back and forth. */
enum { SYNCS_TO_RISE = 32, SYNCS_TO_STAY = 1 };

#define LARGEST_COMMIT (256 * KIB)

bool use_is_idle(const struct config *config, const struct file_view *file)
{
	return file->idle >= config->heat_half_life;
}

bool use_is_synced_often(double syncs)
{
	return syncs >= SYNCS_TO_RISE;
}

enum use use_of(const struct view *view, const struct file_view *file)
{
	bool is_idle = use_is_idle(view->config, file);

	if (file->discarded)
		return is_idle ? USE_NONE : USE_FADING;
	if (file->role != ROLE_OTHER || file->home == NO_TIER)
		return USE_AS_NAMED;
	if (view->tiers[file->home].holds.best)
		return file->syncs >= SYNCS_TO_STAY ? USE_SYNCED : USE_AS_NAMED;
	return use_is_synced_often(file->syncs) && !is_idle ? USE_SYNCED : USE_AS_NAMED;
}

bool use_is_commit(uint64_t growth)
{
	return growth <= LARGEST_COMMIT;
}
