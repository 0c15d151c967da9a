/* Messages name where keys were sought, and never a key, the process's command line or its output. */
#include "tiers/s3/keys.h"

#include "tiers/s3/profile.h"
#include "tiers/s3/reply.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define PROCESS_PATIENCE (60 * SECOND)
#define LARGEST_OUTPUT (64 * KIB)

/* Drops white space around the value. What remains goes into a header, so it must be printable. */
static bool copy_key(char *out, size_t size, const char *value)
{
	size_t length;

	value += strspn(value, " \t");
	for (length = 0; isgraph((unsigned char)value[length]); length++)
		;
	if (length >= size || value[length + strspn(value + length, " \t\r\n")])
		return false;
	memcpy(out, value, length);
	out[length] = '\0';
	return true;
}

static int set_keys(struct s3_keys *keys, const char *id, const char *secret, const char *token, struct error *error)
{
	if (!id || !secret)
		return error_set(error, -EACCES, "%s gives no %s; it takes both a key ID and a secret key",
				 keys->source, id ? "secret key" : "key ID");
	if (!copy_key(keys->id, sizeof(keys->id), id) || !copy_key(keys->secret, sizeof(keys->secret), secret) ||
	    !copy_key(keys->token, sizeof(keys->token), token ?: ""))
		return error_set(error, -EACCES,
				 "a key from %s is too long, or has spaces or control characters; copy it again",
				 keys->source);
	return 0;
}

int keys_parse(struct s3_keys *keys, const char *json, size_t size, struct error *error)
{
	json_auto_t *root = json_loadb(json, size, 0, NULL);
	const char *expiry = json_string_value(json_object_get(root, "Expiration"));

	keys->expires = expiry ? reply_parse_time(expiry) : 0;
	if (json_integer_value(json_object_get(root, "Version")) != 1 || (expiry && !keys->expires))
		return error_set(error, -EACCES,
				 "%s must print JSON with \"Version\": 1, AccessKeyId, SecretAccessKey and any "
				 "Expiration in ISO 8601; run it by hand to see what it does",
				 keys->source);
	return set_keys(keys, json_string_value(json_object_get(root, "AccessKeyId")),
			json_string_value(json_object_get(root, "SecretAccessKey")),
			json_string_value(json_object_get(root, "SessionToken")), error);
}

/* In a process group of its own, with none of the daemon's descriptors or signal settings. Returns an errno. */
static int spawn(const char *command, int output, pid_t *pid)
{
	const char *arguments[] = {"sh", "-c", command, NULL};
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	sigset_t none, all;
	int result;

	sigemptyset(&none);
	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setsigdefault(&attributes, &all);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
	posix_spawn_file_actions_init(&actions);
	if (posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO) ||
	    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0) ||
	    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0) ||
	    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1))
		result = ENOMEM;
	else
		result = posix_spawn(pid, "/bin/sh", &actions, &attributes, (char **)arguments, environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return result;
}

/* Reads until the process ends, even if it leaves a child that holds the pipe. Returns false if it had to be killed. */
static bool collect(pid_t pid, int pipe, const atomic_bool *stop, char *output, size_t *size, int *status)
{
	struct pollfd readable = {.fd = pipe, .events = POLLIN};
	int64_t deadline = clock_now() + PROCESS_PATIENCE;

	while (!*stop && clock_now() < deadline && *size < LARGEST_OUTPUT) {
		bool ended = waitpid(pid, status, WNOHANG) != 0;

		if (poll(&readable, 1, ended ? 0 : 10) > 0) {
			ssize_t got = read(pipe, output + *size, LARGEST_OUTPUT - *size);

			if (got > 0)
				*size += got;
			else
				readable.fd = -1;
		}
		if (ended)
			return true;
	}
	kill(-pid, SIGKILL);
	waitpid(pid, status, 0);
	return false;
}

static int run_process(struct s3_keys *keys, const char *command, const atomic_bool *stop, struct error *error)
{
	AUTO_FREE char *output = malloc(LARGEST_OUTPUT);
	int ends[2], status = 0;
	size_t size = 0;
	pid_t pid;

	if (!output || pipe2(ends, O_CLOEXEC) < 0)
		return error_set(error, -EACCES, "cannot run %s: %m", keys->source);
	AUTO_CLOSE int pipe = ends[0];
	int failure = spawn(command, ends[1], &pid);

	close(ends[1]);
	if (failure)
		return error_set(error, -EACCES, "cannot run %s: %s", keys->source, strerror(failure));
	if (!collect(pid, pipe, stop, output, &size, &status))
		return error_set(error, -EACCES, "%s printed too much or did not end; run it by hand to see why",
				 keys->source);
	if (status != 0)
		return error_set(error, -EACCES, "%s failed with status %d; run it by hand to see why", keys->source,
				 WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
	return keys_parse(keys, output, size, error);
}

static int from_profile(struct s3_keys *keys, const struct profile *profile, const atomic_bool *stop,
			struct error *error)
{
	char *const *values = profile->values;

	snprintf(keys->source, sizeof(keys->source), "profile \"%s\"", profile->name);
	if (!values[PROFILE_LOGIN] && (values[PROFILE_KEY_ID] || values[PROFILE_SECRET]))
		return set_keys(keys, values[PROFILE_KEY_ID], values[PROFILE_SECRET], values[PROFILE_TOKEN], error);
	if (values[PROFILE_PROCESS]) {
		snprintf(keys->source, sizeof(keys->source), "the credential_process of profile \"%s\"", profile->name);
		return run_process(keys, values[PROFILE_PROCESS], stop, error);
	}
	if (values[PROFILE_LOGIN])
		return error_set(error, -EACCES,
				 "%s uses a role or single sign-on; set AWS_PROFILE to another that has "
				 "\"credential_process = aws configure export-credentials --profile %s\"",
				 keys->source, profile->name);
	return error_set(error, -EACCES,
			 "no credentials for S3; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give %s keys or a "
			 "credential_process in %s",
			 keys->source, profile->credentials_path);
}

int keys_find(struct s3_keys *keys, const atomic_bool *stop, struct error *error)
{
	const char *id = profile_variable("AWS_ACCESS_KEY_ID"), *secret = profile_variable("AWS_SECRET_ACCESS_KEY");
	struct profile profile;
	int result;

	*keys = (struct s3_keys){.source = "the environment"};
	if (id || secret)
		return set_keys(keys, id, secret, profile_variable("AWS_SESSION_TOKEN"), error);
	result = profile_load(&profile, error);
	if (result == 0)
		result = from_profile(keys, &profile, stop, error);
	profile_erase(&profile);
	return result;
}

bool keys_appear_in(const struct s3_keys *keys, const char *text)
{
	enum { PIECE = 8 };

	for (size_t left = strlen(text); left >= PIECE; left--, text++)
		if (memmem(keys->secret, strlen(keys->secret), text, PIECE) ||
		    memmem(keys->token, strlen(keys->token), text, PIECE))
			return true;
	return false;
}
