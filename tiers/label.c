/* A label is text, one field a line, closed by a checksum of the lines before it. docs/format.md shows one. */
#include "tiers/label.h"

#include "tiers/acl.h"
#include "tiers/files.h"
#include "tiers/store/private.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#define HEADING "keigofs label 1\n"
#define END_LENGTH (sizeof("end 0123456789abcdef\n") - 1)
#define XATTR_LIMIT (64 * KIB)
#define FILE_LIMIT (256 * MIB)

enum { FILE_NAME_SIZE = 48 };

struct draft {
	FILE *out;
	char *text;
	size_t size;
};

static void put_escaped(FILE *out, const char *text)
{
	for (const unsigned char *byte = (const unsigned char *)text; *byte; byte++) {
		if (*byte <= ' ' || *byte >= 0x7f || *byte == '%')
			fprintf(out, "%%%02x", *byte);
		else
			fputc(*byte, out);
	}
	fputc('\n', out);
}

static int put_name(void *context, const struct map_name *name)
{
	fprintf(context, "name %" PRIx64 " ", name->parent);
	put_escaped(context, name->name);
	return 0;
}

static void put_time(FILE *out, const char *key, struct timespec time)
{
	fprintf(out, "%s %lld %ld\n", key, (long long)time.tv_sec, time.tv_nsec);
}

static int draft_begin(struct draft *draft, const struct record *record)
{
	FILE *out = draft->out = open_memstream(&draft->text, &draft->size);
	struct timespec now;

	if (!out)
		return -ENOMEM;
	clock_gettime(CLOCK_REALTIME, &now);
	fprintf(out, HEADING "id %" PRIx64 "\n", record->id);
	put_time(out, "written", now);
	fprintf(out, "mode %o\nowner %u %u\nsize %" PRIu64 "\n", record->mode, record->uid, record->gid, record->size);
	put_time(out, "atime", record->atime);
	put_time(out, "mtime", record->mtime);
	if (record->device)
		fprintf(out, "device %u\n", record->device);
	if (record->rdev)
		fprintf(out, "rdev %" PRIu64 "\n", (uint64_t)record->rdev);
	if (record->has_checksum)
		fprintf(out, "checksum %016" PRIx64 "\n", record->checksum);
	if (record->pin[0]) {
		fputs("pin ", out);
		put_escaped(out, record->pin);
	}
	return 0;
}

static int draft_end(struct draft *draft, int result, struct label *label)
{
	bool failed = fflush(draft->out) != 0;

	if (!failed)
		fprintf(draft->out, "end %016" PRIx64 "\n", (uint64_t)XXH3_64bits(draft->text, draft->size));
	failed |= ferror(draft->out);
	failed |= fclose(draft->out) != 0;
	if (result < 0 || failed) {
		free(draft->text);
		return result < 0 ? result : -ENOMEM;
	}
	*label = (struct label){draft->text, draft->size};
	return 0;
}

static void put_hex(FILE *out, const uint8_t *bytes, ssize_t size)
{
	for (ssize_t i = 0; i < size; i++)
		fprintf(out, "%02x", bytes[i]);
}

static int put_acl(FILE *out, struct map *map, const struct record *record, const char *key, const char *xattr)
{
	ssize_t size = map_xattr_get(map, record->id, xattr, NULL, 0);

	if (size <= 0)
		return size == -ENODATA ? 0 : (int)size;
	AUTO_FREE uint8_t *acl = malloc(size);
	size = acl ? acl_xattr_get(map, record, xattr, acl, size) : -ENOMEM;
	fprintf(out, "%s ", key);
	put_hex(out, acl, size);
	fputc('\n', out);
	return (int)MIN(size, 0);
}

static int put_user_xattrs(FILE *out, struct map *map, node_id id)
{
	ssize_t length = map_xattr_list(map, id, NULL, 0);

	if (length <= 0)
		return (int)length;
	AUTO_FREE char *list = malloc(length);
	AUTO_FREE uint8_t *value = malloc(XATTR_SIZE_MAX);
	length = list && value ? map_xattr_list(map, id, list, length) : -ENOMEM;
	for (ssize_t at = 0; at < length; at += (ssize_t)strlen(list + at) + 1) {
		if (acl_is_xattr(list + at))
			continue;
		ssize_t size = map_xattr_get(map, id, list + at, value, XATTR_SIZE_MAX);
		if (size < 0)
			return (int)size;
		fputs("xattr ", out);
		put_hex(out, value, size);
		fputc(' ', out);
		put_escaped(out, list + at);
	}
	return (int)MIN(length, 0);
}

