/* Shared memory that is reserved for a limit, and backed as it is used. One worker owns each. */
#pragma once

#include "base/util.h"

struct feed_region {
    uint8_t *base;
    uint64_t backed; /* bytes from the start that can be touched without SIGBUS */
    uint64_t size;
    uint64_t file_offset;
    int fd;
};

/* Backs the first `size` bytes. On failure errno says why. */
bool feed_region_back(struct feed_region *region, uint64_t size);

/* Sizes of blocks go up in steps of FEED_BLOCK_STEP to FEED_BLOCK_SMALL, and then they double. */
#define FEED_BLOCK_STEP 8
#define FEED_BLOCK_SMALL 256
#define FEED_SMALL_CLASSES (FEED_BLOCK_SMALL / FEED_BLOCK_STEP)
#define FEED_LARGE_CLASSES 8
#define FEED_BLOCK_CLASSES (FEED_SMALL_CLASSES + FEED_LARGE_CLASSES)
#define FEED_BLOCK_MAX (FEED_BLOCK_SMALL << FEED_LARGE_CLASSES)

/* No less than a block of each size. */
#define FEED_BLOCKS_TOTAL (2 * FEED_BLOCK_MAX + FEED_SMALL_CLASSES * FEED_BLOCK_SMALL)

/* Blocks are named by their offsets. */
struct feed_heap {
    struct feed_region region;
    uint64_t used;
    uint64_t free[FEED_BLOCK_CLASSES]; /* an offset plus one; each free block holds the next */
};

/* `size` is from 1 to FEED_BLOCK_MAX. */
static inline unsigned feed_block_class(size_t size)
{
    if (size <= FEED_BLOCK_SMALL)
        return (size - 1) / FEED_BLOCK_STEP;
    return FEED_SMALL_CLASSES + __builtin_clzll(FEED_BLOCK_SMALL) - __builtin_clzll(size - 1);
}

bool feed_heap_take(struct feed_heap *heap, size_t size, uint64_t *at);
void feed_heap_give(struct feed_heap *heap, size_t size, uint64_t at);
