#include "table/table.h"

#include <stdlib.h>

#define SWEEP_ENTRIES 1024 /* of an index, searched in one call */

static bool slots_init(struct table_slots *slots, uint32_t limit)
{
    *slots = (struct table_slots){.limit = limit, .free = calloc(limit, sizeof(*slots->free))};
    return slots->free;
}

static uint32_t slots_take(struct table_slots *slots)
{
    if (slots->free_count > 0)
        return slots->free[--slots->free_count];
    if (slots->end == slots->limit)
        return TABLE_NO_SLOT;
    /* Relaxed: a reader that gets ahead of the slot's first write finds zeroes, a free slot. */
    __atomic_store_n(&slots->end, slots->end + 1, __ATOMIC_RELAXED);
    return slots->end - 1;
}

static void slots_return(struct table_slots *slots, uint32_t slot)
{
    slots->free[slots->free_count++] = slot;
}

/* X(array, rows for each slot) */
#define ARRAYS(X)                \
    X(destinations, 1)           \
    X(extras, 1)                 \
    X(numbers, LINK_NUMBERS_MAX) \
    X(addresses, 1)              \
    X(attachments, 1)            \
    X(penalties, 1)

#define ARRAY_BYTES(array, rows) (table->column_length * (rows) * sizeof(*table->array))

bool table_init(struct table *table, uint32_t max_modems, uint32_t max_destinations,
                struct hash_key key)
{
    const size_t line = CACHE_LINE / sizeof(struct table_number);
    bool reserved = true;

    *table = (struct table){
        .key = key,
        /* An odd number of lines, so that a slot's numbers fall into different cache sets. */
        .column_length = ((max_destinations + line - 1) / line | 1) * line,
        .modems = calloc(max_modems, sizeof(*table->modems)),
        .arena = arena_open(),
    };
#define X(array, rows) reserved &= (table->array = arena_reserve(ARRAY_BYTES(array, rows))) != NULL;
    ARRAYS(X)
#undef X
    return slots_init(&table->destination_slots, max_destinations) &&
           slots_init(&table->modem_slots, max_modems) && reserved && table->modems && table->arena;
}

void table_free(struct table *table)
{
    arena_close(table->arena);
#define X(array, rows) arena_unreserve(table->array, ARRAY_BYTES(array, rows));
    ARRAYS(X)
#undef X
    free(table->modems);
    free(table->destination_slots.free);
    free(table->modem_slots.free);
}

/* An empty set is NULL. */
static bool copy_addresses(struct table *table, const struct link_addresses *addresses,
                           struct table_addresses **copy)
{
    size_t bytes = addresses->count * sizeof(*addresses->items);

    *copy = NULL;
    if (bytes == 0)
        return true;
    *copy = arena_alloc(table->arena, offsetof(struct table_addresses, items) + bytes);
    if (!*copy)
        return false;
    (*copy)->count = addresses->count;
    memcpy((*copy)->items, addresses->items, bytes);
    return true;
}

static bool copy_attachment(struct table *table, struct span bytes, struct table_attachment **copy)
{
    *copy = NULL;
    if (bytes.length == 0)
        return true;
    *copy = arena_alloc(table->arena, offsetof(struct table_attachment, bytes) + bytes.length);
    if (!*copy)
        return false;
    (*copy)->length = bytes.length;
    memcpy((*copy)->bytes, bytes.data, bytes.length);
    return true;
}

static void retire_attachments(struct table *table,
                               struct table_attachment *const attachments[LINK_ATTACHMENTS])
{
    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        arena_retire(table->arena, attachments[i]);
}

