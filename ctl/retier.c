/* Changing the tiers of a mounted volume. The configuration file is edited before each reload, and restored if the
 * reload is refused. A tier is removed from the file only once it is empty. So the file can mount the volume wherever a
 * command is interrupted, and running the command again resumes it. */
#include "ctl/retier.h"

#include "ctl/config_edit.h"
#include "ctl/remote.h"
#include "ctl/terminal.h"
#include "ctl/upgrade.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define POLL (200 * MILLISECOND)

struct change {
	struct mount mount;
	char file[PATH_MAX];
	json_t *status;
	char note[256];
	bool hangs;	   /* the disk that is being taken out */
	struct error said; /* the last obstacle that was named */
	struct error error;
};

static int refresh(struct change *change)
{
	json_decref(change->status);
	change->status = NULL;
	return remote_status(&change->mount, &change->status, &change->error);
}

static int begin(struct change *change, const struct invocation *invocation)
{
	int result = remote_find(invocation->mountpoint, NULL, &change->mount, &change->error) ?: refresh(change);

	if (result < 0)
		return result;
	AUTO_FREE char *file = protocol_get_name(change->status, "config");
	if (!file)
		return error_set(&change->error, -EINVAL,
				 "the tiers were given by --tier, so the next mount would not know of a change; mount "
				 "with -c FILE");
	snprintf(change->file, sizeof(change->file), "%s", file);
	return config_file_check_writable(change->file, &change->error);
}

/* Has the daemon read the file, and sees that the edit has reached it. */
static int reload(struct change *change, const struct tier_edit *edit)
{
	int result = remote_call(&change->mount, &(struct call){.command = "reload"}, NULL, &change->error);

	if (result < 0)
		return result;
	/* The reload succeeded, so return the one error for which the caller does not restore the old file. */
	if (refresh(change) < 0)
		return -ECONNRESET;
	if (edit->name ? !status_tier(change->status, edit->name) : !!status_tier(change->status, edit->remove))
		return error_set(
			&change->error, -EXDEV,
			"the daemon reads another file as %s, as it does in a container; run this command there",
			change->file);
	return 0;
}

/* With `dry`, only finds out whether the file would be valid. */
static int apply(struct change *change, const struct tier_edit *edit, bool dry)
{
	AUTO_CLOSE int lock = config_file_lock(change->file);
	struct config_file old, new = {0};
	struct error also;
	int result = config_file_read(change->file, &old, &change->error);

	if (result == 0)
		result = config_file_edit(&old, edit, &new, &change->error);
	if (result == 0 && !dry)
		result = config_file_write(&new, &change->error);
	if (result == 0 && !dry) {
		result = reload(change, edit);
		/* Keep the new file if the daemon went away: it may have loaded it, and the file is valid either
		 * way. */
		if (result < 0 && result != -ECONNRESET && config_file_write(&old, &also) < 0)
			command_warn("%s", also.text);
	}
	free(old.text);
	free(new.text);
	return result;
}

static int ask(struct change *change, const char *command, const char *tier, json_t **reply)
{
	struct progress progress = {.label = tier ? "Draining" : "Moving"};
	const struct call call = {.command = command, .tier = tier, .progress = &progress};

	return remote_call(&change->mount, &call, reply, &change->error);
}

static bool has_device(const json_t *tier, const char *path)
{
	const json_t *device;

	FOR_EACH_MEMBER (device, tier, "devices")
		if (!strcmp(member_text(device, "path"), path))
			return true;
	return false;
}

/* 1 if the file has that tier, at `path` unless that is NULL; 0; or the file's fault. */
static int find_in_file(struct change *change, const char *name, const char *path)
{
	struct config *config;
	int found = config_load(change->file, &config, &change->error);

	if (found < 0)
		return found;
	for (unsigned i = 0; i < config->tier_count; i++)
		found |= !strcmp(config->tiers[i].name, name) && (!path || !strcmp(config->tiers[i].paths[0], path));
	config_destroy(config);
	return found;
}

