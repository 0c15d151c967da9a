/* The value of "holds": words such as wal, L0, L0-L2 and top3, between spaces or commas. */
#include "common/config.h"
#include "common/units.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <strings.h>

static bool add_role(struct holds *holds, const char *word)
{
	for (enum role role = 0; role < ROLE_COUNT; role++) {
		size_t length = strlen(role_name(role));

		if (strncasecmp(word, role_name(role), length) == 0 &&
		    (!word[length] || strcasecmp(word + length, "s") == 0)) {
			holds->roles |= 1U << role;
			return true;
		}
	}
	return false;
}

static bool level_parse(const char *word, unsigned *level)
{
	return count_parse(word + (toupper((unsigned char)*word) == 'L'), 0, MAX_LEVELS - 1, level, NULL) == 0;
}

static bool add_levels(struct holds *holds, const char *word)
{
	char first[16];
	size_t length = strcspn(word, "-");
	unsigned from, to;

	if (toupper((unsigned char)*word) != 'L' || length >= sizeof(first))
		return false;
	snprintf(first, sizeof(first), "%.*s", (int)length, word);
	if (!level_parse(first, &from) || !level_parse(word[length] ? word + length + 1 : first, &to) || to < from)
		return false;
	for (unsigned level = from; level <= to; level++)
		holds->levels |= UINT64_C(1) << level;
	return true;
}

static int add_word(struct holds *holds, const char *word, struct error *error)
{
	unsigned top;

	if (strcasecmp(word, "auto") == 0)
		return error_set(error, -EINVAL,
				 "auto is no longer accepted; write wal meta best, which is the default");
	if (strcasecmp(word, "best") == 0) {
		holds->best = true;
	} else if (strncasecmp(word, "top", 3) == 0 && count_parse(word + 3, 1, MAX_LEVELS, &top, NULL) == 0) {
		if (holds->top)
			return error_set(error, -EINVAL, "top%u and top%u are both given; keep one", holds->top, top);
		holds->top = top;
	} else if (!add_role(holds, word) && !add_levels(holds, word)) {
		return error_set(error, -EINVAL,
				 "\"%s\" is none of wal, meta, tables, blob, other, top3, L0, L0-L2, best and none",
				 word);
	}
	return 0;
}

static bool names_nothing(const struct holds *holds)
{
	return !holds->best && !holds->roles && !holds->levels && !holds->top;
}

bool holds_none(const struct holds *holds)
{
	return holds->given && names_nothing(holds);
}

int holds_parse(const char *text, struct holds *holds, struct error *error)
{
	AUTO_FREE char *words = strdup(text);
	char *rest;

	if (!words)
		return error_set(error, -ENOMEM, "out of memory");
	*holds = (struct holds){.given = true};
	if (strcasecmp(text, "none") == 0)
		return 0;
	for (char *word = strtok_r(words, " \t,", &rest); word; word = strtok_r(NULL, " \t,", &rest)) {
		int result = add_word(holds, word, error);
		if (result < 0)
			return result;
	}
	if (names_nothing(holds))
		return error_set(error, -EINVAL, "\"%s\" names nothing; for a tier of copies only, write none", text);
	return 0;
}

static bool has_level(const struct holds *holds, unsigned level)
{
	return level < MAX_LEVELS && (holds->levels >> level & 1);
}

char *holds_format(char *out, size_t size, const struct holds *holds)
{
	char text[HOLDS_TEXT_SIZE] = "", *end = text;

	for (unsigned i = 1; i <= ROLE_COUNT; i++) {
		enum role role = i % ROLE_COUNT; /* "other" comes last */

		if (holds->roles & 1U << role)
			end += sprintf(end, " %s", role == ROLE_TABLE ? "tables" : role_name(role));
	}
	if (holds->best)
		end = stpcpy(end, " best");
	if (holds->top)
		end += sprintf(end, " top%u", holds->top);
	for (unsigned level = 0; level < MAX_LEVELS; level++) {
		if (!has_level(holds, level))
			continue;
		if (!has_level(holds, level - 1))
			end += sprintf(end, " L%u", level);
		else if (!has_level(holds, level + 1))
			end += sprintf(end, "-L%u", level);
	}
	snprintf(out, size, "%s", *text ? text + 1 : holds->given ? "none" : "");
	return out;
}
