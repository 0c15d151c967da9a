/* The names of objects. */
#include "tiers/driver/object.h"

#include <inttypes.h>
#include <string.h>

/* PREFIX ID [.TAG] [.STEM], numbers in hexadecimal. */
static const struct form {
	const char *prefix;
	bool has_tag, has_stem;
} forms[] = {
	[OBJECT_HOME] = {"", false, true},
	[OBJECT_COPY] = {"copy.", true, true},
	[OBJECT_BLOCKS] = {"blocks.", true, false},
	[OBJECT_PART] = {"part.", true, false},
	[OBJECT_LENGTH] = {"length.", false, false},
	[OBJECT_CURSOR] = {"cursor.", false, false},
	[OBJECT_JOURNAL] = {"journal.", false, false},
	[OBJECT_SPARE] = {"spare.", true, false},
};

static const char stem_characters[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-";

void object_stem(char stem[STEM_SIZE], const char *name)
{
	size_t length = strnlen(name, STEM_SIZE - 1);

	for (size_t i = 0; i < length; i++)
		stem[i] = (char)(strchr(stem_characters, name[i]) ? name[i] : '_');
	if (length == 0)
		stem[length++] = '_';
	if (stem[length - 1] == '.') /* SMB servers drop or refuse it */
		stem[length - 1] = '_';
	stem[length] = '\0';
}

char *object_name_format(char out[OBJECT_NAME_SIZE], const struct object_name *name)
{
	const struct form *form = &forms[name->kind];
	char tag[20] = "";

	if (form->has_tag)
		snprintf(tag, sizeof(tag), ".%" PRIx64, name->tag);
	snprintf(out, OBJECT_NAME_SIZE, "%s%" PRIx64 "%s%s%.*s", form->prefix, name->id, tag, form->has_stem ? "." : "",
		 STEM_SIZE - 1, form->has_stem ? name->stem : "");
	return out;
}

static uint64_t take_number(const char **text)
{
	char *end;
	uint64_t number = strtoull(*text, &end, 16);

	*text = end + (*end == '.');
	return number;
}

/* Parses leniently, then accepts the text only if formatting the result gives it back. */
static bool parse_as(enum object_kind kind, const char *text, struct object_name *name)
{
	const struct form *form = &forms[kind];
	char again[OBJECT_NAME_SIZE];

	if (strncmp(text, form->prefix, strlen(form->prefix)) != 0)
		return false;
	const char *rest = text + strlen(form->prefix);
	*name = (struct object_name){.kind = kind, .id = take_number(&rest)};
	if (form->has_tag)
		name->tag = take_number(&rest);
	if (form->has_stem)
		object_stem(name->stem, rest);
	return strcmp(object_name_format(again, name), text) == 0;
}

bool object_name_parse(const char *text, struct object_name *name)
{
	for (size_t kind = 0; kind < ARRAY_SIZE(forms); kind++)
		if (parse_as(kind, text, name))
			return true;
	return false;
}
