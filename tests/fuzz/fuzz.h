/* What libFuzzer calls, and how a target says that a promise was broken. */
#pragma once

#include "common/util.h"

#include <stdio.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define REQUIRE(condition) require(condition, #condition, __FILE__, __LINE__)

static inline void require(bool holds, const char *condition, const char *file, int line)
{
	if (holds)
		return;
	fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, condition);
	abort();
}

/* A refusal gives a reason, on one line that a terminal shows and does not obey. */
static inline void require_reason(const struct error *error)
{
	REQUIRE(error->text[0]);
	for (const char *at = error->text; *at; at++)
		REQUIRE(*at == '\t' || ((unsigned char)*at >= ' ' && *at != 127));
}
