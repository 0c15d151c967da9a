#include "tiers/s3/libcurl.h"

#include <dlfcn.h>
#include <errno.h>

/* Older ones cannot sign a request whose body is streamed. */
#define OLDEST_VERSION CURL_VERSION_BITS(7, 88, 0)

struct libcurl libcurl;

static struct error failure;

static void load(void)
{
	void *library = dlopen("libcurl.so.4", RTLD_NOW);
	bool complete = library;

#define RESOLVE(name) complete = complete && (libcurl.name = dlsym(library, "curl_" #name));
	LIBCURL_FUNCTIONS(RESOLVE)
#undef RESOLVE
	if (!complete || libcurl.version_info(CURLVERSION_NOW)->version_num < OLDEST_VERSION)
		error_set(&failure, 0, "an s3:// tier needs libcurl 7.88 or later; install it (Debian: libcurl4)");
	else if (libcurl.global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK)
		error_set(&failure, 0, "libcurl cannot start; check the configuration of its TLS library");
}

int libcurl_load(struct error *error)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, load);
	return failure.text[0] ? error_set(error, -ENOTSUP, "%s", failure.text) : 0;
}
