#include "common/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define PERCENT UINT64_C(10000) /* shares are read in millionths */

/* Tables of units ascend, and end with an empty entry. The first name is the short one. */
struct unit {
	uint64_t scale;
	const char *names[5];
};

static const struct unit size_units[] = {
	{1, {"B", "B", "bytes", ""}},
	{KIB, {"K", "KiB", "Ki"}},
	{MIB, {"M", "MiB", "Mi"}},
	{GIB, {"G", "GiB", "Gi"}},
	{GIB << 10, {"T", "TiB", "Ti"}},
	{GIB << 20, {"P", "PiB", "Pi"}},
	{0},
};

static const struct unit time_units[] = {
	{1, {"ns"}},
	{MICROSECOND, {"us", "\u00b5s"}},
	{MILLISECOND, {"ms", "msec"}},
	{SECOND, {"s", "sec", "second", "seconds", ""}},
	{MINUTE, {"min", "m", "minute", "minutes"}},
	{HOUR, {"h", "hour", "hours"}},
	{24 * HOUR, {"d", "day", "days"}},
	{0},
};

static const struct unit share_units[] = {{PERCENT, {"%"}}, {0}};

/* `digits / divisor`, and the text after it. */
struct number {
	uint64_t digits;
	uint64_t divisor;
	const char *unit;
};

static int number_parse(const char *text, const char *example, struct number *number, struct error *error)
{
	const char *at = text + (*text == '+');
	bool fraction = false, any = false;

	*number = (struct number){.divisor = 1, .unit = ""};
	for (; isdigit((unsigned char)*at) || (*at == '.' && !fraction); at++) {
		if (*at == '.') {
			fraction = true;
			continue;
		}
		if (number->digits > (UINT64_MAX - 9) / 10 || number->divisor > UINT64_MAX / 10)
			return error_set(error, -EINVAL, "\"%s\" has too many digits", text);
		number->digits = number->digits * 10 + (uint64_t)(*at - '0');
		number->divisor *= fraction ? 10 : 1;
		any = true;
	}
	if (!any)
		return error_set(error, -EINVAL, "\"%s\" is not a value like %s", text, example);
	if (*at == ',' || *at == '.')
		return error_set(error, -EINVAL,
				 "\"%s\" is ambiguous; write decimals with a point, and no thousands separators", text);
	number->unit = at + strspn(at, " \t");
	return 0;
}

static const struct unit *unit_find(const struct unit *units, const char *name)
{
	for (const struct unit *unit = units; unit->scale; unit++)
		for (size_t i = 0; i < ARRAY_SIZE(unit->names) && unit->names[i]; i++)
			if (strcasecmp(unit->names[i], name) == 0)
				return unit;
	return NULL;
}

static int scaled_parse(const char *text, const struct unit *units, const char *example, uint64_t *value,
			struct error *error)
{
	struct number number;
	int result = number_parse(text, example, &number, error);

	if (result < 0)
		return result;
	const struct unit *unit = unit_find(units, number.unit);
	if (!unit)
		return error_set(error, -EINVAL, "\"%s\" is not a value like %s", text, example);
	unsigned __int128 scaled = (unsigned __int128)number.digits * unit->scale / number.divisor;
	if (scaled > INT64_MAX)
		return error_set(error, -EINVAL, "\"%s\" is too large", text);
	*value = (uint64_t)scaled;
	return 0;
}

int size_parse(const char *text, uint64_t *bytes, struct error *error)
{
	static const char example[] = "10G, 10 GiB or 1.5T";
	struct number number;
	int result = number_parse(text, example, &number, error);

	if (result < 0)
		return result;
	int prefix = toupper((unsigned char)number.unit[0]);
	if (prefix && strchr("KMGTP", prefix) && strcasecmp(number.unit + 1, "B") == 0)
		return error_set(error, -EINVAL,
				 "\"%s\" is ambiguous, as %cB may count in 1000s or 1024s; write %c or %ciB for 1024s",
				 text, prefix, prefix, prefix);
	if (!prefix && number.digits && (number.divisor > 1 || number.digits < 4 * KIB))
		return error_set(error, -EINVAL, "\"%s\" is ambiguous without a unit; add B, K, M, G or T", text);
	return scaled_parse(text, size_units, example, bytes, error);
}

int share_parse(const char *text, double *share, struct error *error)
{
	uint64_t millionths = 0;
	int result = scaled_parse(text, share_units, "80%", &millionths, error);

	if (result < 0)
		return result;
	if (millionths > 100 * PERCENT)
		return error_set(error, -EINVAL, "\"%s\" is more than 100%%", text);
	*share = (double)millionths / (100 * PERCENT);
	return 0;
}

int duration_parse(const char *text, int64_t *duration, struct error *error)
{
	uint64_t value = 0;
	int result = scaled_parse(text, time_units, "250ms, 30s or 5min", &value, error);

	if (result == 0)
		*duration = (int64_t)value;
	return result;
}

int count_parse(const char *text, unsigned least, unsigned most, unsigned *count, struct error *error)
{
	struct number number;

	if (number_parse(text, "", &number, NULL) < 0 || *number.unit || number.divisor > 1 || number.digits < least ||
	    number.digits > most)
		return error_set(error, -EINVAL, "\"%s\" is not a whole number from %u to %u", text, least, most);
	*count = (unsigned)number.digits;
	return 0;
}

static char *format_rounded(char *out, size_t size, uint64_t value, const struct unit *unit, size_t name)
{
	const struct unit *smallest = unit;

	/* Change units before rounding would show four digits. */
	while (unit[1].scale && (value >= unit[1].scale || (double)value / (double)unit->scale >= 999.5))
		unit++;
	double scaled = (double)value / (double)unit->scale;
	if (unit == smallest || scaled >= 9.95) {
		snprintf(out, size, "%.0f %s", scaled, unit->names[name]);
	} else {
		unsigned tenths = (unsigned)(scaled * 10 + 0.5);
		snprintf(out, size, "%u.%u %s", tenths / 10, tenths % 10, unit->names[name]);
	}
	return out;
}

static char *format_exact(char *out, size_t size, uint64_t value, const struct unit *unit)
{
	while (unit[1].scale && value % unit[1].scale == 0)
		unit++;
	snprintf(out, size, "%" PRIu64 "%s", value / unit->scale, value ? unit->names[0] : "");
	return out;
}

char *size_format(char *out, size_t size, uint64_t bytes)
{
	return format_rounded(out, size, bytes, size_units, 1);
}

char *duration_format(char *out, size_t size, int64_t duration)
{
	return format_rounded(out, size, (uint64_t)MAX(duration, 0), time_units, 0);
}

char *size_format_exact(char *out, size_t size, uint64_t bytes)
{
	return format_exact(out, size, bytes, size_units);
}

char *duration_format_exact(char *out, size_t size, int64_t duration)
{
	return format_exact(out, size, (uint64_t)MAX(duration, 0), time_units);
}

char *share_format(char *out, size_t size, double share)
{
	uint64_t millionths = (uint64_t)(share * 100 * PERCENT + 0.5);
	uint64_t fraction = millionths % PERCENT;
	int digits = 4;

	for (; fraction && fraction % 10 == 0; fraction /= 10)
		digits--;
	if (fraction)
		snprintf(out, size, "%" PRIu64 ".%0*" PRIu64 "%%", millionths / PERCENT, digits, fraction);
	else
		snprintf(out, size, "%" PRIu64 "%%", millionths / PERCENT);
	return out;
}
