/* Reading NUL-terminated text from left to right. Each call advances `*text` only if it returns true. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

static inline bool scan_word(const char **text, const char *word)
{
	size_t length = strlen(word);

	if (strncmp(*text, word, length) != 0)
		return false;
	*text += length;
	return true;
}

/* Goes to just after the next `word`. */
static inline bool scan_past(const char **text, const char *word)
{
	const char *found = strstr(*text, word);

	if (found)
		*text = found + strlen(word);
	return found;
}

/* Decimal digits only: no sign, no space, and nothing that overflows. */
static inline bool scan_number(const char **text, uint64_t *number)
{
	const char *at = *text;
	uint64_t value = 0;

	for (; *at >= '0' && *at <= '9'; at++)
		if (__builtin_mul_overflow(value, 10, &value) || __builtin_add_overflow(value, *at - '0', &value))
			return false;
	if (at == *text)
		return false;
	*text = at;
	*number = value;
	return true;
}
