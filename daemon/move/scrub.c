/* Scrub: reads every file back from its device, and compares it with its checksum and with the cache. A finished table
 * that has no checksum yet is given one first, so that the next scrub has something to compare with. */
#include "daemon/cache/extents.h"
#include "daemon/core/home.h"
#include "daemon/core/tuning.h"
#include "daemon/move/checksummer.h"
#include "daemon/move/operation.h"
#include "daemon/move/verify.h"
#include "daemon/names/paths.h"
#include "daemon/place/relocate.h"
#include "tiers/copy.h"

#include <errno.h>
#include <string.h>

/* A table that has just been closed or moved can be busy for a moment. */
enum { ATTEMPTS = 3 };

struct scrub {
	struct operation operation;
	uint64_t done, total;
	int64_t told_at;
	int stop; /* why it must end early */

	/* The file in hand, as it was when its home was opened. */
	struct node *node;
	struct record record;
	uint64_t version;
	struct drive *home;
};

static int64_t next_piece(void *context, uint64_t done)
{
	struct scrub *scrub = context;

	if (!scrub->stop && clock_now() - scrub->told_at > 100 * MILLISECOND) {
		scrub->told_at = clock_now();
		scrub->stop = operation_progress(scrub->operation.request, scrub->done + done, scrub->total);
	}
	return scrub->stop ? scrub->stop : INT64_MAX;
}

/* What differs in a file that has since been changed or moved is no finding. */
static bool result_counts(const struct scrub *scrub)
{
	return !scrub->stop && node_is_unchanged(scrub->node, scrub->version, scrub->home);
}

/* A lack of descriptors or memory says nothing about the file, so it ends the scrub and is no finding. */
static bool is_finding(struct scrub *scrub, int error)
{
	if (!scrub->stop && (error == -EMFILE || error == -ENFILE || error == -ENOMEM))
		scrub->stop = operation_refuse(&scrub->operation, scrub->node, error, "cannot check it: %s",
					       strerror(-error));
	return error && result_counts(scrub);
}

static void report(struct scrub *scrub, const struct tier *tier, const char *text, bool repaired)
{
	struct request *request = scrub->operation.request;
	char buffer[PATH_MAX];
	const char *path = paths_of(scrub->operation.volume, scrub->node, buffer), *name = tier ? tier->name : "";

	log_line(repaired ? LEVEL_WARNING : LEVEL_ERROR, "scrub: %s on tier \"%s\": %s", path, name, text);
	request->finding(request->context, path, name, text, repaired);
}

static void report_damage(struct scrub *scrub, int error)
{
	char text[256];

	if (error == -EBADMSG)
		snprintf(text, sizeof(text), "the file does not match its checksum");
	else if (error == -EUCLEAN)
		snprintf(text, sizeof(text), "the file has lost writes: a sync of it failed");
	else if (error == -ENOENT)
		snprintf(text, sizeof(text), "the file is missing");
	else
		snprintf(text, sizeof(text), "the file cannot be read: %s", strerror(-error));
	report(scrub, scrub->home ? scrub->home->tier : NULL, text, false);
}

static int verify(struct scrub *scrub, struct object *home)
{
	struct verification check = {scrub->operation.volume, scrub->node,	  home, scrub->home, scrub->record,
				     scrub->version,	      {next_piece, scrub}};
	char text[256];
	int result = verify_file(&check);

	scrub->done += scrub->record.size;
	scrub->operation.request->bytes += scrub->record.size;
	if (check.bad_cache && result_counts(scrub))
		report(scrub, check.bad_cache, "cached bytes do not match the file", true);
	if (check.mended_from) {
		snprintf(text, sizeof(text),
			 "the file did not match its checksum, and was mended from the cache on \"%s\"",
			 check.mended_from->name);
		report(scrub, scrub->home->tier, text, true);
	}
	return result;
}

/* Leaves `home` NULL for a file that has nothing to be checked against. */
static int open_file(struct scrub *scrub, struct node *node, struct object **home)
{
	LOCKED(&node->change_lock);
	pthread_mutex_lock(&node->lock);
	scrub->node = node;
	scrub->record = node->record;
	scrub->version = node->version;
	scrub->home = node->home;
	bool missing = node->missing,
	     checkable = node->home && !node->open.writers && !node->retired && node->record.has_checksum;
	pthread_mutex_unlock(&node->lock);
	if (missing)
		return -ENOENT;
	if (node->durability.error)
		return -EUCLEAN;
	if (checkable && drive_is_unreachable(scrub->home, clock_now()))
		return -EHOSTUNREACH;
	return checkable ? home_open(node, home) : 0;
}

