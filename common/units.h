/* Sizes, shares and durations as people write and read them. Nothing here depends on the locale. */
#pragma once

#include "common/util.h"

/* Room for anything that the formatters write. */
enum { UNITS_TEXT_SIZE = 32 };

/* Each parser takes any letter case and spaces before the unit. It returns 0, or -EINVAL with the cause in `error`,
 * which may be NULL. */

/* "10G", "10 GiB", "1.5T" or plain bytes. Units are powers of 1024; "10GB" could be either kind and is refused. */
MUST_CHECK int size_parse(const char *text, uint64_t *bytes, struct error *error);
/* "80%", as a value from 0 to 1. */
MUST_CHECK int share_parse(const char *text, double *share, struct error *error);
/* "250ms", "30 s", "5min" or "1h"; a plain number is seconds. */
MUST_CHECK int duration_parse(const char *text, int64_t *duration, struct error *error);
/* A whole number from `least` to `most`. */
MUST_CHECK int count_parse(const char *text, unsigned least, unsigned most, unsigned *count, struct error *error);

/* Each formatter returns `out`. */

/* Rounded for reading: "512 B", "1.5 GiB", "120 MiB"; "40 us", "1.5 s", "12 min". */
char *size_format(char *out, size_t size, uint64_t bytes);
char *duration_format(char *out, size_t size, int64_t duration);

/* Exact, so that the parsers read the same value back: "1536M", "99.5%", "1500ms". */
char *size_format_exact(char *out, size_t size, uint64_t bytes);
char *share_format(char *out, size_t size, double share);
char *duration_format_exact(char *out, size_t size, int64_t duration);

/* The same with a buffer that lasts to the end of the block: `printf("%s", SIZE_TEXT(bytes))`. */
#define SIZE_TEXT(bytes) size_format((char[UNITS_TEXT_SIZE]){0}, UNITS_TEXT_SIZE, bytes)
#define DURATION_TEXT(duration) duration_format((char[UNITS_TEXT_SIZE]){0}, UNITS_TEXT_SIZE, duration)
