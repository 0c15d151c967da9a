#include "tiers/s3/connections.h"

enum { MOST_IDLE = 64 };

struct connections {
	pthread_mutex_t lock;
	CURLM *idle[MOST_IDLE];
	size_t count;
};

struct connections *connections_create(void)
{
	struct connections *connections = calloc(1, sizeof(*connections));

	if (connections)
		pthread_mutex_init(&connections->lock, NULL);
	return connections;
}

void connections_destroy(struct connections *connections)
{
	if (!connections)
		return;
	while (connections->count)
		libcurl.multi_cleanup(connections->idle[--connections->count]);
	pthread_mutex_destroy(&connections->lock);
	free(connections);
}

CURLM *connections_take(struct connections *connections)
{
	CURLM *multi;

	pthread_mutex_lock(&connections->lock);
	multi = connections->count ? connections->idle[--connections->count] : NULL;
	pthread_mutex_unlock(&connections->lock);
	/* One for a request, and one for its hedge. */
	if (!multi && (multi = libcurl.multi_init()))
		libcurl.multi_setopt(multi, CURLMOPT_MAXCONNECTS, 2L);
	return multi;
}

void connections_return(struct connections *connections, CURLM *multi)
{
	bool kept;

	pthread_mutex_lock(&connections->lock);
	kept = connections->count < MOST_IDLE;
	if (kept)
		connections->idle[connections->count++] = multi;
	pthread_mutex_unlock(&connections->lock);
	if (!kept)
		libcurl.multi_cleanup(multi);
}
