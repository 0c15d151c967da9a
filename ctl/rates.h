/* What each tier did between two status replies. */
#pragma once

#include "ctl/panels.h"

/* What `keigoctl --json iostat` prints. If `before` is NULL or from another worker, the rates are those since the
 * worker of `now` started. */
json_t *rates_between(const json_t *before, const json_t *now);

struct table *rates_table_create(void);
void rates_table_add(struct table *table, const json_t *rates);
