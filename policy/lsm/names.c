#include "policy/lsm/names.h"

#include "common/util.h"
#include "policy/lsm/scan.h"

/* In a pattern, '#' is the file's number, '+' any other number, and '*' a non-empty rest. The first match counts. */
static const struct {
	const char *pattern;
	enum lsm_kind kind;
} patterns[] = {
	{"#.sst", LSM_TABLE},
	{"#.ldb", LSM_TABLE},
	{"#.log", LSM_WAL},
	{"#-+.log", LSM_WAL},
	{"#.blob", LSM_BLOB},
	{"MANIFEST-#", LSM_MANIFEST},
	{"CURRENT", LSM_CURRENT},
	{"LOG", LSM_INFO_LOG},
	{"LOG.old", LSM_OLD_INFO_LOG},
	{"LOG.old.+", LSM_OLD_INFO_LOG},
	{"LOCK", LSM_LOCK},
	{"IDENTITY", LSM_IDENTITY},
	{"OPTIONS-#", LSM_OPTIONS},
	{"marker.manifest.+.MANIFEST-#", LSM_PEBBLE_MARKER},
	{"marker.format-version.+.+", LSM_PEBBLE_MARKER},
	{"marker.remote-obj-catalog.+.*", LSM_PEBBLE_MARKER},
	{"#.dbtmp", LSM_TEMPORARY},
	{"OPTIONS-#.dbtmp", LSM_TEMPORARY},
	{"temporary.#.dbtmp", LSM_TEMPORARY},
	{"CURRENT.#.dbtmp", LSM_TEMPORARY},
	{"CURRENT.tmp", LSM_TEMPORARY},
	{"CURRENT.#", LSM_TEMPORARY},
	{"CURRENT.bak", LSM_MISC},
	{"#.sst.trash", LSM_TRASH},
	{"#.blob.trash", LSM_TRASH},
	{"#.log.trash", LSM_TRASH},
	{"#.blobmeta", LSM_MISC},
	{"METADB-#", LSM_MISC},
	{"COMPACTION_PROGRESS-*", LSM_MISC},
	{"REMOTE-OBJ-CATALOG*", LSM_MISC},
	{"stable_identifier", LSM_MISC},
};

static bool matches(const char *pattern, const char *name, uint64_t *number)
{
	uint64_t other;

	*number = 0;
	for (; *pattern; pattern++) {
		if (*pattern == '*')
			return *name;
		if (*pattern == '#' || *pattern == '+') {
			if (!scan_number(&name, *pattern == '#' ? number : &other))
				return false;
		} else if (*name++ != *pattern) {
			return false;
		}
	}
	return !*name;
}

static enum role role_of(enum lsm_kind kind)
{
	switch (kind) {
	case LSM_WAL:
		return ROLE_WAL;
	case LSM_TABLE:
		return ROLE_TABLE;
	case LSM_BLOB:
		return ROLE_BLOB;
	default:
		return ROLE_META;
	}
}

struct lsm_name lsm_name_parse(const char *name)
{
	uint64_t number;

	for (size_t i = 0; i < ARRAY_SIZE(patterns); i++)
		if (matches(patterns[i].pattern, name, &number))
			return (struct lsm_name){role_of(patterns[i].kind), patterns[i].kind, number};
	return (struct lsm_name){ROLE_OTHER, LSM_NONE, 0};
}

bool lsm_name_can_stray(const char *name)
{
	enum { DIGITS = 6 };
	struct lsm_name parsed = lsm_name_parse(name);
	size_t digits = strspn(name, "0123456789");

	return (parsed.role == ROLE_WAL || role_is_immutable(parsed.role) || parsed.kind == LSM_TRASH) &&
	       (digits == DIGITS || (digits > DIGITS && *name != '0'));
}

bool lsm_name_proves_engine(struct lsm_name name)
{
	return name.kind == LSM_MANIFEST || name.kind == LSM_OPTIONS || name.kind == LSM_PEBBLE_MARKER;
}

enum context_kind lsm_thread_kind(const char *name)
{
	if (!scan_word(&name, "rocksdb:") && !scan_word(&name, "speedb:"))
		return CONTEXT_NONE;
	/* By prefix: before 6.27 a number follows. */
	if (scan_word(&name, "high"))
		return CONTEXT_FLUSH;
	return scan_word(&name, "low") || scan_word(&name, "bottom") ? CONTEXT_COMPACTION : CONTEXT_NONE;
}
