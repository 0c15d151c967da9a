#include "tiers/s3/client.h"

#include "tiers/s3/connections.h"

#include <errno.h>

int s3_open(const struct s3_options *options, struct s3 **opened, struct error *error)
{
	struct s3 *s3 = calloc(1, sizeof(*s3));
	int result;

	if (!s3)
		return error_set(error, -ENOMEM, "out of memory");
	pthread_mutex_init(&s3->lock, NULL);
	result = address_resolve(&s3->address, options, error) ?: libcurl_load(error);
	if (result == 0 && (!(s3->credentials = credentials_create()) || !(s3->connections = connections_create())))
		result = error_set(error, -ENOMEM, "out of memory");
	if (result < 0) {
		s3_close(s3);
		return result;
	}
	*opened = s3;
	return 0;
}

void s3_close(struct s3 *s3)
{
	if (!s3)
		return;
	connections_destroy(s3->connections);
	credentials_destroy(s3->credentials);
	pthread_mutex_destroy(&s3->lock);
	free(s3);
}

void s3_counters(struct s3 *s3, struct s3_counters *counters)
{
	LOCKED(&s3->lock);

	*counters = s3->counters;
}
