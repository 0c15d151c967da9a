/* However any bytes are cut, the LOG reader says the same of them. The reader of names gets them too. */
#include "policy/lsm/infolog.h"
#include "policy/lsm/names.h"
#include "tests/fuzz/fuzz.h"

static struct infolog *read_in_pieces(const uint8_t *data, size_t size, size_t cut)
{
	struct infolog *log = infolog_create();

	REQUIRE(log);
	for (size_t at = 0; at < size; at += cut)
		infolog_feed(log, data + at, MIN(cut, size - at));
	return log;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct infolog *whole = read_in_pieces(data, size, size), *cut = read_in_pieces(data, size, 1 + size % 61);
	AUTO_FREE char *text = strndup((const char *)data, size);

	for (unsigned i = 0; i < 12; i++) {
		struct table_origin a = infolog_origin(whole, i, i, i % 2 ? CONTEXT_COMPACTION : CONTEXT_NONE);
		struct table_origin b = infolog_origin(cut, i, i, i % 2 ? CONTEXT_COMPACTION : CONTEXT_NONE);

		REQUIRE(a.context.level >= NO_LEVEL && a.context.level < MAX_LEVELS);
		REQUIRE(a.context.kind == b.context.kind && a.context.level == b.context.level);
		REQUIRE(strcmp(a.family, b.family) == 0);
	}
	REQUIRE(infolog_stalls(whole) == infolog_stalls(cut));
	infolog_destroy(whole);
	infolog_destroy(cut);

	REQUIRE(text);
	REQUIRE((lsm_name_parse(text).kind == LSM_NONE) == (lsm_name_parse(text).role == ROLE_OTHER));
	REQUIRE(lsm_thread_kind(text) != CONTEXT_WAL);
	return 0;
}
