/* Backing for the feed's sparse file, and the heap for items that do not fit in their slot. */
#include "feed/space.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

#include "feed/layout.h"
#include "feed/mapping.h"

#ifndef MADV_COLLAPSE /* before glibc 2.37 */
#define MADV_COLLAPSE 25
#endif

/* Few system calls for a growing table, and each too short to delay a heartbeat. */
#define CHUNK (256 * KIB)

#define PREFETCH_BYTES (4 * CACHE_LINE) /* ahead of a growing heap */

static bool allocate(const struct feed_region *region, uint64_t length)
{
    do {
        errno = posix_fallocate(region->fd, region->file_offset + region->backed, length);
    } while (errno == EINTR);
    return errno == 0;
}

/*
 * An update lands anywhere in a table, and on small pages its page walk costs more than all else.
 * Linux 6.1 grants a collapse even where /dev/shm has no huge pages otherwise. It needs one page
 * to start from, and is then quicker than taking the small ones.
 */
static bool back_with_huge_page(struct feed_region *region)
{
    if (region->backed % FEED_HUGE_PAGE || region->size - region->backed < FEED_HUGE_PAGE ||
        !allocate(region, 1))
        return false;
    region->base[region->backed] = 0;
    return madvise(region->base + region->backed, FEED_HUGE_PAGE, MADV_COLLAPSE) == 0;
}

bool feed_region_back(struct feed_region *region, uint64_t size)
{
    if (size > region->size) {
        errno = ENOSPC;
        return false;
    }
    while (region->backed < size) {
        /* A small gateway stays small. */
        bool huge = size > FEED_HUGE_PAGE && back_with_huge_page(region);
        uint64_t length = min_u64(huge ? FEED_HUGE_PAGE : CHUNK, region->size - region->backed);

        if (!huge && !allocate(region, length))
            return false;
        /* One call in place of a fault for each page. Without it (before Linux 5.14) they fault. */
        madvise(region->base + region->backed, length, MADV_POPULATE_WRITE);
        region->backed += length;
    }
    return true;
}

static uint64_t block_size(unsigned class)
{
    return class < FEED_SMALL_CLASSES
               ? (class + 1) * FEED_BLOCK_STEP
               : (unsigned)FEED_BLOCK_SMALL << (class + 1 - FEED_SMALL_CLASSES);
}

bool feed_heap_take(struct feed_heap *heap, size_t size, uint64_t *at)
{
    unsigned class = feed_block_class(size);
    uint64_t end = heap->used + block_size(class);

    if (heap->free[class]) {
        *at = heap->free[class] - 1;
        memcpy(&heap->free[class], heap->region.base + *at, sizeof(uint64_t));
        return true;
    }
    if (!feed_region_back(&heap->region, end))
        return false;
    *at = heap->used;
    heap->used = end;
    __builtin_prefetch(heap->region.base + end + PREFETCH_BYTES, 1);
    return true;
}

void feed_heap_give(struct feed_heap *heap, size_t size, uint64_t at)
{
    unsigned class = feed_block_class(size);

    memcpy(heap->region.base + at, &heap->free[class], sizeof(uint64_t));
    heap->free[class] = at + 1;
}
