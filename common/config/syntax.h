/* From the bytes of an INI file to its sections and settings. Knows no key. */
#pragma once

#include "common/util.h"

/* Called with a NULL `key` for each section header, and then for each setting. `value` has lost its quotes and its
 * comment. Returns 0, or a negative errno with the cause in `error`. */
typedef int syntax_visit(void *context, int line, const char *section, const char *key, const char *value,
			 struct error *error);

/* Stops at the first failure, and leaves its line in `line`. */
MUST_CHECK int syntax_parse(const char *text, size_t length, syntax_visit *visit, void *context, int *line,
			    struct error *error);
