/*
 * A change goes into its slot, under the slot's sequence count, and from there into the open
 * batch of the ring. Readers copy without a lock and then check the count, or the ring's head, to
 * learn whether the copy is good; the fences here pair with those in lane.c.
 */
#include <limits.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "feed/encode.h"
#include "feed/writer_state.h"

/* The ring */

static inline struct feed_entry *entry_at(const struct feed_writer *writer, uint64_t position)
{
    return (struct feed_entry *)(writer->ring + (position & writer->ring_mask));
}

/* Readers cannot write, so they cannot say whether any of them sleeps. */
void feed_wake_readers(struct feed_writer *writer)
{
    atomic_fetch_add_explicit(&writer->control->wakes, 1, memory_order_release);
    syscall(SYS_futex, &writer->control->wakes, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

static void close_batch(struct feed_writer *writer, uint64_t now_ns)
{
    *(struct feed_batch *)entry_at(writer, writer->head) = (struct feed_batch){
        .entry = {.kind = FEED_KIND_BATCH, .size = sizeof(struct feed_batch)},
        .time_ns = now_ns,
    };
    writer->head = writer->tail;
    atomic_store_explicit(&writer->control->head, writer->head, memory_order_release);
    /* Whoever sees a byte of the next batch, over older entries, must see this head too. */
    atomic_thread_fence(memory_order_release);
    feed_wake_readers(writer);
}

bool feed_pending(const struct feed_writer *writer)
{
    return writer->tail != writer->head;
}

uint32_t feed_commit(struct feed_writer *writer, uint64_t now_ns)
{
    uint32_t changes = writer->changes;

    if (feed_pending(writer))
        close_batch(writer, now_ns);
    writer->changes = 0;
    return changes;
}

/* Commits the open batch if `size` more bytes would overfill it. */
static inline void make_room(struct feed_writer *writer, size_t size)
{
    if (unlikely(writer->tail + size - writer->head > writer->batch_limit))
        close_batch(writer, clock_now_ns());
}

/* Returns the position of `size` new bytes, for which there is room. */
static inline uint64_t append(struct feed_writer *writer, size_t size)
{
    if (writer->tail == writer->head) {
        writer->tail += sizeof(struct feed_batch);
        writer->first_version = writer->version;
    }
    writer->tail += size;
    writer->changes++;
    return writer->tail - size;
}

/*
 * Voids the slot's entry in the open batch, for one that cannot take its place. An Up has to stay
 * if a Down follows, and a modem's if its links may have.
 */
static void supersede(struct feed_writer *writer, const struct feed_slot *slot)
{
    struct feed_entry *entry = entry_at(writer, slot->entry_at);
    const struct feed_record *record = (const struct feed_record *)(entry + 1);
    bool is_up = record->born >= writer->first_version;
    bool is_last = slot->entry_at + entry->size == writer->tail;

    if (is_up && (!slot->record.born || (entry->kind == FEED_KIND_MODEM && !is_last)))
        return;
    entry->kind = FEED_KIND_VOID;
    writer->changes--;
}

static inline uint8_t *items_of(const struct feed_writer *writer, struct feed_slot *slot)
{
    return likely(slot->record.items_size <= FEED_INLINE_ITEMS)
               ? slot->items
               : writer->heap.region.base + slot->heap_at;
}

/* Copies the slot into the open batch, over its entry there if it has one. Returns the copy. */
static inline struct feed_record *publish(struct feed_writer *writer, enum feed_kind kind,
                                          uint32_t index, struct feed_slot *slot)
{
    size_t items_size = feed_round_up(slot->record.items_size, FEED_ALIGN);
    size_t size = sizeof(struct feed_entry) + sizeof(struct feed_record) + items_size;

    if (slot->entry_at <= writer->head || entry_at(writer, slot->entry_at)->size != size ||
        !slot->record.born) {
        /* In this order: an Up that moved on to the next batch would not be known there as one. */
        make_room(writer, size);
        if (slot->entry_at > writer->head)
            supersede(writer, slot);
        slot->entry_at = append(writer, size);
    }

    struct feed_entry *entry = entry_at(writer, slot->entry_at);
    struct feed_record *record = (struct feed_record *)(entry + 1);

    *entry = (struct feed_entry){.kind = kind, .size = size, .slot = index};
    *record = slot->record;
    if (items_size)
        memcpy(record + 1, items_of(writer, slot), items_size);
    return record;
}

/* The tables */

static inline struct feed_slot *slot_at(const struct feed_writer *writer, enum feed_kind kind,
                                        uint32_t index)
{
    return (struct feed_slot *)writer->tables[kind].region.base + index;
}

/* NULL unless it is up. */
static inline struct feed_slot *live_slot(const struct feed_writer *writer, enum feed_kind kind,
                                          uint32_t index)
{
    struct feed_slot *slot = slot_at(writer, kind, index);

    return likely(index < writer->tables[kind].used && slot->record.born) ? slot : NULL;
}

static inline void begin_change(struct feed_slot *slot, uint64_t version)
{
    __atomic_store_n(&slot->record.version, version - 1, __ATOMIC_RELAXED);
    atomic_thread_fence(memory_order_release); /* the odd count before any of the change */
}

static inline void end_change(struct feed_slot *slot, uint64_t version)
{
    __atomic_store_n(&slot->record.version, version, __ATOMIC_RELEASE);
}

static inline uint64_t next_version(struct feed_writer *writer)
{
    return writer->version += 2;
}

/* Readers also look at this word alone, outside the sequence count. */
static void set_born(struct feed_slot *slot, uint64_t born)
{
    __atomic_store_n(&slot->record.born, born, __ATOMIC_RELAXED);
}

static bool reach_slot(struct feed_writer *writer, enum feed_kind kind, uint32_t index)
{
    struct feed_table *table = &writer->tables[kind];

    if (index < table->used)
        return true;
    if (index >= table->slots ||
        !feed_region_back(&table->region, (index + UINT64_C(1)) * sizeof(struct feed_slot)))
        return false;
    table->used = index + 1;
    atomic_store_explicit(&writer->control->slots_used[kind], table->used, memory_order_release);
    return true;
}

/*
 * The caller goes on reusing slots whose Downs were not published. So from the first of those on no
 * slot counts as live, which spares the hot path a test of its own.
 */
static bool is_frozen(struct feed_writer *writer)
{
    if (likely(!atomic_load_explicit(&writer->frozen, memory_order_relaxed)))
        return false;
    for (unsigned kind = 0; kind < FEED_RECORD_KINDS; kind++)
        writer->tables[kind].used = 0;
    return true;
}

/* What a put sets of a record: all but its version and its birth. */
#define BODY_AT offsetof(struct feed_record, key)
#define BODY_SIZE (sizeof(struct feed_record) - BODY_AT)

/*
 * For a record that is up, and gets no other block. It cuts `record` and the writer's items down
 * to what the slot can take. False if the slot has all that already.
 */
static bool make_do(struct feed_writer *writer, struct feed_slot *slot, struct feed_record *record,
                    bool *is_whole)
{
    const struct span former = {items_of(writer, slot), slot->record.items_size};

    *is_whole = feed_encode_within(former, record, writer->items);
    return *is_whole ||
           memcmp((char *)&slot->record + BODY_AT, (char *)record + BODY_AT, BODY_SIZE) != 0 ||
           memcmp(former.data, writer->items, former.length) != 0;
}

/* Stores `record` with the items that wait in the writer. */
static bool put(struct feed_writer *writer, enum feed_kind kind, uint32_t index,
                struct feed_record *record)
{
    if (is_frozen(writer))
        return true;
    if (!reach_slot(writer, kind, index))
        return false;

    struct feed_slot *slot = slot_at(writer, kind, index);
    size_t old_size = slot->record.items_size, size = record->items_size;
    bool had_block = old_size > FEED_INLINE_ITEMS, needs_block = size > FEED_INLINE_ITEMS;
    bool keeps_block =
        had_block && needs_block && feed_block_class(old_size) == feed_block_class(size);
    bool is_whole = true;
    uint64_t heap_at = slot->heap_at;

    if (needs_block && !keeps_block) {
        if (feed_heap_take(&writer->heap, size, &heap_at))
            atomic_store_explicit(&writer->control->heap_used, writer->heap.used,
                                  memory_order_release);
        else if (slot->record.born && make_do(writer, slot, record, &is_whole))
            keeps_block = true;
        else
            return false;
    }
    begin_change(slot, next_version(writer));
    if (had_block && !keeps_block)
        feed_heap_give(&writer->heap, old_size, slot->heap_at);
    if (!slot->record.born)
        set_born(slot, writer->version);
    memcpy((char *)&slot->record + BODY_AT, (char *)record + BODY_AT, BODY_SIZE);
    slot->heap_at = heap_at;
    memcpy(items_of(writer, slot), writer->items, record->items_size);
    end_change(slot, writer->version);
    publish(writer, kind, index, slot);
    return is_whole;
}

static void drop(struct feed_writer *writer, enum feed_kind kind, uint32_t index)
{
    struct feed_slot *slot = is_frozen(writer) ? NULL : live_slot(writer, kind, index);

    if (!slot)
        return;
    begin_change(slot, next_version(writer));
    if (slot->record.items_size > FEED_INLINE_ITEMS)
        feed_heap_give(&writer->heap, slot->record.items_size, slot->heap_at);
    slot->record.items_size = 0;
    set_born(slot, 0);
    end_change(slot, writer->version);
    publish(writer, kind, index, slot);
    slot->entry_at = 0; /* so that nothing is written over the Down */
}

/* Records */

bool feed_put_modem(struct feed_writer *writer, uint32_t slot, const struct feed_modem *modem)
{
    const struct feed_slot *former = live_slot(writer, FEED_KIND_MODEM, slot);
    struct feed_record record = {.key = modem->id,
                                 .reported_ns = former ? former->record.reported_ns : 0};

    return feed_encode_modem(modem, &record, writer->items) &&
           put(writer, FEED_KIND_MODEM, slot, &record);
}

void feed_expect_links(struct feed_writer *writer, uint32_t modem_slot, uint64_t until_ns)
{
    struct feed_slot *modem = live_slot(writer, FEED_KIND_MODEM, modem_slot);

    if (modem)
        __atomic_store_n(&modem->record.reported_ns, until_ns, __ATOMIC_RELAXED);
}

bool feed_put_destination(struct feed_writer *writer, uint32_t slot,
                          const struct feed_destination *destination)
{
    const struct feed_slot *modem = live_slot(writer, FEED_KIND_MODEM, destination->modem_slot);

    if (!modem)
        return is_frozen(writer);

    struct feed_record record = {
        .key = destination->key.mac,
        .mac_length = destination->key.mac_length,
        .modem_slot = destination->modem_slot,
        .modem_born = modem->record.born | (destination->on_request ? FEED_ON_REQUEST : 0),
    };

    return feed_encode_destination(destination, &record, writer->items) &&
           put(writer, FEED_KIND_LINK, slot, &record);
}

void feed_put_metrics(struct feed_writer *writer, uint32_t slot, const struct link_core *metrics)
{
    struct feed_slot *link = live_slot(writer, FEED_KIND_LINK, slot);

    if (!link)
        return;

    /* Copying first and changing both spares the wait for a load of what was just stored. */
    uint64_t version = next_version(writer);
    struct feed_record *copy = publish(writer, FEED_KIND_LINK, slot, link);

    copy->version = version;
    feed_encode_core(&copy->metrics, metrics);
    begin_change(link, version);
    feed_encode_core(&link->record.metrics, metrics);
    end_change(link, version);
}

void feed_put_values(struct feed_writer *writer, uint32_t slot, const struct link_metrics *metrics,
                     const uint64_t *numbers, size_t count)
{
    struct feed_slot *link = live_slot(writer, FEED_KIND_LINK, slot);

    if (!link)
        return;
    begin_change(link, next_version(writer));
    feed_encode_values(metrics, numbers, count, &link->record, items_of(writer, link));
    end_change(link, writer->version);
    publish(writer, FEED_KIND_LINK, slot, link);
}

void feed_prefetch_slot(const struct feed_writer *writer, uint32_t slot)
{
    const uintptr_t link =
        (uintptr_t)writer->tables[FEED_KIND_LINK].region.base + slot * sizeof(struct feed_slot);

    __builtin_prefetch((const void *)link, 1);
    __builtin_prefetch((const void *)(link + CACHE_LINE), 1);
}

void feed_prefetch(const struct feed_writer *writer, const uint32_t *slots, size_t count)
{
    for (size_t i = 0; i < count; i++)
        feed_prefetch_slot(writer, slots[i]);
    for (size_t i = 0; i < count; i++) {
        struct feed_slot *link = live_slot(writer, FEED_KIND_LINK, slots[i]);

        if (link && link->record.items_size > FEED_INLINE_ITEMS) {
            __builtin_prefetch(items_of(writer, link), 1);
            __builtin_prefetch(items_of(writer, link) + link->record.items_size - 1, 1);
        }
    }
}

void feed_drop_destination(struct feed_writer *writer, uint32_t slot)
{
    drop(writer, FEED_KIND_LINK, slot);
}

void feed_drop_modem(struct feed_writer *writer, uint32_t slot)
{
    drop(writer, FEED_KIND_MODEM, slot);
}

bool feed_put_neighbor(struct feed_writer *writer, uint32_t slot, struct span neighbor)
{
    struct feed_record record = {0};

    return feed_encode_neighbor(neighbor, &record, writer->items) &&
           put(writer, FEED_KIND_NEIGHBOR, slot, &record);
}

void feed_drop_neighbor(struct feed_writer *writer, uint32_t slot)
{
    drop(writer, FEED_KIND_NEIGHBOR, slot);
}