int label_from_map(struct map *map, const struct record *record, struct label *label)
{
	char target[PATH_MAX] = "";
	struct draft draft = {0};
	int result = S_ISLNK(record->mode) ? map_node_target(map, record->id, target) : 0;

	if (result == 0)
		result = draft_begin(&draft, record);
	if (result < 0)
		return result;
	if (S_ISLNK(record->mode)) {
		fputs("target ", draft.out);
		put_escaped(draft.out, target);
	}
	result = put_acl(draft.out, map, record, "acl", ACL_ACCESS_XATTR);
	if (result == 0 && S_ISDIR(record->mode))
		result = put_acl(draft.out, map, record, "default-acl", ACL_DEFAULT_XATTR);
	if (result == 0)
		result = put_user_xattrs(draft.out, map, record->id);
	return draft_end(&draft, result ?: map_names_of(map, record->id, put_name, draft.out), label);
}

int label_write(struct store *store, node_id id, struct device *device, const struct object_name *object,
		const struct label *label)
{
	char name[FILE_NAME_SIZE], draft[FILE_NAME_SIZE];

	if (device && device->has_xattrs) {
		int result = object_set_label(device, object, label->bytes, label->size);

		if (result == 0)
			return label_remove(store, id);
		if (result != -ENOTSUP && result != -E2BIG && result != -ENOSPC)
			return result;
	}
	snprintf(name, sizeof(name), "%" PRIx64, id);
	snprintf(draft, sizeof(draft), "%" PRIx64 ".%d", id, gettid());
	store->private->label_files[id % LABEL_FILE_HINTS] = true;
	pthread_rwlock_rdlock(&store->private->anchoring);
	int result = file_replace(store->private->labels_fd, draft, name, label->bytes, label->size, false);
	device_note_change(store->anchor);
	pthread_rwlock_unlock(&store->private->anchoring);
	return result;
}

int label_remove(struct store *store, node_id id)
{
	char name[FILE_NAME_SIZE];

	if (!store->private->label_files[id % LABEL_FILE_HINTS])
		return 0;
	snprintf(name, sizeof(name), "%" PRIx64, id);
	pthread_rwlock_rdlock(&store->private->anchoring);
	int result = file_remove(store->private->labels_fd, name);
	device_note_change(store->anchor);
	pthread_rwlock_unlock(&store->private->anchoring);
	return result;
}

int label_refresh(struct store *store, const struct record *record)
{
	struct object_name home = record_object(record, OBJECT_HOME);
	struct label label;
	int result = label_from_map(store->map, record, &label);

	if (result < 0)
		return result;
	result = label_write(store, record->id, store_device(store, record->device), &home, &label);
	free(label.bytes);
	return result;
}

static char *unescape(char *text)
{
	char *out = text;

	for (const char *in = text; *in; in++) {
		if (in[0] == '%' && in[1] && in[2]) {
			*out++ = (char)strtoul((char[]){in[1], in[2], '\0'}, NULL, 16);
			in += 2;
		} else {
			*out++ = *in;
		}
	}
	*out = '\0';
	return text;
}

static struct label_bytes parse_hex(char *text)
{
	size_t size = strlen(text) / 2;

	for (size_t i = 0; i < size; i++)
		text[i] = (char)strtoul((char[]){text[2 * i], text[2 * i + 1], '\0'}, NULL, 16);
	return (struct label_bytes){text, size};
}

static struct timespec parse_time(const char *value)
{
	char *rest;
	long long seconds = strtoll(value, &rest, 10);

	return (struct timespec){seconds, (long)(strtoul(rest, NULL, 10) % SECOND)};
}

/* Unknown keys are skipped, so a later release may add some. */
static void parse_field(struct parsed_label *label, const char *key, char *value)
{
	struct record *record = &label->record;
	char *rest;

	if (!strcmp(key, "id")) {
		record->id = strtoull(value, NULL, 16);
	} else if (!strcmp(key, "written")) {
		record->ctime = parse_time(value);
	} else if (!strcmp(key, "mode")) {
		record->mode = strtoul(value, NULL, 8);
	} else if (!strcmp(key, "owner")) {
		record->uid = strtoul(value, &rest, 10);
		record->gid = strtoul(rest, NULL, 10);
	} else if (!strcmp(key, "size")) {
		record->size = strtoull(value, NULL, 10);
	} else if (!strcmp(key, "atime")) {
		record->atime = parse_time(value);
	} else if (!strcmp(key, "mtime")) {
		record->mtime = parse_time(value);
	} else if (!strcmp(key, "device")) {
		record->device = strtoul(value, NULL, 10);
	} else if (!strcmp(key, "rdev")) {
		record->rdev = strtoull(value, NULL, 10);
	} else if (!strcmp(key, "checksum")) {
		record->has_checksum = true;
		record->checksum = strtoull(value, NULL, 16);
	} else if (!strcmp(key, "pin")) {
		snprintf(record->pin, sizeof(record->pin), "%s", unescape(value));
	} else if (!strcmp(key, "acl")) {
		label->access_acl = parse_hex(value);
	} else if (!strcmp(key, "default-acl")) {
		label->default_acl = parse_hex(value);
	} else if (!strcmp(key, "xattr") && (rest = strchr(value, ' '))) {
		*rest = '\0';
		label->xattrs[label->xattr_count++] = (struct label_xattr){unescape(rest + 1), parse_hex(value)};
	} else if (!strcmp(key, "target")) {
		label->target = unescape(value);
	} else if (!strcmp(key, "name")) {
		node_id parent = strtoull(value, &rest, 16);

		label->names[label->name_count++] = (struct map_name){
			.parent = parent, .node = record->id, .name = unescape(rest + (*rest == ' '))};
	}
}

