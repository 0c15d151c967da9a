#include "policy/stall.h"

static const int64_t NOW_LASTS = SECOND;
static const int64_t NEAR_LASTS = 3 * SECOND;

static enum stall stall_of(const struct family *family)
{
	const struct family_options *options = &family->options;
	uint64_t count = family->tables[0];
	uint64_t limit = options->l0_slowdown ? options->l0_slowdown : options->l0_stop;

	if (!limit || options->style == STYLE_FIFO || options->style == STYLE_NONE)
		return STALL_NONE;
	if (count >= limit)
		return STALL_NOW;
	/* Halfway from where compaction begins to where writers are slowed. */
	return count > options->l0_compaction && 2 * count >= options->l0_compaction + limit ? STALL_NEAR : STALL_NONE;
}

enum stall stall_from_l0(const struct family *families, size_t count)
{
	enum stall worst = STALL_NONE;

	for (size_t i = 0; i < count; i++)
		worst = MAX(worst, stall_of(&families[i]));
	return worst;
}

enum stall stall_update(struct stall_detector *detector, enum stall from_l0, uint64_t log_lines, int64_t now)
{
	enum stall sign = detector->reported || log_lines > detector->log_lines ? STALL_NOW : from_l0;

	detector->log_lines = log_lines;
	if (sign == STALL_NOW)
		detector->now_until = now + NOW_LASTS;
	if (sign != STALL_NONE)
		detector->near_until = now + NEAR_LASTS;
	if (now < detector->now_until)
		return STALL_NOW;
	return now < detector->near_until ? STALL_NEAR : STALL_NONE;
}
