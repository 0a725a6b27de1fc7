/* Growing send buffers, and the cache of empty ones. */
#include "net/tcp/send_buffer.h"

#include <stdlib.h>

#define SMALLEST_BITS 8
#define SPARE_BYTES_MAX (16 * MIB)

struct spare_ring {
    struct spare_ring *next;
};

static unsigned size_of(size_t capacity)
{
    return __builtin_ctzll(capacity) - SMALLEST_BITS;
}

static uint8_t *take_ring(struct send_cache *cache, size_t capacity)
{
    unsigned size = size_of(capacity);

    if (size >= SEND_BUFFER_SIZES || !cache->spare[size])
        return malloc(capacity);

    struct spare_ring *ring = cache->spare[size];

    cache->spare[size] = ring->next;
    cache->spare_bytes -= capacity;
    __builtin_prefetch(ring->next, 1);
    return (uint8_t *)ring;
}

static void return_ring(struct send_cache *cache, void *data, size_t capacity)
{
    struct spare_ring *ring = data;
    unsigned size = size_of(capacity);

    if (size >= SEND_BUFFER_SIZES || cache->spare_bytes + capacity > SPARE_BYTES_MAX) {
        free(ring);
        return;
    }
    ring->next = cache->spare[size];
    cache->spare[size] = ring;
    cache->spare_bytes += capacity;
}

static bool grow(struct send_cache *cache, struct send_buffer *buffer, size_t needed)
{
    size_t capacity = 1 << SMALLEST_BITS;

    while (capacity < needed)
        capacity *= 2;

    uint8_t *data = take_ring(cache, capacity);

    if (!data)
        return false;
    if (buffer->length > 0) {
        send_buffer_read(buffer, 0, data, buffer->length);
        return_ring(cache, buffer->data, buffer->capacity);
    }
    buffer->data = data;
    buffer->capacity = capacity;
    buffer->start = 0;
    return true;
}

bool send_buffer_append(struct send_cache *cache, struct send_buffer *buffer, const void *data,
                        size_t length)
{
    size_t needed = buffer->length + length;

    if (length == 0)
        return true;
    if (needed > buffer->capacity && !grow(cache, buffer, needed))
        return false;

    size_t at = (buffer->start + buffer->length) & (buffer->capacity - 1);
    size_t first = min_u64(length, buffer->capacity - at);

    memcpy(buffer->data + at, data, first);
    if (unlikely(first < length))
        memcpy(buffer->data, (const uint8_t *)data + first, length - first);
    buffer->length = needed;
    cache->backlog[buffer->pool] += length;
    return true;
}

void send_buffer_consume(struct send_cache *cache, struct send_buffer *buffer, size_t length)
{
    if (length == 0)
        return;
    cache->backlog[buffer->pool] -= length;
    buffer->start = (buffer->start + length) & (buffer->capacity - 1);
    buffer->length -= length;
    if (buffer->length == 0) {
        return_ring(cache, buffer->data, buffer->capacity);
        *buffer = (struct send_buffer){.pool = buffer->pool};
    }
}

void send_cache_free(struct send_cache *cache)
{
    for (unsigned size = 0; size < SEND_BUFFER_SIZES; size++) {
        while (cache->spare[size]) {
            struct spare_ring *ring = cache->spare[size];

            cache->spare[size] = ring->next;
            free(ring);
        }
    }
}
