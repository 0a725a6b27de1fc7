/* Bytes as a file, for the parsers that take a path. */
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include "fuzz.h"

struct memfile {
    int fd; /* for the caller to close */
    char path[sizeof("/proc/self/fd/2147483647")];
};

static inline struct memfile memfile_of(const void *data, size_t size)
{
    struct memfile file = {.fd = memfd_create("fuzz", 0)};

    check(file.fd >= 0 && write(file.fd, data, size) == (ssize_t)size);
    snprintf(file.path, sizeof(file.path), "/proc/self/fd/%d", file.fd);
    return file;
}
