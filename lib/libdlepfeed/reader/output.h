/* The events of one dlepfeed_read, and all that they point to. */
#pragma once

#include <stdlib.h>

#include "libdlepfeed/reader/decode.h"

#define OUTPUT_EVENTS 256
#define OUTPUT_RECORD_ADDRESSES (FEED_ENTRY_LIMIT / sizeof(struct dlepfeed_address))

/* With this stride the update path finds a link in two instructions. */
#define OUTPUT_LINK_BYTES (6 * CACHE_LINE)

union output_link {
    struct dlepfeed_link link;
    uint8_t room[OUTPUT_LINK_BYTES];
};

struct output {
    uint32_t count, capacity;
    uint32_t address_count, rare_size;
    bool has_neighbors; /* else each event's `neighbor` is NULL, and a link's need not write it */
    uint64_t time_ns;   /* for the next event */
    struct record_copy *retired; /* out of the view, but perhaps not out of the events */
    struct dlepfeed_event events[OUTPUT_EVENTS];
    union output_link links[OUTPUT_EVENTS];
    bool is_rare[OUTPUT_EVENTS]; /* the link has members set that a usual one must have zero */
    struct dlepfeed_address addresses[2 * OUTPUT_RECORD_ADDRESSES];
    _Alignas(FEED_ALIGN) uint8_t rare_items[2 * FEED_ENTRY_LIMIT];
};

/* Ends the life of the last events. */
static inline void output_reset(struct output *output, uint32_t capacity)
{
    for (struct record_copy *copy; (copy = output->retired);) {
        output->retired = copy->next_retired;
        free(copy);
    }
    for (uint32_t i = 0; output->has_neighbors && i < output->count; i++)
        output->events[i].neighbor = NULL;
    output->has_neighbors = false;
    output->count = output->address_count = output->rare_size = 0;
    output->capacity = min_u64(capacity, OUTPUT_EVENTS);
}

static inline void output_retire(struct output *output, struct record_copy *copy)
{
    copy->next_retired = output->retired;
    output->retired = copy;
}

/* For one more event, of any size. */
static inline bool output_has_room(const struct output *output)
{
    return output->count < output->capacity && output->address_count <= OUTPUT_RECORD_ADDRESSES &&
           output->rare_size <= FEED_ENTRY_LIMIT;
}

static inline struct dlepfeed_event *output_add(struct output *output,
                                                enum dlepfeed_event_type type)
{
    struct dlepfeed_event *event = &output->events[output->count++];

    event->type = type;
    event->worker = 0;
    event->time_ns = output->time_ns;
    event->modem = NULL;
    event->link = NULL;
    return event;
}
