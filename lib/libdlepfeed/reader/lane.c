/* The reader's half of the ring's and the slots' protocols; writer.c has the other. */
#include "libdlepfeed/reader/lane.h"

#include <string.h>

#include "base/speculate.h"

/* A change takes nanoseconds. One that outlasts these was preempted, stopped or killed. */
#define SLOT_ATTEMPTS 256

void lane_skip_to_head(struct lane *lane)
{
    lane->position = atomic_load_explicit(&lane->control->head, memory_order_acquire);
    lane->at = lane->end = 0;
}

bool lane_slots_used(const struct lane *lane, enum feed_kind kind, uint32_t *used)
{
    const struct feed_table_info *table = &lane->segment->header.tables[kind];

    *used = atomic_load_explicit(&lane->control->slots_used[kind], memory_order_acquire);
    return *used <= table->slots &&
           segment_has_memory(lane->segment, (uint64_t)*used * table->slot_size);
}

static bool entry_is_sound(const struct lane *lane, const struct feed_entry *entry,
                           const uint32_t used[FEED_RECORD_KINDS])
{
    if (entry->size < sizeof(*entry) || entry->size % FEED_ALIGN)
        return false;
    if (entry->kind == FEED_KIND_BATCH)
        return entry->size >= sizeof(struct feed_batch);
    if (entry->kind >= FEED_RECORD_KINDS)
        return true;

    size_t items_at = sizeof(*entry) + lane->segment->header.tables[entry->kind].record_size;

    return entry->slot < used[entry->kind] && entry->size >= items_at &&
           entry->size - items_at >= ((const struct feed_record *)(entry + 1))->items_size;
}

/* Takes the entries that are whole in the first `size` bytes and start before `wrap`. */
static enum lane_result accept_entries(struct lane *lane, size_t size, uint64_t wrap)
{
    uint32_t used[FEED_RECORD_KINDS];
    uint32_t end = 0;

    for (unsigned kind = 0; kind < FEED_RECORD_KINDS; kind++)
        if (!lane_slots_used(lane, kind, &used[kind]))
            return LANE_DAMAGED;
    while (end < wrap && end + sizeof(struct feed_entry) <= size) {
        const struct feed_entry *entry = lane_entry(lane, end);

        if (end + entry->size > size || !entry_is_sound(lane, entry, used))
            break;
        end += entry->size;
    }
    lane->end = end;
    lane->position += end;
    return end ? LANE_READ : LANE_DAMAGED;
}

enum lane_result lane_fill(struct lane *lane)
{
    const struct feed_header *header = &lane->segment->header;
    uint64_t head = atomic_load_explicit(&lane->control->head, memory_order_acquire);
    uint64_t offset = lane->position & (header->ring_size - 1);

    lane->at = lane->end = 0;
    if (head == lane->position)
        return LANE_NOTHING;
    if (head < lane->position)
        return LANE_DAMAGED;

    size_t size = min_u64(head - lane->position, sizeof(lane->copy));

    memcpy(lane->copy, (const uint8_t *)lane->control + header->ring_offset + offset, size);
    /* If the copy has a byte of a later lap, this load sees the head that allowed its writing. */
    atomic_thread_fence(memory_order_acquire);
    head = atomic_load_explicit(&lane->control->head, memory_order_relaxed);
    if (head - lane->position > header->ring_size - header->batch_limit)
        return LANE_LAPPED;
    return accept_entries(lane, size, header->ring_size - offset);
}

/* False if they lie outside the heap, as they may seem to while the slot changes. */
static bool copy_items(struct lane *lane, enum feed_kind kind, const struct feed_record *shared)
{
    const struct feed_header *header = &lane->segment->header;
    const struct feed_table_info *table = &header->tables[kind];
    const uint8_t *items = (const uint8_t *)shared + table->record_size;
    size_t size = lane->record.items_size;

    if (size > table->slot_size - offsetof(struct feed_slot, record) - table->record_size) {
        uint64_t at = __atomic_load_n((const uint64_t *)items, __ATOMIC_RELAXED);
        uint64_t used = atomic_load_explicit(&lane->control->heap_used, memory_order_acquire);

        if (used > header->heap_size || at > used || size > used - at ||
            !segment_has_memory(lane->segment, used))
            return false;
        items = (const uint8_t *)lane->control + header->heap_offset + at;
    }
    memcpy(lane->copy, items, size);
    return true;
}

enum lane_result lane_read_slot(struct lane *lane, enum feed_kind kind, uint32_t slot,
                                struct image *image)
{
    const struct feed_record *shared = lane_shared(lane, kind, slot);

    *image = (struct image){kind, lane->worker, slot, &lane->record, lane->copy};
    for (unsigned attempt = 0; attempt < SLOT_ATTEMPTS; attempt++) {
        uint64_t version = __atomic_load_n(&shared->version, __ATOMIC_ACQUIRE);

        if (version % 2)
            continue;
        speculate_begin();
        memcpy(&lane->record, shared, sizeof(lane->record));
        atomic_signal_fence(memory_order_seq_cst); /* from here on, only the copy is read */

        bool in_bounds = copy_items(lane, kind, shared);

        speculate_end();
        atomic_thread_fence(memory_order_acquire); /* the copies before the second look */
        if (__atomic_load_n(&shared->version, __ATOMIC_RELAXED) == version)
            return in_bounds ? LANE_READ : LANE_DAMAGED;
    }
    return LANE_NOTHING;
}
