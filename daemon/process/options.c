#include "daemon/process/options.h"

#include "common/units.h"

#include <errno.h>
#include <fnmatch.h>
#include <getopt.h>
#include <limits.h>
#include <string.h>

enum { TIER = 256, CACHE, STATE, ACCEPT_LOSS, LOSE_TIER, IGNORE_MISMATCH, IGNORE_UNMOUNTED, NO_RESTART, CHECK, WORKER };

static const struct option long_options[] = {
	{"config", required_argument, NULL, 'c'},
	{"foreground", no_argument, NULL, 'f'},
	{"options", required_argument, NULL, 'o'},
	{"tier", required_argument, NULL, TIER},
	{"cache", required_argument, NULL, CACHE},
	{"state", required_argument, NULL, STATE},
	{"accept-loss", no_argument, NULL, ACCEPT_LOSS},
	{"lose-tier", required_argument, NULL, LOSE_TIER},
	{"ignore-mismatch", no_argument, NULL, IGNORE_MISMATCH},
	{"ignore-unmounted", no_argument, NULL, IGNORE_UNMOUNTED},
	{"no-restart", no_argument, NULL, NO_RESTART},
	{"check", no_argument, NULL, CHECK},
	{"help", no_argument, NULL, 'h'},
	{"version", no_argument, NULL, 'V'},
	{"worker", required_argument, NULL, WORKER},
	{0},
};

void options_print_help(FILE *out)
{
	fputs("Usage: keigofs [OPTION...] -c FILE [MOUNTPOINT]\n"
	      "       keigofs [OPTION...] --tier NAME=DIR[:SIZE]... MOUNTPOINT\n"
	      "       keigofs --check -c FILE\n"
	      "\n"
	      "Mounts a file system that spreads an LSM store over fast and slow devices.\n"
	      "It returns once the mount answers; umount stops it.\n"
	      "\n"
	      "  -c, --config FILE           read tiers and settings from FILE\n"
	      "      --tier NAME=DIR[:SIZE]  a tier, fastest first; SIZE is like 100G or 80%\n"
	      "      --cache NAME=DIR[:SIZE] a tier of copies only, whose disk may vanish\n"
	      "      --state DIR             with --tier: where to keep the map\n"
	      "      --accept-loss           keep files on tiers that a reboot empties (tmpfs)\n"
	      "      --lose-tier NAME        go on without a lost tier, and list its files\n"
	      "      --ignore-mismatch       go on with devices from different epochs\n"
	      "      --ignore-unmounted      use tiers whose usual disks are not mounted\n"
	      "      --check                 validate and print the settings; mount nothing\n"
	      "  -f, --foreground            stay attached, and log to standard error\n"
	      "      --no-restart            do not replace a worker process that dies\n"
	      "  -o, --options LIST          mount options, such as noexec or allow_other\n"
	      "  -h, --help                  print this text\n"
	      "  -V, --version               print the version\n"
	      "\n"
	      "Examples:\n"
	      "  keigofs --tier nvme=/mnt/nvme/keigo:100G --tier sata=/mnt/sata/keigo /srv/db\n"
	      "  keigofs --cache nvme=/mnt/nvme/keigo --tier ebs=/mnt/ebs/keigo /srv/db\n"
	      "  keigofs -c /etc/keigofs/db.conf /srv/db\n"
	      "  mount -t fuse.keigofs /etc/keigofs/db.conf /srv/db\n"
	      "\n"
	      "See keigofs(8), keigofs.conf(5) and keigoctl(1).\n",
	      out);
}

static bool matches_any(const char *word, const char *const *patterns)
{
	while (*patterns && fnmatch(*patterns, word, 0) != 0)
		patterns++;
	return *patterns;
}

static int add_mount_option(struct options *options, const char *word, struct error *error)
{
	static const char *const for_kernel[] = {"ro",	    "rw",	   "exec",	"noexec",      "sync", "async",
						 "noatime", "allow_other", "context=*", "fscontext=*", NULL};
	/* Always in force, or meant for mount(8) and systemd. mount.fuse3 adds "suid" and "dev" unasked. */
	static const char *const ignored[] = {"nosuid", "nodev",    "suid",	  "dev",      "default_permissions",
					      "atime",	"relatime", "nodiratime", "defaults", "auto",
					      "noauto", "nofail",   "_netdev",	  "user",     "user=*",
					      "users",	"nouser",   "comment=*",  "[xX]-*",   NULL};
	size_t used = strlen(options->mount_options), room = sizeof(options->mount_options) - used;

	if (strcmp(word, "accept_loss") == 0)
		options->accept_loss = true;
	else if (strcmp(word, "block_device") == 0)
		options->block_device = true;
	else if (strcmp(word, "remount") == 0)
		return error_set(error, -EINVAL, "cannot remount; \"keigoctl reload\" applies a changed configuration");
	else if (!matches_any(word, for_kernel))
		return matches_any(word, ignored) ? 0 : error_set(error, -EINVAL, "unknown mount option \"%s\"", word);
	else if ((size_t)snprintf(options->mount_options + used, room, ",%s", word) >= room)
		return error_set(error, -EINVAL, "the mount options are too long");
	return 0;
}