bool table_add_modem(struct table *table, struct table_handle *handle,
                     const struct table_identity *identity, const char *peer_type,
                     const struct link_metrics *defaults, struct table_fields fields)
{
    const size_t field_bytes = fields.count * sizeof(*fields.items);
    const size_t text_bytes = strlen(peer_type) + 1;
    struct table_modem *modem =
        arena_alloc(table->arena, sizeof(*modem) + field_bytes + text_bytes);

    *handle = (struct table_handle){0};
    if (modem)
        *modem = (struct table_modem){.identity = *identity, .defaults.metrics = *defaults};
    if (!modem || !index_init(&handle->index, table->arena) ||
        (modem->slot = slots_take(&table->modem_slots)) == TABLE_NO_SLOT) {
        index_free(&handle->index);
        arena_free(modem);
        return false;
    }
    if (field_bytes > 0)
        memcpy(modem->fields, fields.items, field_bytes);
    modem->peer_type = memcpy(modem->fields + fields.count, peer_type, text_bytes);
    handle->modem = modem;
    handle->mark = modem->slot + 1;
    rcu_assign_pointer(table->modems[modem->slot], modem);
    return true;
}

void table_close_modem(struct table_handle *handle)
{
    handle->closed = true;
    handle->generation++; /* so that no guess is confirmed */
    __atomic_store_n(&handle->modem->closed, true, __ATOMIC_RELAXED);
}

void table_remove_modem(struct table *table, struct table_handle *handle)
{
    struct table_modem *modem = handle->modem;

    rcu_assign_pointer(table->modems[modem->slot], NULL);
    slots_return(&table->modem_slots, modem->slot);
    retire_attachments(table, modem->attachments);
    arena_retire(table->arena, modem->addresses);
    arena_retire(table->arena, modem->renamed);
    arena_retire(table->arena, modem);
    index_free(&handle->index);
    handle->modem = NULL;
}

void table_set_defaults(struct table_handle *handle, const struct link_metrics *metrics)
{
    struct table_modem *modem = handle->modem;

    sequence_write_begin(&modem->sequence);
    modem->defaults.generation = ++handle->generation;
    link_metrics_merge(&modem->defaults.metrics, metrics);
    for_each_bit(metric, metrics->present)
        modem->defaults.set_in[metric] = handle->generation;
    sequence_write_end(&modem->sequence);
    handle->stale = handle->index.count;
}

void table_set_modem_numbers(struct table_handle *handle, const struct link_numbers *numbers)
{
    struct table_modem *modem = handle->modem;

    sequence_write_begin(&modem->sequence);
    modem->numbers |= numbers->present;
    for_each_bit(field, numbers->present)
        modem->fields[field].value.reported = numbers->values[field];
    sequence_write_end(&modem->sequence);
}

/* Within a write of the destination. */
static void store_reported(struct table *table, uint32_t slot, const struct link_metrics *metrics)
{
    struct table_destination *destination = &table->destinations[slot];

    if (unlikely((metrics->present | destination->reported.present) & LINK_EXTRA_BITS)) {
        destination->has_extras = true;
        destination->is_reshaped |=
            ((metrics->present ^ destination->reported.present) & LINK_EXTRA_BITS) != 0;
        table->extras[slot].reported = metrics->extra;
    }
    destination->reported = metrics->core;
}

bool table_catch_up(struct table *table, struct table_handle *handle, uint32_t slot)
{
    struct table_destination *destination = &table->destinations[slot];
    const struct table_defaults *defaults = &handle->modem->defaults;
    const unsigned kept = handle->modem->identity.keeps_own ? destination->own : 0;
    const unsigned news = table_defaults_since(defaults, destination->generation) & ~kept;
    struct link_metrics reported = table_reported(table, slot);
    bool overwrites = false;

    for_each_bit(metric, news & destination->own)
        overwrites |=
            link_metric_get(&reported, metric) != link_metric_get(&defaults->metrics, metric);
    table_defaults_apply(defaults, news, &reported);
    sequence_write_begin(&destination->sequence);
    store_reported(table, slot, &reported);
    destination->own &= ~news;
    destination->generation = handle->generation;
    sequence_write_end(&destination->sequence);
    handle->stale--;
    return overwrites;
}

