#include "tiers/s3/reply.h"

#include <ctype.h>
#include <expat.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum {
	MOST_ENTRIES = 10000, /* ten times what S3 puts on a page */
	DEEPEST = 16,
};

struct parser {
	XML_Parser expat;
	struct reply *reply;
	size_t capacity; /* of reply->entries */
	unsigned depth;
	bool in_entry, keys_are_encoded, failed;
	char text[3 * S3_KEY_SIZE]; /* of the present element; an encoded key is the longest that is needed whole */
	size_t text_size;	    /* may exceed what `text` holds */
};

/* Truncates, and returns whether it all fitted. */
static bool copy(char *out, size_t size, const char *text)
{
	size_t length = strnlen(text, size - 1);

	memcpy(out, text, length);
	out[length] = '\0';
	return !text[length];
}

/* Returns what follows the digits, or NULL. */
static const char *parse_number(const char *text, uint64_t *number)
{
	size_t digits = strspn(text, "0123456789");

	if (digits == 0 || digits > 18)
		return NULL;
	*number = strtoull(text, NULL, 10);
	return text + digits;
}

/* A tag is sent back in headers and in XML, so one that would need escaping counts as none. */
static void parse_tag(char tag[S3_TAG_SIZE], const char *text)
{
	size_t length;

	text += *text == '"';
	for (length = 0; isgraph((unsigned char)text[length]) && !strchr("\"<>&", text[length]); length++)
		;
	if (length >= S3_TAG_SIZE || !strchr("\"", text[length]))
		length = 0;
	snprintf(tag, S3_TAG_SIZE, "%.*s", (int)length, text);
}

