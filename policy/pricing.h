/* Decides which levels start on the tier that has "holds = best", and which are cached whole as they are written. It
 * works from all files in each planning round, so that placing a new file only has to look the result up. */
#pragma once

#include "policy/view.h"

/* The next value of `view->pricing`; take it before each plan. */
struct pricing pricing_compute(const struct view *view, const struct file_view *files, size_t count, int64_t now);