void table_replace_metrics(struct table *table, uint32_t slot, const struct link_metrics *metrics)
{
    sequence_write_begin(&table->destinations[slot].sequence);
    store_reported(table, slot, metrics);
    table->destinations[slot].own = metrics->present;
    sequence_write_end(&table->destinations[slot].sequence);
}

void table_mark_withdrawn(struct table *table, uint32_t slot)
{
    sequence_write_begin(&table->destinations[slot].sequence);
    table->destinations[slot].published.present = 0;
    table->destinations[slot].on_feed = false;
    table->destinations[slot].is_reshaped = true;
    sequence_write_end(&table->destinations[slot].sequence);
}

bool table_set_modem_addresses(struct table *table, struct table_handle *handle,
                               const struct link_addresses *addresses)
{
    struct table_addresses *old = handle->modem->addresses, *copy;

    if (!copy_addresses(table, addresses, &copy))
        return false;
    rcu_assign_pointer(handle->modem->addresses, copy);
    arena_retire(table->arena, old);
    return true;
}

bool table_set_addresses(struct table *table, uint32_t slot, const struct link_addresses *addresses)
{
    struct table_addresses *old = table->addresses[slot], *copy;

    if (!copy_addresses(table, addresses, &copy))
        return false;
    sequence_write_begin(&table->destinations[slot].sequence);
    table->addresses[slot] = copy;
    sequence_write_end(&table->destinations[slot].sequence);
    arena_retire(table->arena, old);
    return true;
}

static bool replace_attachment(struct table *table, struct table_attachment **place,
                               struct span bytes)
{
    struct table_attachment *old = *place, *copy;

    if (!copy_attachment(table, bytes, &copy))
        return false;
    rcu_assign_pointer(*place, copy);
    arena_retire(table->arena, old);
    return true;
}

bool table_set_modem_attachment(struct table *table, struct table_handle *handle,
                                enum link_attachment kind, struct span bytes)
{
    return replace_attachment(table, &handle->modem->attachments[kind], bytes);
}

bool table_rename_modem(struct table *table, struct table_handle *handle, const char *peer_type)
{
    return replace_attachment(table, &handle->modem->renamed,
                              (struct span){(const uint8_t *)peer_type, strlen(peer_type) + 1});
}

bool table_set_attachment(struct table *table, uint32_t slot, enum link_attachment kind,
                          struct span bytes)
{
    struct table_attachment *old = table_attachments(table, slot)->attachments[kind], *copy;

    if (!copy_attachment(table, bytes, &copy))
        return false;
    sequence_write_begin(&table->destinations[slot].sequence);
    table->destinations[slot].has_attachments = table->destinations[slot].is_reshaped = true;
    table->attachments[slot].attachments[kind] = copy;
    sequence_write_end(&table->destinations[slot].sequence);
    arena_retire(table->arena, old);
    return true;
}

static void count_destinations(struct table_handle *handle)
{
    __atomic_store_n(&handle->modem->destination_count, handle->index.count, __ATOMIC_RELAXED);
}

/* The blocks of a new destination. */
struct parts {
    struct table_addresses *addresses;
    struct table_attachment *attachments[LINK_ATTACHMENTS];
    bool has_attachment;
};

static bool copy_parts(struct table *table, const struct table_entry *entry, struct parts *parts)
{
    parts->has_attachment = link_has_attachment(entry->attachments);
    for (size_t i = 0; parts->has_attachment && i < LINK_ATTACHMENTS; i++)
        if (!copy_attachment(table, entry->attachments[i], &parts->attachments[i]))
            return false;
    return copy_addresses(table, &entry->addresses, &parts->addresses);
}

static void free_parts(struct parts *parts)
{
    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        arena_free(parts->attachments[i]);
    arena_free(parts->addresses);
}

