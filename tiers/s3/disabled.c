/* Stands in for the client in a build without it. No client can be opened, so only s3_open() is ever called. */
#include "tiers/s3/s3.h"

#include <errno.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"
/* NOLINTBEGIN(misc-unused-parameters) */

int s3_open(const struct s3_options *options, struct s3 **s3, struct error *error)
{
	return error_set(error, -ENOTSUP,
			 "this keigofs was built without S3; install the Debian package, or build with -Ds3=enabled");
}

void s3_close(struct s3 *s3)
{
}

void s3_counters(struct s3 *s3, struct s3_counters *counters)
{
}

int s3_read(struct s3 *s3, const char *key, void *buffer, size_t size, uint64_t offset, struct s3_call *call)
{
	return -ENOTSUP;
}

int s3_get(struct s3 *s3, const char *key, void *buffer, size_t capacity, struct s3_object *object,
	   struct s3_call *call)
{
	return -ENOTSUP;
}

int s3_put(struct s3 *s3, const char *key, const void *bytes, size_t size, const char *condition,
	   struct s3_object *object, struct s3_call *call)
{
	return -ENOTSUP;
}

int s3_upload(struct s3 *s3, const char *key, struct s3_upload *upload, struct s3_call *call)
{
	return -ENOTSUP;
}

int s3_delete(struct s3 *s3, const char *key, struct s3_call *call)
{
	return -ENOTSUP;
}

int s3_list(struct s3 *s3, const char *start, s3_visitor *visit, void *context, struct s3_call *call)
{
	return -ENOTSUP;
}

int s3_abort_uploads(struct s3 *s3, const char *start, struct s3_call *call)
{
	return -ENOTSUP;
}

/* NOLINTEND(misc-unused-parameters) */
