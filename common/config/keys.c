#include "common/config/keys.h"

#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <string.h>

#define MAIN(field) #field, offsetof(struct config, field)
#define TIER(field) #field, offsetof(struct tier_config, field)

static const struct key main_keys[] = {
	{MAIN(mountpoint), &value_text},
	{MAIN(state), &value_text},
	{MAIN(accept_loss), &value_flag, "no"},
	{MAIN(block_device), &value_flag, "yes"},
	{MAIN(tier_wait), &value_duration, "30s"},
	{MAIN(control_group), &value_group, "none"},
	{MAIN(log_level), &value_log_level, "info"},
	{MAIN(passthrough), &value_passthrough, "auto"},
	{MAIN(passthrough_budget), &value_amount, "auto"},
	{MAIN(direct), &value_flag, "yes"},
	{MAIN(io_uring), &value_flag, "yes"},
	{MAIN(busy_poll), &value_duration, "50us"},
	{MAIN(wal_reserve), &value_amount, "auto"},
	{MAIN(high_watermark), &value_share, "90%"},
	{MAIN(low_watermark), &value_share, "80%"},
	{MAIN(hit_ratio), &value_share, "98%"},
	{MAIN(heat_half_life), &value_duration, "10s"},
	{MAIN(movers), &value_movers, "4"},
	{MAIN(move_rate), &value_rate, "unlimited"},
	{MAIN(block_cache), &value_flag, "yes"},
	{MAIN(elastic_buffer), &value_flag, "yes"},
	{MAIN(lazy_moves), &value_flag, "no"},
	{MAIN(stall_relief), &value_flag, "no"},
	{0},
};
static_assert(ARRAY_SIZE(main_keys) <= MAX_KEYS, "raise MAX_KEYS");

static const struct key tier_keys[] = {
	{"path"},
	{TIER(size), &value_amount, "auto"},
	{TIER(driver), &value_driver, "auto"},
	{TIER(holds), &value_holds},
	{TIER(writers), &value_writers, "auto"},
	{TIER(cache), &value_amount, "auto"},
	{TIER(cache_writes), &value_daily, "unlimited"},
	{TIER(accept_loss), &value_flag, "no"},
	{TIER(endpoint), &value_text, .is_for_buckets = true},
	{TIER(region), &value_text, .is_for_buckets = true},
	{TIER(storage_class), &value_text, .is_for_buckets = true},
	{TIER(retention), &value_period, "1d", .is_for_buckets = true},
	{0},
};

static const struct key rule_keys[] = {
	{"match", offsetof(struct rule_config, match), &value_text},
	{"tier", offsetof(struct rule_config, tier_name), &value_text},
	{0},
};

/* Keys that earlier releases had. */
static const char *const removed_keys[] = {"wal_spares", "read_batching", "wal_priority"};

static const struct {
	const char *word;
	const char *header;
	const struct key *keys;
} sections[] = {
	[SECTION_MAIN] = {"keigofs", "[keigofs]", main_keys},
	[SECTION_TIER] = {"tier", "[tier NAME]", tier_keys},
	[SECTION_RULE] = {"rule", "[rule NAME]", rule_keys},
};

const struct key *keys_of(enum section_kind kind)
{
	return sections[kind].keys;
}

const char *section_word(enum section_kind kind)
{
	return sections[kind].word;
}

static int fold(char letter)
{
	return letter == '-' || letter == ' ' ? '_' : tolower((unsigned char)letter);
}

/* The fewest insertions, deletions and replacements that turn `typed` into `name`. */
static size_t distance(const char *typed, const char *name)
{
	size_t row[32], length = MIN(strlen(name), ARRAY_SIZE(row) - 1);

	for (size_t i = 0; i <= length; i++)
		row[i] = i;
	for (; *typed; typed++) {
		size_t diagonal = row[0]++;

		for (size_t i = 1; i <= length; i++) {
			size_t replaced = diagonal + (fold(*typed) != name[i - 1]);

			diagonal = row[i];
			row[i] = MIN(replaced, MIN(row[i], row[i - 1]) + 1);
		}
	}
	return row[length];
}

static const struct key *nearest(enum section_kind kind, const char *name)
{
	const struct key *best = keys_of(kind);

	for (const struct key *key = best; key->name; key++)
		if (distance(name, key->name) < distance(name, best->name))
			best = key;
	return best;
}

bool key_is_removed(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(removed_keys); i++)
		if (distance(name, removed_keys[i]) == 0)
			return true;
	return false;
}

const struct key *key_find(enum section_kind kind, const char *name, struct error *error)
{
	const struct key *key = nearest(kind, name);
	size_t edits = distance(name, key->name);

	if (edits == 0)
		return key;
	for (enum section_kind other = 0; other < SECTION_KINDS; other++) {
		if (distance(name, nearest(other, name)->name) == 0) {
			error_set(error, -EINVAL, "\"%s\" belongs under %s", name, sections[other].header);
			return NULL;
		}
	}
	if (key_is_removed(name))
		error_set(error, -EINVAL, "\"%s\" is no longer a setting; delete this line", name);
	else if (edits <= MAX(2, strlen(key->name) / 2))
		error_set(error, -EINVAL, "unknown key \"%s\"; did you mean \"%s\"?", name, key->name);
	else
		error_set(error, -EINVAL, "unknown key \"%s\"; keigofs.conf(5) lists the keys", name);
	return NULL;
}

void keys_set_defaults(enum section_kind kind, void *section)
{
	for (const struct key *key = keys_of(kind); key->name; key++)
		if (key->fallback)
			key->type->parse(key->fallback, (char *)section + key->offset, NULL);
}
