/* A profile's measurements for a terminal. */
#pragma once

#include "profiler/plan.h"

/* Every line is a comment, so that the output can head a configuration. */
void curves_print(const struct profile *profile, const struct plan *plan);
