/* The settings of a volume, from an INI file or from --tier flags. keigofs.conf(5) describes every key. */
#pragma once

#include "common/log.h"
#include "common/role.h"
#include "common/util.h"

#include <stdio.h>
#include <sys/types.h>

enum {
	MAX_TIERS = 8,
	MAX_DEVICES = 32, /* in all tiers together */
	MAX_RULES = 64,
	MAX_MOVERS = 64,
	TIER_NAME_SIZE = 32,
	HOLDS_TEXT_SIZE = 256,
	CONFIG_MAX_SIZE = 256 << 10, /* bytes in the file */
	CONFIG_MAX_LINE = 8192,
};

/* "auto", "10G" or "80%". */
struct amount {
	enum { AMOUNT_AUTO, AMOUNT_BYTES, AMOUNT_SHARE } kind;
	uint64_t bytes;
	double share; /* 0 to 1 */
};

/* The bytes that `amount` stands for: a share is one of `whole`, and auto is `fallback`. */
uint64_t amount_resolve(struct amount amount, uint64_t whole, uint64_t fallback);

/* The "holds" key: which files belong on a tier. */
struct holds {
	bool by_default; /* the first tier's default; the configuration does not set it */
	bool given;	 /* false: the tier takes what no other asks for, in order */
	bool best;	 /* the tables that save slower tiers the most work, in competition with the cache */
	unsigned roles;	 /* 1 << role; ROLE_TABLE ("tables") means every level */
	uint64_t levels; /* 1 << level */
	unsigned top;	 /* topN: L0 and the first N - 1 levels in use below it, per column family */
};

MUST_CHECK int holds_parse(const char *text, struct holds *holds, struct error *error);
/* Whether it is "none", which makes the tier a cache. */
bool holds_none(const struct holds *holds);
/* "wal meta top3"; "none" for a tier that asks for nothing, and "" unless given. Returns `out`. */
char *holds_format(char *out, size_t size, const struct holds *holds);

enum driver_choice { DRIVER_AUTO, DRIVER_POSIX, DRIVER_PMEM };
enum passthrough_choice { PASSTHROUGH_AUTO, PASSTHROUGH_WAL, PASSTHROUGH_OFF, PASSTHROUGH_ALL, PASSTHROUGH_FIRST };

enum { WRITERS_AUTO = 1 << 30 }; /* see device_writer_limit() */

struct tier_config {
	char name[TIER_NAME_SIZE];
	int line;		  /* of its section; 0 for a flag */
	char *paths[MAX_DEVICES]; /* absolute, or a URL */
	int path_lines[MAX_DEVICES];
	unsigned path_count;
	struct amount size; /* of all its devices together; auto: what their file systems have */
	enum driver_choice driver;
	struct holds holds; /* "wal meta best" on the first tier unless given */
	unsigned writers;   /* on each device; 0 ("unlimited"): no limit. Default WRITERS_AUTO */
	struct amount cache;
	uint64_t cache_writes; /* bytes a day; 0 ("unlimited") */
	bool accept_loss;      /* set here, in [keigofs] or by --accept-loss */

	/* Of a tier whose one path is s3://BUCKET/PREFIX. */
	bool is_bucket;
	char *endpoint, *region, *storage_class; /* NULL: the environment's, or the store's default */
	int64_t retention;			 /* a day: how long the objects of deleted files stay */
};

struct rule_config {
	char name[TIER_NAME_SIZE];
	char *match; /* an fnmatch pattern over the path inside the mount, which starts with "/" */
	char *tier_name;
	unsigned tier;
};

struct config {
	char *file;	       /* absolute; NULL when built from flags */
	bool ignore_unmounted; /* the flag of that name; it has no key, as it is meant for one start */

	struct tier_config tiers[MAX_TIERS];
	unsigned tier_count;
	struct rule_config rules[MAX_RULES];
	unsigned rule_count;

	/* [keigofs]: each field is the key of the same name. */
	char *mountpoint;		     /* NULL: only the command line names it */
	char *state;			     /* NULL: on the first tier that survives a reboot */
	bool accept_loss;		     /* no: only the default for each tier's accept_loss */
	bool block_device;		     /* yes: mount as fuseblk where that can be had */
	int64_t tier_wait;		     /* 30 s; how long a known tier may be late */
	gid_t control_group;		     /* (gid_t)-1: none */
	enum log_level log_level;	     /* info */
	enum passthrough_choice passthrough; /* auto */
	struct amount passthrough_budget;    /* auto: half of the first tier */
	bool direct;			     /* yes: offer the direct route */
	bool io_uring;			     /* yes */
	int64_t busy_poll;		     /* 50 us: how long to look for the next request before sleeping */
	struct amount wal_reserve;	     /* auto */
	double high_watermark;		     /* 90% */
	double low_watermark;		     /* 80% */
	double hit_ratio;		     /* 98%: below it, a tier caches more */
	int64_t heat_half_life;		     /* 10 s */
	unsigned movers;		     /* 4 */
	uint64_t move_rate;		     /* bytes a second; 0 ("unlimited") */
	bool block_cache;		     /* yes */
	bool elastic_buffer;		     /* yes */
	bool lazy_moves;		     /* yes, unless a tier's `holds` fixes where tables go */
	bool stall_relief;		     /* likewise */
};

/* Each returns 0, or a negative errno with "FILE:LINE: cause" in `error`. None touches a tier. */
MUST_CHECK int config_load(const char *file, struct config **config, struct error *error);
MUST_CHECK int config_parse(const char *file, const char *text, size_t length, struct config **config,
			    struct error *error);
/* The first half of config_load(). `text` has room for CONFIG_MAX_SIZE bytes. */
MUST_CHECK int config_read(const char *file, char *text, size_t *length, struct error *error);
/* Each of `specs` is NAME=DIR[:SIZE]. Those whose bit is in `caches` get "holds = none". */
MUST_CHECK int config_from_flags(char *const *specs, unsigned count, uint32_t caches, struct config **config,
				 struct error *error);
/* Only the tier that one such spec describes, which need not make a volume by itself. */
MUST_CHECK int config_of_flag(const char *spec, struct config **config, struct error *error);

void config_destroy(struct config *config);

/* Prints every setting, in a form that config_parse() reads back. */
void config_print(const struct config *config, FILE *out);

/* Like error_set(), behind `FILE:LINE: tier "NAME": `, with the line of the tier's `path`-th path. */
PRINTF(6, 7)
int config_tier_error(const struct config *config, unsigned tier, unsigned path, struct error *error, int code,
		      const char *format, ...);

/* `path`, taken from the directory of the absolute `file`, or from the working directory if that is NULL. Looks at no
 * file. The caller frees it; NULL with errno set on failure. */
char *config_absolute_path(const char *file, const char *path);
