/* A server that speaks Redis's protocol on a Unix socket, such as Kvrocks. Its own configuration sets up its store. */
#include "tests/bench/ycsb/engine.h"

#include <err.h>
#include <hiredis.h>

struct store {
	const char *socket;
	pthread_key_t connection; /* each client thread has its own */
};

static void connection_close(void *connection)
{
	redisFree(connection);
}

static redisContext *connection_get(struct store *store)
{
	redisContext *connection = pthread_getspecific(store->connection);

	if (connection)
		return connection;
	connection = redisConnectUnix(store->socket);
	if (!connection || connection->err)
		errx(1, "%s: %s", store->socket, connection ? connection->errstr : "out of memory");
	if (pthread_setspecific(store->connection, connection) != 0)
		errx(1, "out of memory");
	return connection;
}

static redisReply *checked(const redisContext *connection, redisReply *reply)
{
	if (!reply)
		errx(1, "the server did not answer: %s", connection->errstr);
	if (reply->type == REDIS_REPLY_ERROR)
		errx(1, "the server answered: %s", reply->str);
	return reply;
}

static void *store_open(const struct engine_settings *settings)
{
	struct store *store = malloc(sizeof(*store));

	if (!store || pthread_key_create(&store->connection, connection_close) != 0)
		errx(1, "out of memory");
	store->socket = settings->directory;
	return store;
}

static void store_close(void *handle)
{
	struct store *store = handle;

	pthread_key_delete(store->connection);
	free(store);
}

static void store_put(void *handle, const char *key, const char *value, size_t value_size)
{
	redisContext *connection = connection_get(handle);

	freeReplyObject(
		checked(connection, redisCommand(connection, "SET %b %b", key, (size_t)KEY_SIZE, value, value_size)));
}

static void store_get(void *handle, const char *key, record_visitor *visit, void *context)
{
	redisContext *connection = connection_get(handle);
	redisReply *reply = checked(connection, redisCommand(connection, "GET %b", key, (size_t)KEY_SIZE));

	if (reply->type == REDIS_REPLY_STRING)
		visit(context, key, KEY_SIZE, reply->str, reply->len);
	freeReplyObject(reply);
}

static void store_scan(UNUSED void *handle, UNUSED const char *from, UNUSED unsigned count,
		       UNUSED record_visitor *visit, UNUSED void *context)
{
	errx(2, "--engine redis has no scans");
}

static void store_settle(UNUSED void *handle)
{
	errx(2, "--engine redis has no settle");
}

const struct engine engine_redis = {
	.name = "redis",
	.open = store_open,
	.close = store_close,
	.put = store_put,
	.get = store_get,
	.scan = store_scan,
	.settle = store_settle,
};
