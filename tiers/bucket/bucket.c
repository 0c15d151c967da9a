/* A bucket's life, settings and state. */
#include "tiers/bucket/private.h"

#include <errno.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#define DOWN_AFTER (2 * SECOND)
#define FAILURE_LASTS (30 * SECOND)
#define MOST_MEMORY (256 * MIB)
#define LEAST_MEMORY (32 * MIB)

static char *settings_of(const struct tier_config *tier)
{
	char *text;

	return asprintf(&text, "%s\n%s\n%s", tier->endpoint ?: "", tier->region ?: "", tier->storage_class ?: "") < 0
		       ? NULL
		       : text;
}

int bucket_create(const struct tier_config *tier, struct bucket **created, struct error *error)
{
	struct s3_options options = {tier->paths[0], tier->endpoint, tier->region, tier->storage_class};
	struct bucket *bucket = malloc(sizeof(*bucket));

	if (!bucket)
		return error_set(error, -ENOMEM, "out of memory");
	*bucket = (struct bucket){
		.url = strdup(tier->paths[0]),
		.settings = settings_of(tier),
		.retention = tier->retention,
		.memory_limit = MOST_MEMORY,
		.owner_lock = PTHREAD_MUTEX_INITIALIZER,
		.catalog_lock = PTHREAD_MUTEX_INITIALIZER,
		.read_lock = PTHREAD_MUTEX_INITIALIZER,
		.changed = PTHREAD_COND_INITIALIZER,
	};
	memcpy(bucket->tier, tier->name, TIER_NAME_SIZE);
	int result = bucket->url && bucket->settings ? s3_open(&options, &bucket->s3, error)
						     : error_set(error, -ENOMEM, "out of memory");
	if (result < 0)
		bucket_destroy(bucket);
	else
		*created = bucket;
	return result;
}

int bucket_attach(struct bucket *bucket, struct device *host, struct device **attached)
{
	char path[PATH_MAX];
	struct device *device;
	int result = device_open(catalog_path(host, bucket->tier, path), &device);

	if (result < 0)
		return result;
	char *url = strdup(bucket->url);
	result = url ? ownership_load(device->root_fd, &bucket->ownership) : -ENOMEM;
	if (result == 0 && device->objects_fd < 0)
		result = -EBADMSG;
	if (result < 0) {
		free(url);
		device_close(device);
		return result;
	}
	free(device->path);
	device->path = url;
	device->driver = &bucket_driver;
	device->file_system = (dev_t)-1;
	device->is_remote = true;
	device->is_volatile = false;
	device->host = host;
	device->bucket = bucket;
	*attached = bucket->device = device;
	return 0;
}

void bucket_cancel(struct bucket *bucket)
{
	LOCKED(&bucket->read_lock);
	bucket->cancelled = true;
	pthread_cond_broadcast(&bucket->changed);
}

void bucket_destroy(struct bucket *bucket)
{
	if (!bucket)
		return;
	bucket_cancel(bucket);
	reaper_stop(bucket);
	pthread_mutex_lock(&bucket->read_lock);
	while (bucket->fetching)
		pthread_cond_wait(&bucket->changed, &bucket->read_lock);
	pthread_mutex_unlock(&bucket->read_lock);
	s3_close(bucket->s3);
	free(bucket->gone);
	free(bucket->settings);
	free(bucket->url);
	free(bucket);
}

bool bucket_reconfigure(struct bucket *bucket, const struct tier_config *tier)
{
	AUTO_FREE char *settings = settings_of(tier);

	if (!settings || strcmp(settings, bucket->settings) != 0)
		return false;
	if (atomic_exchange(&bucket->retention, tier->retention) != tier->retention)
		bucket->next_due = 0;
	return true;
}

void bucket_limit_memory(struct bucket *bucket, uint64_t bytes)
{
	LOCKED(&bucket->read_lock);
	bucket->memory_limit = MIN(MAX(bytes, LEAST_MEMORY), MOST_MEMORY);
}

void bucket_note_failure(struct bucket *bucket, const struct s3_call *call)
{
	int64_t now = clock_now();

	if (bucket->cancelled)
		return;
	pthread_mutex_lock(&bucket->read_lock);
	bool is_news = !bucket->failed_at || now - bucket->failed_at > FAILURE_LASTS;
	bucket->failure = call->error;
	bucket->failed_at = now;
	pthread_mutex_unlock(&bucket->read_lock);
	if (is_news)
		log_warning("tier \"%s\": %s", bucket->tier, call->error.text);
}

static bool is_down(const struct s3_counters *counters)
{
	return counters->failing_since && clock_now() - counters->failing_since > DOWN_AFTER;
}

bool bucket_is_down(struct bucket *bucket)
{
	struct s3_counters counters;

	s3_counters(bucket->s3, &counters);
	return is_down(&counters);
}

const char *bucket_trouble(struct bucket *bucket)
{
	static _Thread_local struct s3_counters counters;

	s3_counters(bucket->s3, &counters);
	return is_down(&counters) ? counters.failure.text : NULL;
}

const char *bucket_last_failure(struct bucket *bucket)
{
	static _Thread_local struct error failure;

	LOCKED(&bucket->read_lock);
	failure = bucket->failure;
	return failure.text;
}

uint64_t bucket_local_bytes(const struct bucket *bucket)
{
	return bucket->local_bytes;
}

void bucket_usage(struct bucket *bucket, struct bucket_usage *usage)
{
	s3_counters(bucket->s3, &usage->counters);
	usage->deleted_bytes = bucket->deleted_bytes;
	usage->local_bytes = bucket->local_bytes;
	usage->cannot_delete = bucket->cannot_delete;
	usage->standing = bucket->standing;
}

int bucket_random(uint64_t *number)
{
	return TEMP_FAILURE_RETRY(getrandom(number, sizeof(*number), 0)) < 0 ? -errno : 0;
}
