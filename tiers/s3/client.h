/* What the files of the S3 client share. */
#pragma once

#include "tiers/s3/address.h"
#include "tiers/s3/credentials.h"

/* A key that s3_upload() is at work on. */
struct active_upload {
	const char *key;
	struct active_upload *next;
};

struct s3 {
	/* Fixed for the client's life. */
	struct s3_address address;
	struct credentials *credentials;
	struct connections *connections;

	pthread_mutex_t lock; /* guards the rest; never held across a request */
	struct s3_counters counters;
	int64_t latency, latency_spread; /* of a read's first byte: a moving mean, and the mean distance from it */
	unsigned hedges_running;
	struct active_upload *uploads;
};
