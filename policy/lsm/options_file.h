/* The few settings in RocksDB's OPTIONS file that placement needs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { FAMILY_NAME_SIZE = 128 }; /* longer names are cut, alike in every reader */

enum compaction_style { STYLE_LEVELED, STYLE_UNIVERSAL, STYLE_FIFO, STYLE_NONE };

struct family_options {
	enum compaction_style style;
	bool dynamic_levels;
	unsigned l0_compaction, l0_slowdown, l0_stop; /* the L0 counts at which each begins; 0: never */
	unsigned levels, multiplier;
	uint64_t base_bytes; /* the limit of the level below L0; each next one's is `multiplier` times that */
};

/* RocksDB's, which stand wherever an OPTIONS file is silent. */
extern const struct family_options rocksdb_defaults;

typedef void options_visitor(void *context, const char *family, const struct family_options *options);

/* Visits each column family in the text of an OPTIONS file. Lines that it does not understand are skipped. */
void family_options_parse(const char *text, size_t length, options_visitor *visit, void *context);

/* The most bytes of memtables that one WAL can cover: a new one begins whenever any memtable is full.
 * 0 if the text does not say, and UINT64_MAX if there is no limit. */
uint64_t options_wal_span(const char *text, size_t length);

/* Whether the engine maps its tables instead of reading them. */
bool options_map_tables(const char *text, size_t length);
