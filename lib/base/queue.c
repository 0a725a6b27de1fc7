#include "base/queue.h"

#include <stdlib.h>
#include <string.h>

#define MIN_CAPACITY 256
#define MAX_LENGTH (1024 * MIB)

const uint8_t queue_nothing[1];

/* Leaves half of the buffer free, so that each byte is moved a bounded number of times. */
static bool make_room(struct queue *queue, size_t needed)
{
    if (needed > MAX_LENGTH)
        return false;
    if (needed * 2 > queue->capacity) {
        size_t capacity = max_u64(needed * 2, MIN_CAPACITY);
        uint8_t *buffer = realloc(queue->buffer, capacity);

        if (!buffer)
            return false;
        queue->buffer = buffer;
        queue->capacity = capacity;
    }
    memmove(queue->buffer, queue_data(queue), queue->length);
    queue->start = 0;
    return true;
}

bool queue_append(struct queue *queue, const void *data, size_t length)
{
    size_t needed = queue->length + length;

    if (length == 0)
        return true;
    if (queue->start + needed > queue->capacity && !make_room(queue, needed))
        return false;
    memcpy(queue_data(queue) + queue->length, data, length);
    queue->length = needed;
    return true;
}

void queue_consume(struct queue *queue, size_t length)
{
    queue->start += length;
    queue->length -= length;
    if (queue->length == 0)
        queue_clear(queue);
}

void queue_clear(struct queue *queue)
{
    free(queue->buffer);
    *queue = (struct queue){0};
}