static int add_mount_options(struct options *options, const char *list, struct error *error)
{
	AUTO_FREE char *words = strdup(list);
	int result = words ? 0 : error_set(error, -ENOMEM, "out of memory");

	for (char *rest = words; result == 0 && rest;) {
		const char *word = strsep(&rest, ",");

		result = *word ? add_mount_option(options, word, error) : 0;
	}
	return result;
}

static int append(char **list, unsigned *count, unsigned limit, const char *flag, struct error *error)
{
	if (*count == limit)
		return error_set(error, -EINVAL, "%s is given more than %u times", flag, limit);
	list[(*count)++] = optarg;
	return 0;
}

static int take_option(struct options *options, int option, const char *word, struct error *error)
{
	switch (option) {
	case 'c':
		if (options->file)
			return error_set(error, -EINVAL, "-c is given twice; a mount has one configuration");
		options->file = optarg;
		return 0;
	case 'f':
		options->foreground = true;
		return 0;
	case 'o':
		return add_mount_options(options, optarg, error);
	case TIER:
		return append(options->tiers, &options->tier_count, MAX_DEVICES, "--tier", error);
	case CACHE:
		options->caches |= (uint32_t)(UINT64_C(1) << options->tier_count);
		return append(options->tiers, &options->tier_count, MAX_DEVICES, "--cache", error);
	case LOSE_TIER:
		return append(options->lost, &options->lost_count, MAX_TIERS, "--lose-tier", error);
	case STATE:
		options->state = optarg;
		return 0;
	case ACCEPT_LOSS:
		options->accept_loss = true;
		return 0;
	case IGNORE_MISMATCH:
		options->ignore_mismatch = true;
		return 0;
	case IGNORE_UNMOUNTED:
		options->ignore_unmounted = true;
		return 0;
	case NO_RESTART:
		options->no_restart = true;
		return 0;
	case CHECK:
		options->action = ACTION_CHECK;
		return 0;
	case 'h':
	case 'V':
		options->action = option == 'h' ? ACTION_HELP : ACTION_VERSION;
		return 0;
	case WORKER:
		options->action = ACTION_WORKER;
		return count_parse(optarg, 0, INT_MAX, &options->handover_fd, error);
	case 'n': /* these four come from mount(8) */
	case 's':
	case 't':
	case 'v':
		return 0;
	case ':':
		return error_set(error, -EINVAL, "%s needs a value", word);
	default:
		if (optopt && optopt < TIER)
			return error_set(error, -EINVAL, "unknown option -%c", optopt);
		return error_set(error, -EINVAL, "unknown option %s", word);
	}
}

/* mount(8) and mount.fuse3 pass "FILE MOUNTPOINT". */
static int take_operands(struct options *options, int count, char **operands, struct error *error)
{
	if (!options->file && !options->tier_count && count == (options->action == ACTION_CHECK ? 1 : 2)) {
		options->file = *operands++;
		options->by_mount = true;
		count--;
	}
	if (count > 1)
		return error_set(error, -EINVAL, "unexpected argument \"%s\"", operands[1]);
	options->mountpoint = count ? operands[0] : NULL;
	if (!options->file == !options->tier_count)
		return error_set(error, -EINVAL, "give either -c FILE or --tier NAME=DIR");
	if (options->file && options->state)
		return error_set(error, -EINVAL, "--state goes with --tier; with -c, set \"state\" under [keigofs]");
	if (options->action == ACTION_MOUNT && (options->mountpoint ? !*options->mountpoint : !options->file))
		return error_set(error, -EINVAL, "the mount point is missing");
	return 0;
}

int options_parse(int argc, char **argv, struct options *options, struct error *error)
{
	bool helper = strncmp(program_invocation_short_name, "mount.", strlen("mount.")) == 0;
	int option;

	*options = (struct options){0};
	while ((option = getopt_long(argc, argv, helper ? ":fnso:t:vhV" : ":c:fo:hV", long_options, NULL)) != -1) {
		int result = take_option(options, option, argv[optind - 1], error);

		if (result < 0 || options->action > ACTION_CHECK)
			return result;
	}
	int result = take_operands(options, argc - optind, argv + optind, error);
	if (helper && options->foreground) /* to mount(8), -f means "fake" */
		options->action = ACTION_CHECK;
	return result;
}
