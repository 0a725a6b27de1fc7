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

#define FEED_BLOCK_MIN 64
#define FEED_BLOCK_CLASSES 11
#define FEED_BLOCK_MAX (FEED_BLOCK_MIN << (FEED_BLOCK_CLASSES - 1))

/* Blocks whose sizes are powers of two, named by their offsets. */
struct feed_heap {
    struct feed_region region;
    uint64_t used;
    uint64_t free[FEED_BLOCK_CLASSES]; /* an offset plus one; each free block holds the next */
};

/* `size` is from 2 to FEED_BLOCK_MAX. */
static inline unsigned feed_block_class(size_t size)
{
    return __builtin_clzll(FEED_BLOCK_MIN - 1) - __builtin_clzll((size - 1) | (FEED_BLOCK_MIN - 1));
}

bool feed_heap_take(struct feed_heap *heap, size_t size, uint64_t *at);
void feed_heap_give(struct feed_heap *heap, size_t size, uint64_t at);
