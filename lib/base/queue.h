/* A first-in, first-out run of contiguous bytes that holds no memory while it is empty. */
#pragma once

#include "base/util.h"

/* All zero is an empty queue. Its owner sets the limit on `length`, under 1 GiB. */
struct queue {
    uint8_t *buffer;
    uint32_t start;
    uint32_t length;
    uint32_t capacity;
};

extern const uint8_t queue_nothing[];

/* Never NULL, which may not be offset or passed to memcpy even for no bytes. */
static inline uint8_t *queue_data(const struct queue *queue)
{
    return queue->buffer ? queue->buffer + queue->start : (uint8_t *)queue_nothing;
}

/* False, with the queue unchanged, when memory runs out. */
bool queue_append(struct queue *queue, const void *data, size_t length);

/* Drops the first `length` bytes. */
void queue_consume(struct queue *queue, size_t length);

void queue_clear(struct queue *queue);