uint32_t table_add(struct table *table, struct table_handle *handle,
                   const struct table_entry *entry)
{
    const struct link_key *key = entry->key;
    uint32_t slot = slots_take(&table->destination_slots);
    struct parts parts = {0};

    if (slot == TABLE_NO_SLOT)
        return TABLE_NO_SLOT;
    if (!copy_parts(table, entry, &parts) ||
        !index_insert(&handle->index, table->arena, table_hash(table, key), slot)) {
        free_parts(&parts);
        slots_return(&table->destination_slots, slot);
        return TABLE_NO_SLOT;
    }
    __atomic_store_n(&handle->modem->mac_length, key->mac_length, __ATOMIC_RELAXED);
    count_destinations(handle);

    struct table_destination *destination = &table->destinations[slot];
    struct link_metrics reported = handle->modem->defaults.metrics;

    link_metrics_merge(&reported, entry->metrics);
    sequence_write_begin(&destination->sequence);
    destination->generation = handle->generation;
    destination->mac = key->mac;
    destination->modem = handle->mark;
    destination->own = entry->metrics->present;
    destination->is_reshaped = true;
    store_reported(table, slot, &reported);
    destination->published = (struct link_core){0};
    destination->numbers = entry->numbers ? entry->numbers->present : 0;
    for_each_bit(field, destination->numbers)
        table_number(table, slot, field)->reported = entry->numbers->values[field];
    table->addresses[slot] = parts.addresses;
    if (unlikely(key->id_length > 0 || parts.has_attachment)) {
        struct table_attachments *attachments = &table->attachments[slot];

        destination->has_attachments = true;
        destination->has_id = key->id_length > 0;
        attachments->id_length = key->id_length;
        memcpy(attachments->id, key->id, key->id_length);
        memcpy(attachments->attachments, parts.attachments, sizeof(parts.attachments));
    }
    sequence_write_end(&destination->sequence);
    return slot;
}

void table_remove(struct table *table, struct table_handle *handle, uint32_t slot)
{
    struct table_destination *destination = &table->destinations[slot];
    const struct link_key key = table_key(table, slot);
    const struct table_attachments attachments = *table_attachments(table, slot);

    sequence_write_begin(&destination->sequence);
    if (destination->has_extras)
        table->extras[slot] = (struct table_extras){0};
    if (destination->has_attachments)
        table->attachments[slot] = (struct table_attachments){0};
    destination->has_extras = destination->has_attachments = destination->has_penalty = false;
    destination->has_id = destination->on_feed = false;
    destination->reported.present = 0;
    destination->modem = 0;
    sequence_write_end(&destination->sequence);
    destination->waiting = 0;
    arena_retire(table->arena, table->addresses[slot]);
    retire_attachments(table, attachments.attachments);
    handle->stale -= destination->generation != handle->generation;
    index_remove(&handle->index, table_hash(table, &key), slot);
    count_destinations(handle);
    slots_return(&table->destination_slots, slot);
}

void table_set_penalty(struct table *table, uint32_t slot, const struct table_penalty *penalty)
{
    sequence_write_begin(&table->destinations[slot].sequence);
    table->destinations[slot].has_penalty = true;
    table->penalties[slot] = *penalty;
    sequence_write_end(&table->destinations[slot].sequence);
}

uint32_t table_find(const struct table *table, const struct table_handle *handle,
                    const struct link_key *key)
{
    uint32_t hash = table_hash(table, key), at = index_home(&handle->index, hash), slot;

    do
        slot = index_probe(&handle->index, hash, &at);
    while (slot != TABLE_NO_SLOT && !table_has_key(table, slot, key));
    return slot;
}

size_t table_sweep(const struct table *table, struct table_handle *handle, uint32_t *slots,
                   size_t capacity)
{
    const struct index *index = &handle->index;
    size_t count = 0;

    /* At most one lap, so that no slot is listed twice. */
    for (size_t left = min_u64(index->mask + 1, SWEEP_ENTRIES); left && count < capacity; left--) {
        struct index_entry entry = index->entries[handle->cursor++ & index->mask];

        if (entry.hash) {
            table_prefetch(table, entry.slot);
            table_prefetch_row(table->addresses, entry.slot);
            slots[count++] = entry.slot;
        }
    }
    return count;
}