static int add_parsed(struct change *change, const struct tier_edit *edit)
{
	const json_t *tier = status_tier(change->status, edit->name);
	int found = find_in_file(change, edit->name, edit->path);

	if (found)
		return found < 0 ? found : reload(change, edit);
	if (tier && !has_device(tier, edit->path))
		return error_set(&change->error, -EEXIST,
				 "there is a tier \"%s\" already; give the new one another name", edit->name);
	return apply(change, edit, false);
}

/* `spec` is NAME=DIR[:SIZE]. */
static int add(struct change *change, char *spec, struct tier_edit edit)
{
	struct config *flags;
	struct error cause;
	int result = config_of_flag(spec, &flags, &cause);

	if (result < 0)
		return error_set(&change->error, result, "%s", cause.text);
	edit.name = flags->tiers->name;
	edit.path = flags->tiers->paths[0];
	edit.is_bucket = flags->tiers->is_bucket;
	edit.size = flags->tiers->size.kind == AMOUNT_AUTO ? NULL : strrchr(spec, ':') + 1;
	if (edit.succeeds && !strcmp(edit.name, edit.before))
		result = error_set(&change->error, -EINVAL, "give the new tier another name than \"%s\"", edit.name);
	if (result == 0)
		result = add_parsed(change, &edit);
	/* A cache that cannot be used does not fail a reload. */
	if (result == 0 && member_number(status_tier(change->status, edit.name), "absent_devices") > 0)
		result = error_set(&change->error, -ENODEV,
				   "tier \"%s\" is in the configuration, but not in use yet; \"keigoctl status\" says "
				   "why, and \"keigoctl tier remove %s\" takes it out",
				   edit.name, edit.name);
	config_destroy(flags);
	return result;
}

static void name_obstacle(struct change *change, const char *text)
{
	if (*text && strcmp(text, change->said.text) != 0)
		command_warn("waiting: %s", text);
	snprintf(change->said.text, sizeof(change->said.text), "%s", text);
}

static double bytes_on(const struct change *change, const char *name)
{
	const json_t *tier = status_tier(change->status, name);

	return member_number(tier, "used") + member_number(tier, "cached");
}

/* Waits until the tier's use falls, or for ten seconds. Each drain request is logged, so it is not repeated sooner. */
static int await_relief(struct change *change, const char *name)
{
	double before = bytes_on(change, name);
	int result = 0;

	for (int polls = 0; result == 0 && polls < 50 && bytes_on(change, name) >= before; polls++) {
		clock_sleep(POLL);
		result = refresh(change);
	}
	if (result == 0 && !member_flag(status_tier(change->status, name), "draining"))
		return error_set(&change->error, -ECANCELED, "the drain was cancelled");
	return result;
}

static int empty(struct change *change, const char *name)
{
	for (;;) {
		AUTO_JSON json_t *reply = NULL;
		int drained = ask(change, "drain", name, &reply);
		struct error obstacle = change->error;

		/* These errors mean that only cached bytes are left, on a disk that fails or hangs. */
		if (drained == -ENOMEDIUM || drained == -EHOSTUNREACH) {
			change->hangs = drained == -EHOSTUNREACH;
			command_warn("tier \"%s\" cannot be emptied of what it has cached; wipe its disk before reuse",
				     name);
			return 0;
		}
		if (drained < 0 && drained != -EBUSY)
			return drained;
		int result = refresh(change);
		if (result < 0 || (drained == 0 && bytes_on(change, name) == 0))
			return result;
		name_obstacle(change, drained < 0 ? obstacle.text : member_text(reply, "note"));
		result = await_relief(change, name);
		if (result < 0)
			return result;
	}
}

/* Replaces the worker, which is the only way to close a removed device. Not if a new release has been installed, which
 * would be an unrequested upgrade. Nor if the disk hangs: the old worker could not exit, and the mount would die. */
static int let_go(struct change *change)
{
	char link[64], program[PATH_MAX] = "";
	AUTO_JSON json_t *status = NULL;
	int pid = (int)member_number(change->status, "pid");

	if (change->hangs) {
		snprintf(change->note, sizeof(change->note),
			 "Its disk hangs. Once it answers or fails, it can be unmounted after \"keigoctl upgrade\".");
		return 0;
	}
	snprintf(link, sizeof(link), "/proc/%d/exe", pid);
	if (readlink(link, program, sizeof(program) - 1) > 0 && !strstr(program, " (deleted)"))
		return upgrade_worker(&change->mount, &pid, &status, &change->error);
	snprintf(change->note, sizeof(change->note), "Its disk can be unmounted after \"keigoctl upgrade\".");
	return 0;
}