static bool is_whole(const char *text, size_t size)
{
	char end[END_LENGTH + 1];

	if (size < strlen(HEADING) + END_LENGTH || strncmp(text, HEADING, strlen(HEADING)) != 0)
		return false;
	snprintf(end, sizeof(end), "end %016" PRIx64 "\n", (uint64_t)XXH3_64bits(text, size - END_LENGTH));
	return memcmp(text + size - END_LENGTH, end, END_LENGTH) == 0;
}

static int parse(struct parsed_label *label, size_t size)
{
	size_t lines = 1;

	if (!is_whole(label->text, size))
		return -EBADMSG;
	for (size_t i = 0; i < size; i++)
		lines += label->text[i] == '\n';
	label->names = calloc(lines, sizeof(*label->names));
	label->xattrs = calloc(lines, sizeof(*label->xattrs));
	if (!label->names || !label->xattrs)
		return -ENOMEM;
	for (char *rest = label->text; rest;) {
		char *value = strsep(&rest, "\n");
		const char *key = strsep(&value, " ");

		if (value)
			parse_field(label, key, value);
	}
	return 0;
}

static ssize_t load_xattr(struct device *device, const struct object_name *object, char **text)
{
	AUTO_FREE char *buffer = malloc(XATTR_LIMIT);
	ssize_t size = buffer ? object_get_label(device, object, buffer, XATTR_LIMIT) : -ENOMEM;

	if (size < 0)
		return size == -ENODATA || size == -ENOTSUP ? -ENOENT : size;
	*text = calloc(size + 1, 1);
	if (!*text)
		return -ENOMEM;
	memcpy(*text, buffer, size);
	return size;
}

int label_read(struct device *device, node_id id, const struct object_name *object, struct parsed_label *label)
{
	char name[FILE_NAME_SIZE];

	*label = (struct parsed_label){.record.level = NO_LEVEL};
	snprintf(name, sizeof(name), "labels/%" PRIx64, id);
	ssize_t size = object ? load_xattr(device, object, &label->text)
			      : file_load(device->root_fd, name, FILE_LIMIT, &label->text);
	int result = size < 0 ? (int)size : parse(label, size);
	if (result == 0 && label->record.id != id)
		result = -EBADMSG;
	if (result < 0)
		label_release(label);
	return result;
}

void label_release(struct parsed_label *label)
{
	free(label->names);
	free(label->xattrs);
	free(label->text);
	*label = (struct parsed_label){0};
}

struct scan {
	int (*visit)(void *context, node_id id, const char *entry);
	void *context;
};

static int scan_entry(void *context, const char *entry)
{
	const struct scan *scan = context;
	char *end;
	node_id id = strtoull(entry, &end, 16);

	if (id == 0 || id > INT64_MAX / 2 || (*end && *end != '.'))
		return 0;
	return scan->visit(scan->context, *end ? 0 : id, entry);
}

int label_scan(struct device *device, int (*visit)(void *context, node_id id, const char *entry), void *context)
{
	int result = directory_each(device->root_fd, "labels", scan_entry, &(struct scan){visit, context});

	return result == -ENOENT ? 0 : result;
}

struct handing {
	int from, to;
};

static int copy_file(void *context, node_id id, const char *entry)
{
	const struct handing *handing = context;
	AUTO_FREE char *text = NULL;
	char draft[FILE_NAME_SIZE];

	if (!id)
		return 0;
	ssize_t size = file_load(handing->from, entry, FILE_LIMIT, &text);
	snprintf(draft, sizeof(draft), "%" PRIx64 ".0", id);
	return size < 0 ? (int)size : file_replace(handing->to, draft, entry, text, size, false);
}

static int note_file(void *context, node_id id, UNUSED const char *entry)
{
	struct store_private *private = context;

	private->label_files[id % LABEL_FILE_HINTS] = true;
	return 0;
}

int labels_anchor(struct store *store, struct device *device)
{
	struct store_private *private = store->private;
	AUTO_CLOSE int fd = directory_open(device->root_fd, "labels");
	int result = MIN(fd, 0);

	pthread_rwlock_wrlock(&private->anchoring);
	if (result == 0 && store->anchor) {
		device_note_change(device);
		result = label_scan(store->anchor, copy_file, &(struct handing){private->labels_fd, fd});
		if (result == 0)
			result = device_sync_all(device);
	}
	if (result == 0)
		result = label_scan(device, note_file, private);
	if (result == 0) {
		int former = private->labels_fd;

		private->labels_fd = fd;
		store->anchor = device;
		fd = former;
	}
	pthread_rwlock_unlock(&private->anchoring);
	return result;
}
