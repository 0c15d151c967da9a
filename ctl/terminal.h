/* What output looks like: colour, widths, bars and numbers for people. */
#pragma once

#include "common/protocol.h"

#include <stdio.h>

enum style { STYLE_PLAIN, STYLE_BOLD, STYLE_DIM, STYLE_GOOD, STYLE_WARNING, STYLE_BAD, STYLE_ACCENT, STYLE_CACHE };

/* The sequence that switches standard output to `style`; "" unless that is a terminal and NO_COLOR is unset. */
const char *style_on(enum style style);

/* Whether `fd` is a terminal that can move its cursor. */
bool terminal_is_live(int fd);

/* Of the terminal at `fd`; 80 by 24 if it is none. */
unsigned terminal_columns(int fd);
unsigned terminal_rows(int fd);

/* The columns that UTF-8 text takes, not counting style sequences. */
size_t text_width(const char *text);

/* A short string that is passed by value, so `show_bytes(size).text` can be an argument of printf(). */
struct shown {
	char text[256];
};

struct shown show_bytes(double bytes);	    /* "512B", "1.50G" */
struct shown show_count(double count);	    /* "950", "12.3k" */
struct shown show_duration(double seconds); /* "40us", "1.2ms", "3h05m" */
struct shown show_percent(double share);    /* "97.5%"; "-" if it is negative */
struct shown show_text(const char *text);   /* escaped, and cut to fit */

/* "1 file", "2 files". */
struct shown show_plural(double count, const char *noun);

/* `width` cells (40 at most): `share` of them solid, `second_share` more shaded, the rest empty. */
struct shown show_bar(unsigned width, double share, double second_share, bool coloured);

/* Prints escaped text from column `indent` on, folding it at spaces if standard output is a terminal. */
void print_folded(FILE *out, unsigned indent, const char *text);

/* Prints `value` and a newline to standard output, in ASCII. */
void print_json(const json_t *value);

/* Ends the program if `pointer` is NULL: keigoctl has nothing to save when memory runs out. */
void *or_die(void *pointer) __attribute__((returns_nonnull));