static void parse_region(struct reply *reply, const char *text)
{
	if (text[strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789-")] ||
	    !copy(reply->region, sizeof(reply->region), text))
		reply->region[0] = '\0';
}

static bool parse_range(struct reply *reply, const char *text)
{
	return strncmp(text, "bytes ", 6) == 0 && (text = parse_number(text + 6, &reply->range_first)) &&
	       *text == '-' && (text = parse_number(text + 1, &reply->range_last)) && *text == '/' &&
	       parse_number(text + 1, &reply->range_total) && reply->range_first <= reply->range_last &&
	       reply->range_last < reply->range_total;
}

int64_t reply_parse_time(const char *text)
{
	struct tm time = {0}, zone = {0};

	text = strptime(text, "%Y-%m-%d", &time);
	if (!text || !*text || !(text = strptime(text + 1, "%H:%M:%S", &time)))
		return 0;
	text += strspn(text, ".0123456789");
	if (*text && strcmp(text, "UTC") != 0 && !strptime(text, "%z", &zone))
		return 0;
	return timegm(&time) - zone.tm_gmtoff;
}

void reply_parse_header(struct reply *reply, const char *line, size_t size)
{
	char name[512], *value = name;
	struct tm time = {0};
	uint64_t status;

	if (size >= sizeof(name))
		return;
	while (size && isspace((unsigned char)line[size - 1]))
		size--;
	memcpy(name, line, size);
	name[size] = '\0';
	if (strncmp(name, "HTTP/", 5) == 0) {
		/* An interim reply, or a proxy's, may have come before. */
		reply_clear(reply);
		if ((value = strchr(name, ' ')) && parse_number(value + 1, &status) && status < 1000)
			reply->status = (int)status;
		return;
	}
	strsep(&value, ":");
	if (!value)
		return;
	value += strspn(value, " \t");
	if (strcasecmp(name, "Content-Length") == 0)
		parse_number(value, &reply->object.size);
	else if (strcasecmp(name, "Content-Range") == 0)
		reply->has_range = parse_range(reply, value);
	else if (strcasecmp(name, "ETag") == 0)
		parse_tag(reply->object.tag, value);
	else if (strcasecmp(name, "Last-Modified") == 0 && strptime(value, "%a, %d %b %Y %H:%M:%S", &time))
		reply->object.modified = timegm(&time);
	else if (strcasecmp(name, "x-amz-bucket-region") == 0)
		parse_region(reply, value);
	else if (strcasecmp(name, UPLOAD_MARK_HEADER) == 0)
		copy(reply->upload_mark, sizeof(reply->upload_mark), value);
}

static void give_up(struct parser *parser)
{
	parser->failed = true;
	XML_StopParser(parser->expat, XML_FALSE);
}

static bool entry_add(struct parser *parser)
{
	struct reply *reply = parser->reply;
	struct reply_entry *entries;

	if (reply->entry_count == MOST_ENTRIES ||
	    !(entries = array_grow(reply->entries, &parser->capacity, reply->entry_count, sizeof(*entries))))
		return false;
	reply->entries = entries;
	entries[reply->entry_count++] = (struct reply_entry){0};
	parser->in_entry = true;
	return true;
}

static void on_start(void *context, const char *name, UNUSED const char **attributes)
{
	struct parser *parser = context;
	bool is_entry = strcmp(name, "Contents") == 0 || strcmp(name, "Upload") == 0;

	parser->text_size = 0;
	if (++parser->depth == 1)
		copy(parser->reply->root, sizeof(parser->reply->root), name);
	else if (parser->depth > DEEPEST || (parser->depth == 2 && is_entry && !entry_add(parser)))
		give_up(parser);
}

static void on_text(void *context, const char *text, int size)
{
	struct parser *parser = context;

	if (parser->text_size < sizeof(parser->text))
		memcpy(parser->text + parser->text_size, text,
		       MIN((size_t)size, sizeof(parser->text) - parser->text_size));
	parser->text_size += size;
}

static bool entry_set(struct reply_entry *entry, const char *name, const char *text)
{
	if (strcmp(name, "Key") == 0)
		return !entry->key && (entry->key = strdup(text));
	if (strcmp(name, "UploadId") == 0)
		return !entry->upload_id && (entry->upload_id = strdup(text));
	if (strcmp(name, "Size") == 0)
		return (text = parse_number(text, &entry->object.size)) && !*text;
	if (strcmp(name, "ETag") == 0)
		parse_tag(entry->object.tag, text);
	else if (strcmp(name, "LastModified") == 0)
		entry->object.modified = reply_parse_time(text);
	return true;
}

static bool field_set(struct parser *parser, const char *name, const char *text)
{
	struct reply *reply = parser->reply;

	if (strcmp(name, "UploadId") == 0)
		return copy(reply->upload_id, sizeof(reply->upload_id), text);
	if (strcmp(name, "NextContinuationToken") == 0 || strcmp(name, "NextUploadIdMarker") == 0)
		return copy(reply->next_id, sizeof(reply->next_id), text);
	if (strcmp(name, "NextKeyMarker") == 0)
		return copy(reply->next_key, sizeof(reply->next_key), text);
	if (strcmp(name, "IsTruncated") == 0)
		reply->page = strcmp(text, "true") == 0	   ? PAGE_MORE
			      : strcmp(text, "false") == 0 ? PAGE_LAST
							   : PAGE_UNKNOWN;
	else if (strcmp(name, "EncodingType") == 0)
		parser->keys_are_encoded = strcmp(text, "url") == 0;
	else if (strcmp(name, "Code") == 0)
		copy(reply->code, sizeof(reply->code), text);
	else if (strcmp(name, "Message") == 0)
		copy(reply->message, sizeof(reply->message), text);
	else if (strcmp(name, "Region") == 0)
		parse_region(reply, text);
	return true;
}

/* A value that `text` has cut short is too long for any field that must be whole, and is refused there. */
static void on_end(void *context, const char *name)
{
	struct parser *parser = context;
	struct reply *reply = parser->reply;
	bool valid = true;

	parser->text[MIN(parser->text_size, sizeof(parser->text) - 1)] = '\0';
	if (parser->in_entry && parser->depth == 3)
		valid = entry_set(&reply->entries[reply->entry_count - 1], name, parser->text);
	else if (parser->in_entry && parser->depth == 2)
		parser->in_entry = false;
	else if (parser->depth == 2)
		valid = field_set(parser, name, parser->text);
	parser->depth--;
	parser->text_size = 0;
	if (!valid)
		give_up(parser);
}

/* Entities could expand without bound, and S3 declares none. */
static void on_doctype(void *context, UNUSED const char *name, UNUSED const char *system, UNUSED const char *public,
		       UNUSED int has_subset)
{
	give_up(context);
}

/* In place. S3 encodes a space as a plus. */
static bool url_decode(char *text)
{
	char *out = text;

	for (; *text; text++, out++) {
		if (*text != '%') {
			*out = *text == '+' ? ' ' : *text;
			continue;
		}
		if (!isxdigit((unsigned char)text[1]) || !isxdigit((unsigned char)text[2]))
			return false;
		*out = (char)strtoul((char[]){text[1], text[2], '\0'}, NULL, 16);
		if (!*out)
			return false;
		text += 2;
	}
	*out = '\0';
	return true;
}

static bool keys_finish(const struct parser *parser)
{
	for (size_t i = 0; i < parser->reply->entry_count; i++) {
		char *key = parser->reply->entries[i].key;

		if (!key || strlen(key) > (size_t)3 * (S3_KEY_SIZE - 1) ||
		    (parser->keys_are_encoded && !url_decode(key)) || strlen(key) >= S3_KEY_SIZE)
			return false;
	}
	return true;
}

void reply_drop_entries(struct reply *reply)
{
	for (size_t i = 0; i < reply->entry_count; i++) {
		free(reply->entries[i].key);
		free(reply->entries[i].upload_id);
	}
	free(reply->entries);
	reply->entries = NULL;
	reply->entry_count = 0;
}

static void forget_body(struct reply *reply)
{
	reply_drop_entries(reply);
	memset(reply->root, 0, sizeof(*reply) - offsetof(struct reply, root));
}

bool reply_parse_body(struct reply *reply, const char *body, size_t size)
{
	struct parser parser = {.reply = reply};
	bool valid;

	/* A store sends spaces to keep the connection alive while it completes an upload. */
	for (; size && isspace((unsigned char)*body); size--)
		body++;
	if (!size || size > INT_MAX || !(parser.expat = XML_ParserCreate("UTF-8")))
		return false;
	XML_SetUserData(parser.expat, &parser);
	XML_SetElementHandler(parser.expat, on_start, on_end);
	XML_SetCharacterDataHandler(parser.expat, on_text);
	XML_SetStartDoctypeDeclHandler(parser.expat, on_doctype);
	valid = XML_Parse(parser.expat, body, (int)size, XML_TRUE) == XML_STATUS_OK && !parser.failed &&
		keys_finish(&parser);
	XML_ParserFree(parser.expat);
	if (!valid)
		forget_body(reply);
	return valid;
}

void reply_clear(struct reply *reply)
{
	reply_drop_entries(reply);
	*reply = (struct reply){0};
}
