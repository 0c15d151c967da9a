#include "ctl/progress.h"

#include "ctl/terminal.h"

#include <string.h>
#include <unistd.h>

#define REDRAW_INTERVAL (100 * MILLISECOND)

static void describe(const struct progress *progress, uint64_t done, uint64_t total, char *out, size_t size)
{
	struct shown (*show)(double) = progress->counts_items ? show_count : show_bytes;
	double rate = (double)done * SECOND / (double)(progress->drawn - progress->started);
	unsigned long left = rate > 0 ? (unsigned long)((double)less_or_zero(total, done) / rate) : 0;
	int used;

	if (total)
		used = snprintf(out, size, "%3.0f%% %5s of %s", 100 * (double)MIN(done, total) / (double)total,
				show((double)done).text, show((double)total).text);
	else
		used = snprintf(out, size, "%5s", show((double)done).text);
	if (done && !progress->counts_items)
		used += snprintf(out + used, size - used, "  %5s/s", show(rate).text);
	if (done && total)
		snprintf(out + used, size - used, "  %lu:%02lu left", left / 60, left % 60);
}

void progress_update(struct progress *progress, uint64_t done, uint64_t total)
{
	enum { FIGURES_WIDTH = 44 };
	int64_t now = clock_now();
	char figures[1024];

	if (!progress->started)
		progress->started = progress->drawn = now;
	if (now - progress->drawn < REDRAW_INTERVAL)
		return;
	progress->drawn = now;
	if (!terminal_is_live(STDERR_FILENO))
		return;

	struct shown label = show_text(progress->label);
	size_t room = less_or_zero(terminal_columns(STDERR_FILENO), text_width(label.text) + FIGURES_WIDTH);
	struct shown bar = show_bar(total ? room : 0, total ? (double)done / (double)total : 0, 0, false);
	describe(progress, done, total, figures, sizeof(figures));
	/* With wrapping off, a narrow terminal cuts the line instead of scrolling. */
	fprintf(stderr, "\r\033[?7l%s %s %s\033[K\033[?7h", label.text, bar.text, figures);
	progress->visible = true;
}

void progress_clear(struct progress *progress)
{
	if (progress->visible)
		fputs("\r\033[K", stderr);
	progress->visible = false;
}
