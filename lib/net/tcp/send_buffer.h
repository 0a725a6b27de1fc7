/*
 * The bytes that a connection has yet to see acknowledged: a ring that holds no memory while it is
 * empty. Rings go back to a cache, since a sender empties and refills one with every write.
 */
#pragma once

#include <string.h>

#include "base/stream.h"

#define SEND_BUFFER_SIZES 10 /* that are cached: the powers of two from 256 B to 128 KiB */

/* All zero is an empty buffer. */
struct send_buffer {
    uint8_t *data;
    uint32_t capacity; /* zero or a power of two */
    uint32_t start;
    uint32_t length;
    enum stream_pool pool;
};

/* All zero is an empty cache. */
struct send_cache {
    struct spare_ring *spare[SEND_BUFFER_SIZES];
    size_t spare_bytes;
    size_t backlog[STREAM_POOLS]; /* the lengths of all buffers */
};

/* False, with the buffer unchanged, when memory runs out. */
bool send_buffer_append(struct send_cache *cache, struct send_buffer *buffer, const void *data,
                        size_t length);

/* Drops the first `length` bytes. */
void send_buffer_consume(struct send_cache *cache, struct send_buffer *buffer, size_t length);

/*
 * Copies `length` bytes, not zero, to `to`. Returns where to read them in one piece: in the ring if
 * it can, since loads from the copy would wait for its stores.
 */
static inline const uint8_t *send_buffer_read(const struct send_buffer *buffer, size_t offset,
                                              uint8_t *to, size_t length)
{
    size_t at = (buffer->start + offset) & (buffer->capacity - 1);
    size_t first = min_u64(length, buffer->capacity - at);

    memcpy(to, buffer->data + at, first);
    if (likely(first == length))
        return buffer->data + at;
    memcpy(to + first, buffer->data, length - first);
    return to;
}

void send_cache_free(struct send_cache *cache);
