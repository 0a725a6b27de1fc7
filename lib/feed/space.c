/* Backing for the feed's sparse file, and the heap for items that do not fit in their slot. */
#include "feed/space.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

#include "feed/layout.h"

/* Few system calls for a growing table, and each too short to delay a heartbeat. */
#define CHUNK (256 * KIB)

bool feed_region_back(struct feed_region *region, uint64_t size)
{
    if (size <= region->backed)
        return true;
    if (size > region->size) {
        errno = ENOSPC;
        return false;
    }

    uint64_t length = min_u64(feed_round_up(size, CHUNK), region->size) - region->backed;

    do {
        errno = posix_fallocate(region->fd, region->file_offset + region->backed, length);
    } while (errno == EINTR);
    if (errno)
        return false;
    /* One call in place of a fault for each page. Without it (before Linux 5.14) they fault. */
    madvise(region->base + region->backed, length, MADV_POPULATE_WRITE);
    region->backed += length;
    return true;
}

bool feed_heap_take(struct feed_heap *heap, size_t size, uint64_t *at)
{
    unsigned class = feed_block_class(size);
    uint64_t end = heap->used + ((uint64_t)FEED_BLOCK_MIN << class);

    if (heap->free[class]) {
        *at = heap->free[class] - 1;
        memcpy(&heap->free[class], heap->region.base + *at, sizeof(uint64_t));
        return true;
    }
    if (!feed_region_back(&heap->region, end))
        return false;
    *at = heap->used;
    heap->used = end;
    return true;
}

void feed_heap_give(struct feed_heap *heap, size_t size, uint64_t at)
{
    unsigned class = feed_block_class(size);

    memcpy(heap->region.base + at, &heap->free[class], sizeof(uint64_t));
    heap->free[class] = at + 1;
}
