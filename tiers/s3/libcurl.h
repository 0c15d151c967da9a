/* libcurl, loaded when the first client is opened. It brings some thirty libraries with it, which would otherwise
 * triple the time that keigoctl takes to start, and cost memory in every daemon that has no object store. */
#pragma once

#include "common/util.h"

#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>

#define LIBCURL_FUNCTIONS(X)                                                                                           \
	X(easy_cleanup)                                                                                                \
	X(easy_init)                                                                                                   \
	X(easy_setopt)                                                                                                 \
	X(easy_strerror)                                                                                               \
	X(global_init)                                                                                                 \
	X(multi_add_handle)                                                                                            \
	X(multi_cleanup)                                                                                               \
	X(multi_info_read)                                                                                             \
	X(multi_init)                                                                                                  \
	X(multi_perform)                                                                                               \
	X(multi_poll)                                                                                                  \
	X(multi_remove_handle)                                                                                         \
	X(multi_setopt)                                                                                                \
	X(slist_append)                                                                                                \
	X(slist_free_all)                                                                                              \
	X(version_info)

/* Filled by libcurl_load(): libcurl.easy_init is curl_easy_init. */
extern struct libcurl {
#define DECLARE(name) __typeof__(curl_##name) *name;
	LIBCURL_FUNCTIONS(DECLARE)
#undef DECLARE
} libcurl;

/* 0 or -ENOTSUP. */
MUST_CHECK int libcurl_load(struct error *error);
