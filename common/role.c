#include "common/role.h"

#include <stdio.h>
#include <string.h>

const char *role_name(enum role role)
{
	static const char *const names[ROLE_COUNT] = {"other", "wal", "meta", "table", "blob"};

	return names[role < ROLE_COUNT ? role : ROLE_OTHER];
}

static bool equals(const char *text, size_t length, const char *word)
{
	return length == strlen(word) && memcmp(text, word, length) == 0;
}

bool context_parse(const char *text, size_t length, struct context *context)
{
	static const char prefix[] = "compaction:";
	const size_t skip = sizeof(prefix) - 1;
	int level = 0;

	if (equals(text, length, "wal")) {
		*context = (struct context){CONTEXT_WAL, NO_LEVEL};
		return true;
	}
	if (equals(text, length, "flush")) {
		*context = (struct context){CONTEXT_FLUSH, 0};
		return true;
	}
	if (length <= skip || memcmp(text, prefix, skip) != 0)
		return false;
	for (size_t i = skip; i < length; i++) {
		if (text[i] < '0' || text[i] > '9')
			return false;
		level = level * 10 + (text[i] - '0');
		if (level >= MAX_LEVELS)
			return false;
	}
	*context = (struct context){CONTEXT_COMPACTION, level};
	return true;
}

char *context_format(char *out, size_t size, struct context context)
{
	static const char *const names[] = {"", "wal", "flush", "compaction"};

	if (context.kind == CONTEXT_COMPACTION && context.level != NO_LEVEL)
		snprintf(out, size, "%s:%d", names[context.kind], context.level);
	else
		snprintf(out, size, "%s", names[context.kind]);
	return out;
}
