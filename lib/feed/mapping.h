/* How both the writer and the reader map the feed. */
#pragma once

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/util.h"

#define FEED_HUGE_PAGE (2 * MIB)

/* As mmap, at an address from which the file's huge pages can be mapped whole. */
static inline void *feed_map(int fd, size_t size, int protection)
{
    char *room = mmap(NULL, size + FEED_HUGE_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (room == MAP_FAILED)
        return MAP_FAILED;

    size_t before = -(uintptr_t)room % FEED_HUGE_PAGE, page = sysconf(_SC_PAGESIZE);
    char *base = mmap(room + before, size, protection, MAP_SHARED | MAP_FIXED, fd, 0);

    if (base == MAP_FAILED) {
        int failure = errno;

        munmap(room, size + FEED_HUGE_PAGE);
        errno = failure;
        return MAP_FAILED;
    }
    munmap(room, before);
    munmap(base + size + -size % page, FEED_HUGE_PAGE - before);
    madvise(base, size, MADV_DONTDUMP); /* a core dump would fill the holes */
    return base;
}
