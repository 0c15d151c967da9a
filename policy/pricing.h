/* The prices at which tables get room on the tier that has "holds = best", and at which levels get whole copies. They
 * are worked out from all files in each planning round, so that placing a new file takes no more than a look at them.
 */
#pragma once

#include "policy/view.h"

/* The next value of `view->pricing`; take it before each plan. */
struct pricing pricing_compute(const struct view *view, const struct file_view *files, size_t count, int64_t now);
