/* The one rule for a gateway's name and files, and the one test of whether it lives. */
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FEED_DEFAULT_NAME "dlepgw"
#define FEED_NAME_MAX 48
#define FEED_NAME_RULE "1 to 48 characters of A-Z a-z 0-9 _ . -"

/*
 * A gateway that leaves root gives its feed away, and so makes an empty file with this added to the
 * feed's name. It has the new owner and root's group, which shows that root meant it.
 */
#define FEED_OWNER_FILE_SUFFIX ".owner"

static inline bool feed_name_valid(const char *name)
{
    size_t length =
        strspn(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.-");

    return length >= 1 && length <= FEED_NAME_MAX && name[length] == '\0';
}

/* DIR/dlepgw.NAME.SUFFIX. Returns 0, -EINVAL or -ENAMETOOLONG. */
static inline int feed_path(const char *name, const char *suffix, char *out, size_t size)
{
    const char *dir = secure_getenv("DLEPGW_DIR");

    if (!name || !feed_name_valid(name))
        return -EINVAL;

    int length =
        snprintf(out, size, "%s/dlepgw.%s.%s", dir && *dir ? dir : "/dev/shm", name, suffix);

    return length >= 0 && (size_t)length < size ? 0 : -ENAMETOOLONG;
}

/*
 * A gateway holds a write lock on its feed, which the kernel drops when it dies, in whatever
 * namespace. A reader's descriptor can take only read locks, and those do not count here.
 */
static inline bool feed_file_is_held(int fd)
{
    struct flock lock = {.l_type = F_RDLCK, .l_whence = SEEK_SET};

    return fcntl(fd, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}
