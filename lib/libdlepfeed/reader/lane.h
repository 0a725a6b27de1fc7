/*
 * Reading one worker's ring and tables. Everything is copied out of shared memory first and
 * checked afterwards, so that nothing can change between the check and the use.
 */
#pragma once

#include "libdlepfeed/reader/segment.h"

/* A private copy of one record. */
struct image {
    enum feed_kind kind;
    unsigned worker;
    uint32_t slot; /* within its table's limit */
    const struct feed_record *record;
    const uint8_t *items; /* record->items_size bytes, yet to be checked */
};

struct lane {
    struct segment *segment;
    const struct feed_control *control;
    unsigned worker;
    uint64_t position;                    /* in the ring, of what follows the copy */
    uint64_t mark;                        /* restart.c's: a head that the ring has had */
    uint64_t time_ns;                     /* of the batch that is being read */
    uint32_t at, end;                     /* the entries of the copy that are left */
    uint32_t prefetched, prefetched_near; /* how far in the copy, for each of the two looks */
    struct feed_record record;
    _Alignas(FEED_ALIGN) uint8_t copy[FEED_ENTRY_LIMIT]; /* entries, or the items of `record` */
};

enum lane_result {
    LANE_READ,
    LANE_NOTHING, /* for now */
    LANE_LAPPED,
    LANE_DAMAGED,
};

/* Forgets what was copied, and continues after the batches committed so far. */
void lane_skip_to_head(struct lane *lane);

/* Replaces the copy with the next entries. Their sizes are sound, as are the slots of records. */
enum lane_result lane_fill(struct lane *lane);

static inline const struct feed_entry *lane_entry(const struct lane *lane, uint32_t at)
{
    return (const struct feed_entry *)(lane->copy + at);
}

/* `entry` is of a kind below FEED_RECORD_KINDS. */
static inline struct image lane_image(const struct lane *lane, const struct feed_entry *entry)
{
    return (struct image){
        .kind = entry->kind,
        .worker = lane->worker,
        .slot = entry->slot,
        .record = (const struct feed_record *)(entry + 1),
        .items =
            (const uint8_t *)(entry + 1) + lane->segment->header.tables[entry->kind].record_size,
    };
}

/* How many slots of a table may be read. False if the count is damaged. */
bool lane_slots_used(const struct lane *lane, enum feed_kind kind, uint32_t *used);

/* A slot's record in shared memory, for loads of single words. */
static inline const struct feed_record *lane_shared(const struct lane *lane, enum feed_kind kind,
                                                    uint32_t slot)
{
    const struct feed_table_info *table = &lane->segment->header.tables[kind];

    return (const struct feed_record *)((const uint8_t *)lane->control + table->offset +
                                        (uint64_t)slot * table->slot_size +
                                        offsetof(struct feed_slot, record));
}

/* Copies a slot, over any entries. LANE_NOTHING means that the writer is in the midst of it. */
enum lane_result lane_read_slot(struct lane *lane, enum feed_kind kind, uint32_t slot,
                                struct image *image);