static double deleted_bytes(const struct change *change, const char *name)
{
	return member_number(json_object_get(status_tier(change->status, name), "bucket"), "deleted_bytes");
}

/* Once an object store has left the volume, nothing deletes what it has kept for snapshots. */
static int leave_bucket(struct change *change, const char *name)
{
	int result = 0;

	for (int polls = 0; result == 0 && polls < 10 && deleted_bytes(change, name) > 0; polls++) {
		clock_sleep(POLL);
		result = refresh(change);
	}
	if (result == 0 && deleted_bytes(change, name) > 0)
		command_warn(
			"the prefix of tier \"%s\" still has %s of deleted files; empty it once no snapshot needs them",
			name, show_bytes(deleted_bytes(change, name)).text);
	return result;
}

static int take_out(struct change *change, const char *name)
{
	const struct tier_edit edit = {.remove = name};
	int result = find_in_file(change, name, NULL);

	/* The tier is already gone from the file, by an earlier run or by hand, but the daemon still has it. */
	if (result == 0 && status_tier(change->status, name))
		return empty(change, name) ?: reload(change, &edit) ?: let_go(change);
	if (result >= 0)
		result = apply(change, &edit, true) ?: empty(change, name) ?: leave_bucket(change, name);
	return result ?: apply(change, &edit, false) ?: let_go(change);
}

static int hand_pins_on(struct change *change, const char *old, const char *name)
{
	const struct call call = {.command = "repin", .tier = name, .former = old};

	return status_tier(change->status, old) ? remote_call(&change->mount, &call, NULL, &change->error) : 0;
}

static int end(struct change *change, const struct invocation *invocation, int result, const char *done)
{
	json_decref(change->status);
	if (result < 0)
		return command_fail("%s", change->error.text);
	AUTO_JSON json_t *reply = or_die(json_pack("{s:o, s:o}", "config", protocol_text(change->file), "note",
						   protocol_text(*change->note ? change->note : NULL)));
	if (invocation->json)
		print_json(reply);
	else
		printf("%s the tier, also in %s.%s%s\n", done, show_text(change->file).text, *change->note ? " " : "",
		       change->note);
	return EXIT_DONE;
}

int retier_add(struct invocation *invocation, const char *before, bool is_cache)
{
	struct change change = {0};
	int result = begin(&change, invocation);
	char first[TIER_NAME_SIZE];

	snprintf(first, sizeof(first), "%s",
		 member_text(json_array_get(json_object_get(change.status, "tiers"), 0), "name"));
	const struct tier_edit edit = {.is_cache = is_cache, .before = before || !is_cache ? before : first};
	if (result == 0)
		result = add(&change, invocation->argv[optind], edit) ?: ask(&change, "wait", NULL, NULL);
	return end(&change, invocation, result, "Added");
}

int retier_remove(struct invocation *invocation)
{
	struct change change = {0};
	int result = begin(&change, invocation) ?: take_out(&change, invocation->argv[optind]);

	return end(&change, invocation, result, "Removed");
}

int retier_replace(struct invocation *invocation)
{
	const struct tier_edit edit = {.before = invocation->argv[optind], .succeeds = true};
	struct change change = {0};
	int result = begin(&change, invocation) ?: add(&change, invocation->argv[optind + 1], edit);

	if (result < 0)
		return end(&change, invocation, result, NULL);
	const char *spec = invocation->argv[optind + 1];
	AUTO_FREE char *name = or_die(strndup(spec, strcspn(spec, "=")));
	result = hand_pins_on(&change, edit.before, name) ?: take_out(&change, edit.before);
	if (result < 0 && status_tier(change.status, edit.before))
		command_warn(
			"tier \"%s\" has been added, but \"%s\" is still there; the same command takes up from here",
			name, edit.before);
	return end(&change, invocation, result, "Replaced");
}