/* Damage keeps a file where it is, and shows in the status, until a scrub finds it mended. */
static void record_verdict(struct node *node, int result)
{
	LOCKED(&node->lock);
	if (result == 0 || result == -EBADMSG || result == -ENOENT)
		relocate_note_damage(node, result);
}

/* Gives a finished table its checksum if it has none. Returns 0 too if there is nothing to do. */
static int take_checksum(struct scrub *scrub, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	bool is_due =
		checksummer_applies(node) && !node->record.has_checksum && !node->missing && !node->durability.error;
	bool is_unreachable = is_due && drive_is_unreachable(node->home, clock_now());
	pthread_mutex_unlock(&node->lock);
	if (!is_due || is_unreachable)
		return is_unreachable ? -EHOSTUNREACH : 0;

	int result = relocate_settle(scrub->operation.volume, node, (struct pace){next_piece, scrub});
	scrub->operation.request->checksummed += result == 0;
	return result;
}

/* Returns 0 once the file is known to be sound or damaged, or else why it is not. */
static int check_file(struct scrub *scrub, struct node *node)
{
	AUTO_OBJECT struct object *home = NULL;
	int unsummed = take_checksum(scrub, node);

	int result = open_file(scrub, node, &home);
	if (!result && !home) {
		/* A home that is short or gone is damaged, with a checksum or without. */
		if (unsummed != -EBADMSG && unsummed != -ENOENT)
			return unsummed ?: -EBUSY;
		result = unsummed;
	}
	if (!result)
		result = verify(scrub, home);
	if (result == -EAGAIN || result == -EREMOTEIO)
		return result == -EAGAIN ? -EHOSTDOWN : -EHOSTUNREACH;
	bool is_damaged = is_finding(scrub, result);
	if (is_damaged)
		report_damage(scrub, result);
	if (result_counts(scrub))
		record_verdict(node, result);
	return result && !is_damaged ? -ECANCELED : 0;
}

static bool is_finished_table(struct node *node)
{
	LOCKED(&node->lock);
	return checksummer_applies(node);
}

static const char *obstacle_text(int error)
{
	if (error == -EBUSY || error == -ECANCELED)
		return "a program may still be changing it";
	if (error == -EFBIG || error == -EAGAIN)
		return "its holes would take too long to checksum";
	return error == -EHOSTDOWN ? "a cache that may have bytes of it does not answer" : strerror(-error);
}

static void scrub_file(struct scrub *scrub, struct node *node)
{
	struct request *request = scrub->operation.request;
	char path[PATH_MAX];

	for (int attempt = 1; !scrub->stop; attempt++) {
		int result = check_file(scrub, node);

		if (!result) {
			request->files++;
			return;
		}
		if (!is_finished_table(node))
			break;
		if (attempt == ATTEMPTS || (result != -EBUSY && result != -ECANCELED)) {
			request->unchecked++;
			operation_note(&scrub->operation, "%s%s: %s.", scrub->operation.volume->options.mountpoint,
				       paths_of(scrub->operation.volume, node, path), obstacle_text(result));
			break;
		}
		clock_sleep(TICK_PERIOD);
	}
	request->skipped++;
}

int request_scrub(struct volume *volume, struct request *request)
{
	static const char *const everything[] = {"/"};
	struct scrub scrub = {0};

	if (!request->path_count) {
		request->paths = everything;
		request->path_count = 1;
	}
	scrub.stop = operation_begin(volume, request, &scrub.operation);
	const struct node_list *files = &scrub.operation.files;
	for (size_t i = 0; i < files->count; i++) {
		struct node *node = files->nodes[i];

		LOCKED(&node->lock);
		scrub.total += node->record.has_checksum || checksummer_applies(node) ? node->record.size : 0;
	}
	/* A cache that is still being loaded would be only partly compared. One that does not answer is noticed later.
	 */
	int loaded = scrub.stop ? 0 : extents_await(volume, NULL, (struct pace){next_piece, &scrub});
	if (loaded && loaded != -EAGAIN)
		scrub.stop = loaded;
	for (size_t i = 0; i < files->count && !scrub.stop; i++)
		scrub_file(&scrub, files->nodes[i]);
	operation_end(&scrub.operation);
	return scrub.stop;
}
