/* A worker's writer, as create.c sets it up and writer.c uses it. */
#pragma once

#include "feed/layout.h"
#include "feed/space.h"
#include "feed/writer.h"

struct feed_table {
    struct feed_region region;
    uint32_t used; /* one past the highest slot ever put */
    uint32_t slots;
};

struct feed_writer {
    uint8_t *ring;
    uint64_t ring_mask;
    uint64_t batch_limit;
    uint64_t head;          /* where the open batch starts */
    uint64_t tail;          /* and ends; at `head` while there is none */
    uint64_t version;       /* of the last change */
    uint64_t first_version; /* of the open batch's first change */
    uint32_t changes;       /* since the last feed_commit */
    _Atomic bool frozen;    /* any thread may set it */
    struct feed_control *control;
    struct feed_table tables[FEED_RECORD_KINDS];
    struct feed_heap heap;
    uint8_t items[FEED_BLOCK_MAX]; /* of the record that is being put */
} CACHE_ALIGNED;

void feed_wake_readers(struct feed_writer *writer);
