/* What file names, thread names and the info LOG say. tests/mount/readers.bats checks against the engines themselves.
 */
#include "policy/lsm/infolog.h"
#include "policy/lsm/names.h"
#include "tests/unit/policy_test.h"

#include <stdio.h>

#define LINE(thread, text) "2026/01/02-03:04:05.000006 " #thread " " text "\n"
#define JOB(thread, text) LINE(thread, "[db/compaction/compaction_job.cc:1946] " text)

static void file_names_give_role_kind_and_number(UNUSED void **state)
{
	static const struct {
		const char *name;
		struct lsm_name expected;
		bool proves;
	} cases[] = {
		{"000012.sst", {ROLE_TABLE, LSM_TABLE, 12}},
		{"12345678.ldb", {ROLE_TABLE, LSM_TABLE, 12345678}},
		{"000003.log", {ROLE_WAL, LSM_WAL, 3}},
		{"000003-001.log", {ROLE_WAL, LSM_WAL, 3}},
		{"000009.blob", {ROLE_BLOB, LSM_BLOB, 9}},
		{"MANIFEST-000005", {ROLE_META, LSM_MANIFEST, 5}, true},
		{"OPTIONS-000007", {ROLE_META, LSM_OPTIONS, 7}, true},
		{"marker.manifest.000002.MANIFEST-000008", {ROLE_META, LSM_PEBBLE_MARKER, 8}, true},
		{"marker.format-version.000001.013", {ROLE_META, LSM_PEBBLE_MARKER, 0}, true},
		{"CURRENT", {ROLE_META, LSM_CURRENT, 0}},
		{"LOCK", {ROLE_META, LSM_LOCK, 0}},
		{"LOG", {ROLE_META, LSM_INFO_LOG, 0}},
		{"LOG.old.1700000000000000", {ROLE_META, LSM_OLD_INFO_LOG, 0}},
		{"OPTIONS-000006.dbtmp", {ROLE_META, LSM_TEMPORARY, 6}},
		{"000012.sst.trash", {ROLE_META, LSM_TRASH, 12}},
		{"REMOTE-OBJ-CATALOG-000001", {ROLE_META, LSM_MISC, 0}},
		{""},
		{"debug.log"},
		{".sst"},
		{"-1.sst"},
		{"12.sst.tmp"},
		{"12.ss"},
		{"MANIFEST"},
		{"MANIFEST-"},
		{"18446744073709551616.sst"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct lsm_name got = lsm_name_parse(cases[i].name), want = cases[i].expected;

		if (got.role != want.role || got.kind != want.kind || got.number != want.number ||
		    lsm_name_proves_engine(got) != cases[i].proves)
			fail_msg("'%s'", cases[i].name);
	}
}

static void thread_names_tell_flush_from_compaction(UNUSED void **state)
{
	static const struct {
		const char *name;
		enum context_kind kind;
	} cases[] = {
		{"rocksdb:high\n", CONTEXT_FLUSH},
		{"rocksdb:high0", CONTEXT_FLUSH},
		{"speedb:high", CONTEXT_FLUSH},
		{"rocksdb:low", CONTEXT_COMPACTION},
		{"speedb:bottom", CONTEXT_COMPACTION},
		{"rocksdb:user", CONTEXT_NONE},
		{"speedb:wflush", CONTEXT_NONE},
		{"low", CONTEXT_NONE},
		{"", CONTEXT_NONE},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(lsm_thread_kind(cases[i].name), cases[i].kind);
}

static struct infolog *read_log(const char *text, size_t cut)
{
	struct infolog *log = infolog_create();

	assert_non_null(log);
	for (size_t at = 0, length = strlen(text); at < length; at += cut)
		infolog_feed(log, text + at, MIN(cut, length - at));
	return log;
}

#define FROM_L0 JOB(100, "[default] [JOB 3] Compacting 4@0 + 2@5 files to L5, score 1.00")
#define DEEPER JOB(101, "[a] b] [JOB 4] Compacting 1@5 + 9@6 files to L6, score 1.20")
#define LEVELDB LINE(139900000000000, "Compacting 1@2 + 8@3 files")

static void a_new_table_is_traced_to_its_job(UNUSED void **state)
{
	static const struct {
		const char *what, *log;
		uint64_t thread;
		enum context_kind kind;
		const char *origin; /* of table 20: context, family and whether it comes out of L0 */
	} cases[] = {
		{"no LOG", "", 100, CONTEXT_COMPACTION, "compaction default 0"},
		{"the job's thread", FROM_L0 DEEPER, 100, CONTEXT_COMPACTION, "compaction:5 default 1"},
		{"another's", FROM_L0 DEEPER, 101, CONTEXT_COMPACTION, "compaction:6 a] b 0"},
		{"CompactFiles on a caller's thread", DEEPER, 101, CONTEXT_NONE, "compaction:6 a] b 0"},
		{"ingestion", DEEPER, 7, CONTEXT_NONE, " default 0"},
		{"a flush", DEEPER, 7, CONTEXT_FLUSH, "flush default 0"},
		{"a flush in the low pool", DEEPER JOB(7, "[default] [JOB 5] Level-0 flush table #20: started"), 7,
		 CONTEXT_COMPACTION, "flush default 0"},
		{"a new worker", FROM_L0 DEEPER, 200, CONTEXT_COMPACTION, "compaction:5 default 1"},
		{"a known worker", FROM_L0 DEEPER JOB(200, "[a] b] [JOB 4] Generated table #19: 5 keys, 9 bytes"), 200,
		 CONTEXT_COMPACTION, "compaction:6 a] b 0"},
		{"a job has finished",
		 FROM_L0 DEEPER JOB(100, "[default] [JOB 3] Compacted 4@0 + 2@5 files to L5 => 9 bytes"), 200,
		 CONTEXT_COMPACTION, "compaction:6 a] b 0"},
		{"a job has failed",
		 FROM_L0 LINE(100, "(Original Log Time 2026/01/02-03:04:05.000001) EVENT_LOG_v1 "
				   "{\"time_micros\": 1, \"job\": 3, \"event\": \"compaction_finished\"}"),
		 100, CONTEXT_COMPACTION, "compaction default 0"},
		{"a thread's next job", FROM_L0 JOB(100, "[default] [JOB 9] Compacting 1@5 files to L6, score 1.00"),
		 200, CONTEXT_COMPACTION, "compaction:6 default 0"},
		{"a restart", FROM_L0 JOB(9, "Recovering from manifest file: db/MANIFEST-000005"), 100,
		 CONTEXT_COMPACTION, "compaction default 0"},
		{"a thread id in hex", LINE(7f00aa, "[x] [JOB 3] Compacting 1@1 files to L2, score 1.00"), 100,
		 CONTEXT_COMPACTION, "compaction:2 x 0"},
		{"an impossible level", JOB(100, "[default] [JOB 3] Compacting 1@1 files to L64, score 1.00"), 100,
		 CONTEXT_COMPACTION, "compaction default 0"},
		{"LevelDB compacts", LEVELDB, 5, CONTEXT_NONE, "compaction:3 default 0"},
		{"flushes meanwhile", LEVELDB LINE(1, "Level-0 table #20: started"), 5, CONTEXT_NONE,
		 "flush default 0"},
		{"goes on", LEVELDB LINE(1, "Level-0 table #19: started"), 5, CONTEXT_NONE, "compaction:3 default 0"},
		{"and is done", LEVELDB LINE(1, "compacted to: files[ 0 0 1 9 0 0 0 ]"), 5, CONTEXT_NONE, " default 0"},
	};

	for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
		struct infolog *log = read_log(cases[i / 2].log, i % 2 ? 1 : 4096);
		struct table_origin origin = infolog_origin(log, 20, cases[i / 2].thread, cases[i / 2].kind);
		char context[32], got[256];

		infolog_destroy(log);
		snprintf(got, sizeof(got), "%s %s %d", context_format(context, sizeof(context), origin.context),
			 origin.family, origin.from_l0);
		if (strcmp(got, cases[i / 2].origin) != 0)
			fail_msg("%s: '%s'", cases[i / 2].what, got);
	}
}

static void stalls_are_counted(UNUSED void **state)
{
	struct infolog *log = read_log(
		LINE(1, "[WARN] [db/column_family.cc:991] [default] Stalling writes because we have 20 level-0 files "
			"rate 9") LINE(1, "[WARN] [db/column_family.cc:950] [default] Stopping writes because we have "
					  "2 immutable memtables") LINE(1, "Too many L0 files; waiting...")
			LINE(1, "Current memtable full; waiting...") "Stalls(count): 0 level0_slowdown\n" LEVELDB,
		7);

	assert_int_equal(infolog_stalls(log), 4);
	assert_true(infolog_leveldb_is_compacting(log));
	infolog_destroy(log);
}

static void goleveldb_flushes_in_the_midst_of_a_compaction(UNUSED void **state)
{
	static const struct {
		const char *line;
		int level;
	} steps[] = {
		{"09:06:31.100000 db@open opening\n", 0},
		{"09:06:31.200000 db@open done T·9ms\n", NO_LEVEL},
		{"09:06:32.100000 table@compaction L1·1 -> L2·7 S·8MiB Q·9000\n", 2},
		{"09:06:32.200000 memdb@flush N·2500 S·1MiB\n", 0},
		{"09:06:32.300000 memdb@flush committed F·1 T·8ms\n", 2},
		{"09:06:32.400000 table@compaction committed F~ S-1KiB Ke·0 D·0 T·90ms\n", NO_LEVEL},
	};
	struct infolog *log = read_log("", 1);

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		infolog_feed(log, steps[i].line, strlen(steps[i].line));
		assert_int_equal(infolog_origin(log, 9, 77, CONTEXT_NONE).context.level, steps[i].level);
		assert_false(infolog_leveldb_is_compacting(log)); /* its threads serve readers too */
	}
	infolog_destroy(log);
}

static void long_lines_and_many_jobs_do_no_harm(UNUSED void **state)
{
	struct infolog *log = read_log("", 1);
	char line[3 * INFOLOG_LINE_LIMIT];

	for (int job = 1; job <= 200; job++) {
		int length =
			snprintf(line, sizeof(line), "2026/01/02 %d [x] [JOB %d] Compacting 1@1 files to L%d%2000s\n",
				 job, job, job % 7, "");

		infolog_feed(log, line, length);
	}
	assert_int_equal(infolog_origin(log, 20, 199, CONTEXT_COMPACTION).context.level, 199 % 7);
	infolog_destroy(log);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(file_names_give_role_kind_and_number),
		cmocka_unit_test(thread_names_tell_flush_from_compaction),
		cmocka_unit_test(a_new_table_is_traced_to_its_job),
		cmocka_unit_test(stalls_are_counted),
		cmocka_unit_test(goleveldb_flushes_in_the_midst_of_a_compaction),
		cmocka_unit_test(long_lines_and_many_jobs_do_no_harm),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
