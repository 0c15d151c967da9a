/* POSIX ACLs, which the map stores as xattrs in the kernel's encoding. The kernel validates and enforces them.
 *
 * Three entries of an access ACL mirror the file's permission bits. Those are always read from the mode, not from the
 * stored ACL, so a chmod changes one row and the two can never disagree. */
#pragma once

#include "tiers/map/map.h"

#define ACL_ACCESS_XATTR "system.posix_acl_access"
#define ACL_DEFAULT_XATTR "system.posix_acl_default"

bool acl_is_xattr(const char *name);

/* The permission bits that the ACL implies, or -EINVAL if it is not a valid ACL. */
int acl_permissions(const void *acl, size_t size);
/* Whether the ACL has more than permission bits can express. */
bool acl_is_extended(const void *acl, size_t size);
/* `mode`, with the group's bits reduced to what the ACL gives the owning group. For a file that loses its ACL. */
mode_t acl_narrow(const void *acl, size_t size, mode_t mode);

/* Like map_xattr_get(), for any xattr, but gives an access ACL the record's permission bits. */
MUST_CHECK ssize_t acl_xattr_get(struct map *map, const struct record *record, const char *name, void *value,
				 size_t size);
