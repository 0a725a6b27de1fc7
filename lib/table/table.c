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

bool table_init(struct table *table, uint32_t max_modems, uint32_t max_destinations,
                struct hash_key key)
{
    *table = (struct table){
        .key = key,
        .destinations = arena_reserve(max_destinations * sizeof(*table->destinations)),
        .details = arena_reserve(max_destinations * sizeof(*table->details)),
        .rarities = arena_reserve(max_destinations * sizeof(*table->rarities)),
        .modems = calloc(max_modems, sizeof(*table->modems)),
        .arena = arena_open(),
    };
    return slots_init(&table->destination_slots, max_destinations) &&
           slots_init(&table->modem_slots, max_modems) && table->destinations && table->details &&
           table->rarities && table->modems && table->arena;
}

void table_free(struct table *table)
{
    size_t max_destinations = table->destination_slots.limit;

    arena_close(table->arena);
    arena_unreserve(table->destinations, max_destinations * sizeof(*table->destinations));
    arena_unreserve(table->details, max_destinations * sizeof(*table->details));
    arena_unreserve(table->rarities, max_destinations * sizeof(*table->rarities));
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

static void retire_addresses(struct table_addresses *addresses)
{
    if (addresses)
        arena_retire(&addresses->rcu);
}

static bool copy_annex(struct table *table, struct span bytes, struct table_annex **copy)
{
    *copy = NULL;
    if (bytes.length == 0)
        return true;
    *copy = arena_alloc(table->arena, offsetof(struct table_annex, bytes) + bytes.length);
    if (!*copy)
        return false;
    (*copy)->length = bytes.length;
    memcpy((*copy)->bytes, bytes.data, bytes.length);
    return true;
}

static void retire_annexes(struct table_annex *const *annexes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (annexes[i])
            arena_retire(&annexes[i]->rcu);
}

bool table_add_modem(struct table *table, struct table_handle *handle,
                     const struct table_identity *identity, const char *peer_type,
                     const struct link_metrics *defaults)
{
    size_t text_bytes = strlen(peer_type) + 1;
    struct table_modem *modem = arena_alloc(table->arena, sizeof(*modem) + text_bytes);

    *handle = (struct table_handle){0};
    if (!modem || !index_init(&handle->index, table->arena) ||
        (modem->slot = slots_take(&table->modem_slots)) == TABLE_NO_SLOT) {
        index_free(&handle->index);
        arena_free(modem);
        return false;
    }
    modem->identity = *identity;
    modem->defaults.metrics = *defaults;
    memcpy(modem->peer_type, peer_type, text_bytes);
    handle->modem = modem;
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
    retire_addresses(modem->addresses);
    retire_annexes(modem->annexes, LINK_ANNEXES);
    retire_annexes(&modem->renamed, 1);
    arena_retire(&modem->rcu);
    index_free(&handle->index);
    handle->modem = NULL;
}

void table_set_defaults(struct table_handle *handle, const struct link_metrics *metrics)
{
    struct table_modem *modem = handle->modem;

    sequence_write_begin(&modem->sequence);
    modem->defaults.generation = ++handle->generation;
    link_metrics_merge(&modem->defaults.metrics, metrics);
    link_for_each_metric(metric, metrics->present)
        modem->defaults.set_in[metric] = handle->generation;
    sequence_write_end(&modem->sequence);
    handle->stale = handle->index.count;
}

void table_defaults_apply(const struct table_defaults *defaults, uint32_t generation,
                          struct link_metrics *metrics)
{
    /* Generations wrap, so compare how long ago. */
    link_for_each_metric(metric, defaults->metrics.present)
        if (defaults->generation - defaults->set_in[metric] < defaults->generation - generation)
            link_metric_set(metrics, metric, link_metric_get(&defaults->metrics, metric));
    link_metrics_derive(metrics);
}

/* Within a write of the destination. */
static void store_reported(struct table *table, uint32_t slot, const struct link_metrics *metrics)
{
    struct table_destination *destination = &table->destinations[slot];

    if (unlikely(metrics->present & ~LINK_CORE_BITS)) {
        struct link_extra *extra = &table->rarities[slot].reported;

        destination->has_rarity = true;
        destination->rarity_changed |=
            (metrics->present ^ destination->reported.present) & ~LINK_CORE_BITS ||
            !link_extra_equal(extra, &metrics->extra);
        *extra = metrics->extra;
    }
    destination->reported = metrics->core;
}

void table_catch_up(struct table *table, struct table_handle *handle, uint32_t slot)
{
    struct table_destination *destination = &table->destinations[slot];
    struct link_metrics reported = table_reported(table, slot);

    table_defaults_apply(&handle->modem->defaults, destination->generation, &reported);
    sequence_write_begin(&destination->sequence);
    store_reported(table, slot, &reported);
    destination->generation = handle->generation;
    sequence_write_end(&destination->sequence);
    handle->stale--;
}

void table_report(struct table *table, uint32_t slot, const struct link_metrics *metrics)
{
    struct link_metrics reported = table_reported(table, slot);

    link_metrics_merge(&reported, metrics);
    table_replace_metrics(table, slot, &reported);
}

void table_replace_metrics(struct table *table, uint32_t slot, const struct link_metrics *metrics)
{
    sequence_write_begin(&table->destinations[slot].sequence);
    store_reported(table, slot, metrics);
    sequence_write_end(&table->destinations[slot].sequence);
}

void table_mark_on_feed(struct table *table, uint32_t slot)
{
    sequence_write_begin(&table->destinations[slot].sequence);
    table->details[slot].on_feed = true;
    sequence_write_end(&table->destinations[slot].sequence);
}

void table_mark_withdrawn(struct table *table, uint32_t slot)
{
    sequence_write_begin(&table->destinations[slot].sequence);
    table->destinations[slot].published.present = 0;
    table->details[slot].on_feed = false;
    sequence_write_end(&table->destinations[slot].sequence);
}

bool table_set_modem_addresses(struct table *table, struct table_handle *handle,
                               const struct link_addresses *addresses)
{
    struct table_addresses *old = handle->modem->addresses, *copy;

    if (!copy_addresses(table, addresses, &copy))
        return false;
    rcu_assign_pointer(handle->modem->addresses, copy);
    retire_addresses(old);
    return true;
}

bool table_set_addresses(struct table *table, uint32_t slot, const struct link_addresses *addresses)
{
    struct table_addresses *old = table->details[slot].addresses, *copy;

    if (!copy_addresses(table, addresses, &copy))
        return false;
    sequence_write_begin(&table->destinations[slot].sequence);
    table->details[slot].addresses = copy;
    sequence_write_end(&table->destinations[slot].sequence);
    retire_addresses(old);
    return true;
}

static bool replace_annex(struct table *table, struct table_annex **place, struct span bytes)
{
    struct table_annex *old = *place, *copy;

    if (!copy_annex(table, bytes, &copy))
        return false;
    rcu_assign_pointer(*place, copy);
    retire_annexes(&old, 1);
    return true;
}

bool table_set_modem_annex(struct table *table, struct table_handle *handle, enum link_annex kind,
                           struct span bytes)
{
    return replace_annex(table, &handle->modem->annexes[kind], bytes);
}

bool table_rename_modem(struct table *table, struct table_handle *handle, const char *peer_type)
{
    return replace_annex(table, &handle->modem->renamed,
                         (struct span){(const uint8_t *)peer_type, strlen(peer_type) + 1});
}

bool table_set_annex(struct table *table, uint32_t slot, enum link_annex kind, struct span bytes)
{
    struct table_rarity *rarity = &table->rarities[slot];
    struct table_annex *old = rarity->annexes[kind], *copy;

    if (!copy_annex(table, bytes, &copy))
        return false;
    sequence_write_begin(&table->destinations[slot].sequence);
    table->destinations[slot].has_rarity = table->destinations[slot].rarity_changed = true;
    rarity->annexes[kind] = copy;
    rarity->annexes_changed = true;
    sequence_write_end(&table->destinations[slot].sequence);
    retire_annexes(&old, 1);
    return true;
}

static void count_destinations(struct table_handle *handle)
{
    __atomic_store_n(&handle->modem->destination_count, handle->index.count, __ATOMIC_RELAXED);
}

/* The blocks of a new destination. */
struct parts {
    struct table_addresses *addresses;
    struct table_annex *annexes[LINK_ANNEXES];
    bool has_annex;
};

static bool copy_parts(struct table *table, const struct table_entry *entry, struct parts *parts)
{
    parts->has_annex = link_has_annex(entry->annexes);
    for (size_t i = 0; parts->has_annex && i < LINK_ANNEXES; i++)
        if (!copy_annex(table, entry->annexes[i], &parts->annexes[i]))
            return false;
    return copy_addresses(table, &entry->addresses, &parts->addresses);
}

static void free_parts(struct parts *parts)
{
    for (size_t i = 0; i < LINK_ANNEXES; i++)
        arena_free(parts->annexes[i]);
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
        !index_insert(&handle->index, table->arena, table_key_hash(table, key), slot)) {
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
    store_reported(table, slot, &reported);
    destination->published = (struct link_core){0};
    destination->modem = handle->modem;
    table->details[slot] = (struct table_detail){.addresses = parts.addresses};
    if (unlikely(key->id_length > 0 || parts.has_annex)) {
        struct table_rarity *rarity = &table->rarities[slot];

        destination->has_rarity = true;
        rarity->id_length = key->id_length;
        memcpy(rarity->id, key->id, key->id_length);
        memcpy(rarity->annexes, parts.annexes, sizeof(parts.annexes));
    }
    table_set_memo(table, slot, entry->memo);
    sequence_write_end(&destination->sequence);
    return slot;
}

void table_remove(struct table *table, struct table_handle *handle, uint32_t slot)
{
    struct table_destination *destination = &table->destinations[slot];
    const struct link_key key = table_key(table, slot);
    const struct table_rarity rarity = *table_rarity(table, slot);

    sequence_write_begin(&destination->sequence);
    destination->modem = NULL;
    if (destination->has_rarity)
        table->rarities[slot] = (struct table_rarity){0};
    destination->has_rarity = false;
    sequence_write_end(&destination->sequence);
    destination->waiting = 0;
    retire_addresses(table->details[slot].addresses);
    retire_annexes(rarity.annexes, LINK_ANNEXES);
    handle->stale -= destination->generation != handle->generation;
    index_remove(&handle->index, table_key_hash(table, &key), slot);
    count_destinations(handle);
    slots_return(&table->destination_slots, slot);
}

void table_set_penalty(struct table *table, uint32_t slot, float penalty, uint64_t penalty_ns,
                       bool suppressed)
{
    struct table_detail *detail = &table->details[slot];

    sequence_write_begin(&table->destinations[slot].sequence);
    detail->penalty = penalty;
    detail->penalty_ns = penalty_ns;
    detail->suppressed = suppressed;
    sequence_write_end(&table->destinations[slot].sequence);
}

uint32_t table_find(const struct table *table, const struct table_handle *handle,
                    const struct link_key *key)
{
    uint32_t hash = table_key_hash(table, key), at = index_home(&handle->index, hash), slot;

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
            __builtin_prefetch(&table->details[entry.slot]);
            slots[count++] = entry.slot;
        }
    }
    return count;
}
