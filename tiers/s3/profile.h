/* The settings that Amazon's tools keep in the environment, ~/.aws/credentials and ~/.aws/config. */
#pragma once

#include "common/util.h"

enum profile_key {
	PROFILE_KEY_ID,
	PROFILE_SECRET,
	PROFILE_TOKEN,
	PROFILE_PROCESS,
	PROFILE_REGION,
	PROFILE_ENDPOINT,
	PROFILE_CA_BUNDLE,
	PROFILE_SERVICES,
	PROFILE_S3_ENDPOINT, /* from the section that PROFILE_SERVICES names */
	PROFILE_LOGIN,	     /* set if the profile assumes a role or uses single sign-on */
	PROFILE_KEY_COUNT,
};

/* The profile that AWS_PROFILE names, or "default". */
struct profile {
	char name[128];
	char credentials_path[512];
	char *values[PROFILE_KEY_COUNT]; /* NULL if unset or empty */
};

/* A missing file counts as empty. One that cannot be read gives -EACCES, and `profile` has what the other holds.
 * Call profile_erase() in either case. */
MUST_CHECK int profile_load(struct profile *profile, struct error *error);
void profile_erase(struct profile *profile);

/* Takes the profile's settings from the text of one file, over those that it has. 0 or -ENOMEM. */
MUST_CHECK int profile_parse(struct profile *profile, const char *text, bool is_config);

/* An environment variable, or NULL if it is unset or empty. */
const char *profile_variable(const char *name);
