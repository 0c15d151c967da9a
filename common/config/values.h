/* The kinds of value that a key can have. */
#pragma once

#include "common/config.h"

struct value_type {
	/* Stores `text` in `field`. Returns 0, or a negative errno with the cause in `error`. */
	int (*parse)(const char *text, void *field, struct error *error);
	/* Returns the field as text, in `out` or elsewhere; NULL or "" if it is unset. */
	const char *(*format)(char *out, size_t size, const void *field);
};

extern const struct value_type value_amount, value_driver, value_daily, value_duration, value_flag, value_group,
	value_holds, value_log_level, value_movers, value_period, value_passthrough, value_rate, value_share,
	value_text, value_writers;
