/* Who holds a volume, for a program that has not opened its store. */
#pragma once

#include "common/config.h"

/* Whether a running daemon has the volume of `config` mounted at `point`. Takes no lock and writes nothing. */
bool owner_is_mounted_at(const struct config *config, const char *point);
