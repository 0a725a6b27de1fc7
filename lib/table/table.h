/*
 * What one worker's modems have reported. That worker is the only writer; table/read.h is for
 * every other thread, and takes no lock.
 *
 * Destinations live in one array of slots that is never moved or unmapped, and change in place
 * under a sequence count. What they point to, their modem and their addresses, is published and
 * reclaimed by RCU (liburcu's QSBR), so the writer must be a registered, online RCU thread.
 *
 * Session-wide metrics are not copied to each destination at once. The modem counts generations
 * of them, and a destination catches up when it is next touched or a sweep reaches it; readers
 * do the same on their copy, so to them the change is instant.
 */
#pragma once

#include "base/link.h"
#include "table/index.h"
#include "table/sequence.h"

/* Immutable. */
struct table_addresses {
    struct rcu_head rcu;
    uint32_t count;
    struct link_address items[];
};

/* Immutable. */
struct table_annex {
    struct rcu_head rcu;
    uint32_t length;
    _Alignas(uint64_t) uint8_t bytes[];
};

/* An empty annex is NULL. */
static inline struct span table_annex_span(const struct table_annex *annex)
{
    return annex ? (struct span){annex->bytes, annex->length} : (struct span){0};
}

/* A modem's session-wide metrics. */
struct table_defaults {
    struct link_metrics metrics;
    uint32_t generation;
    uint32_t set_in[LINK_METRIC_COUNT]; /* the generation that last set each metric */
};

#define TABLE_MAX_EXTENSIONS 32

/* What stays the same for a whole session. */
struct table_identity {
    uint64_t id;
    uint64_t since_ns;
    uint64_t radio_id; /* of a stateless radio, which it names better than its endpoint does */
    struct ip_endpoint endpoint;
    uint32_t interface;
    uint32_t heartbeat_ms;
    bool secured_medium;
    bool tls;
    uint8_t protocol; /* enum link_protocol */
    uint8_t extension_count;
    uint16_t extensions[TABLE_MAX_EXTENSIONS];
};

struct table_modem {
    struct rcu_head rcu;
    struct table_identity identity;
    uint32_t slot;
    /* Each of these changes by one atomic store. */
    bool closed; /* its destinations are as good as gone */
    uint8_t mac_length;
    uint32_t destination_count;
    struct table_addresses *addresses;
    struct table_annex *annexes[LINK_ANNEXES];
    struct table_annex *renamed; /* a later peer type, or NULL */

    uint32_t sequence; /* guards `defaults` */
    struct table_defaults defaults;
    char peer_type[]; /* sanitized */
};

/* For the writer and for readers. */
static inline const char *table_peer_type(const struct table_modem *modem)
{
    const struct table_annex *renamed = rcu_dereference(modem->renamed);

    return renamed ? (const char *)renamed->bytes : modem->peer_type;
}

/* What an update touches: two cache lines, of which it usually dirties one. */
struct table_destination {
    uint32_t sequence; /* guards this, and the slot's table_detail and table_rarity */
    uint32_t generation;
    uint64_t mac;
    struct link_core reported;

    struct link_core published; /* `present` is zero while it is not on the feed */
    struct table_modem *modem;  /* NULL in a free slot */
    uint32_t due_tick;          /* the owner's, like `waiting`; readers look at neither */
    uint8_t waiting;
    bool has_rarity;
    bool rarity_changed; /* since it was published */
    bool is_reached;     /* the owner's too */
} __attribute__((aligned(2 * CACHE_LINE)));

_Static_assert(sizeof(struct table_destination) == 2 * CACHE_LINE, "it must stay two lines");

/* The rest of a destination. */
struct table_detail {
    struct table_addresses *addresses; /* or NULL */
    uint64_t penalty_ns;
    float penalty; /* as of penalty_ns */
    bool suppressed;
    bool on_feed; /* a destination need not have any metrics, so `published` cannot tell */
};

/* What few destinations have. It is zero for the others, and no memory stands behind it. */
struct table_rarity {
    struct link_extra reported, published;
    uint32_t memo;        /* of the last report; readers do not look at it */
    bool annexes_changed; /* since they were published */
    uint8_t id_length;
    uint8_t id[LINK_ID_MAX];
    struct table_annex *annexes[LINK_ANNEXES];
};

/* All of a new destination. */
struct table_entry {
    const struct link_key *key;
    const struct link_metrics *metrics;
    struct link_addresses addresses;
    struct span annexes[LINK_ANNEXES];
    uint32_t memo;
};

/* The writer's handle on a modem. It embeds this, so that an update follows no pointer to it. */
struct table_handle {
    struct index index;
    uint32_t generation; /* of modem->defaults, until it is closed */
    uint32_t stale;      /* destinations of an earlier generation */
    uint32_t cursor;     /* of the sweep, in the index */
    bool closed;
    struct table_modem *modem;
};

/* Numbers handed out densely, the last one returned first. */
struct table_slots {
    uint32_t limit;
    uint32_t end; /* past the highest ever handed out; readers load it too */
    uint32_t free_count;
    uint32_t *free;
};

struct table {
    struct hash_key key;
    struct table_destination *destinations;
    struct table_detail *details;
    struct table_rarity *rarities;
    struct table_modem **modems;
    struct table_slots destination_slots;
    struct table_slots modem_slots;
    struct arena *arena;
};

/* Reserves address space for the limits. Memory is taken as it is used. */
bool table_init(struct table *table, uint32_t max_modems, uint32_t max_destinations,
                struct hash_key key);

/* Once no reader is left. It may still hold modems, and may have failed to initialize. */
void table_free(struct table *table);

/* False at the limit or without memory. */
bool table_add_modem(struct table *table, struct table_handle *handle,
                     const struct table_identity *identity, const char *peer_type,
                     const struct link_metrics *defaults);

/* Hides the modem and its destinations from readers, ahead of their removal slice by slice. */
void table_close_modem(struct table_handle *handle);

/* Once it has no destinations. */
void table_remove_modem(struct table *table, struct table_handle *handle);

/* Overrides these metrics for every destination of the modem, present and future. */
void table_set_defaults(struct table_handle *handle, const struct link_metrics *metrics);

/* Both take a sorted set, and fail without memory. */
bool table_set_modem_addresses(struct table *table, struct table_handle *handle,
                               const struct link_addresses *addresses);
bool table_set_addresses(struct table *table, uint32_t slot,
                         const struct link_addresses *addresses);

/* Both fail without memory. */
bool table_set_modem_annex(struct table *table, struct table_handle *handle, enum link_annex kind,
                           struct span bytes);
bool table_set_annex(struct table *table, uint32_t slot, enum link_annex kind, struct span bytes);

/* Fails without memory. */
bool table_rename_modem(struct table *table, struct table_handle *handle, const char *peer_type);

/* The new slot, with the modem's defaults under its metrics; or TABLE_NO_SLOT. The key is new. */
uint32_t table_add(struct table *table, struct table_handle *handle,
                   const struct table_entry *entry);
void table_remove(struct table *table, struct table_handle *handle, uint32_t slot);

void table_set_penalty(struct table *table, uint32_t slot, float penalty, uint64_t penalty_ns,
                       bool suppressed);

/* Applies the session-wide metrics that the destination has not seen yet. */
void table_catch_up(struct table *table, struct table_handle *handle, uint32_t slot);

/*
 * Lists the next of the modem's destinations, at most `capacity`, and starts to load them. It goes
 * round and round, so one that an insertion or a removal moved is met on a later lap.
 */
size_t table_sweep(const struct table *table, struct table_handle *handle, uint32_t *slots,
                   size_t capacity);

/*
 * A look-up in steps, so that a caller can overlap the cache misses of many: table_prefetch_index,
 * later table_guess and table_prefetch, later still table_confirm. Where any of the modem's
 * destinations has a link identifier, it takes table_key_hash and table_has_key as well.
 */
static inline uint32_t table_hash(const struct table *table, uint64_t mac)
{
    return (uint32_t)hash_words(&table->key, mac, 0) | 1;
}

/* Without a link identifier it is table_hash. */
static inline uint32_t table_key_hash(const struct table *table, const struct link_key *key)
{
    return (uint32_t)link_key_hash(&table->key, key) | 1;
}

static inline void table_prefetch_index(const struct table_handle *handle, uint32_t hash)
{
    __builtin_prefetch(&handle->index.entries[index_home(&handle->index, hash)]);
}

/* Harmless for any number. */
static inline void table_prefetch(const struct table *table, uint32_t slot)
{
    uintptr_t start = (uintptr_t)table->destinations + slot * sizeof(*table->destinations);

    __builtin_prefetch((const void *)start, 1);
    __builtin_prefetch((const void *)(start + CACHE_LINE), 1);
}

/* The part of its rarity that an update touches, unless the link identifier is long. */
static inline void table_prefetch_rarity(const struct table *table, uint32_t slot)
{
    uintptr_t start = (uintptr_t)table->rarities + slot * sizeof(*table->rarities);

    __builtin_prefetch((const void *)start, 1);
    __builtin_prefetch((const void *)(start + CACHE_LINE - 1), 1);
}

/* The slot that almost surely holds that hash's MAC, or TABLE_NO_SLOT for sure. */
static inline uint32_t table_guess(const struct table_handle *handle, uint32_t hash)
{
    return index_guess(&handle->index, hash);
}

/* All steps at once, for any key. */
uint32_t table_find(const struct table *table, const struct table_handle *handle,
                    const struct link_key *key);

/*
 * Whether the guess is right, and that destination has caught up with an open modem.
 */
static inline bool table_confirm(const struct table *table, const struct table_handle *handle,
                                 uint64_t mac, uint32_t guess)
{
    return guess != TABLE_NO_SLOT && table->destinations[guess].mac == mac &&
           table->destinations[guess].modem == handle->modem &&
           table->destinations[guess].generation == handle->generation;
}

/* The destination must have caught up. */
void table_report(struct table *table, uint32_t slot, const struct link_metrics *metrics);

/* The same, and the metrics that it leaves out are gone. */
void table_replace_metrics(struct table *table, uint32_t slot, const struct link_metrics *metrics);

/* Only a destination with a rarity has one. */
static inline void table_set_memo(struct table *table, uint32_t slot, uint32_t memo)
{
    if (unlikely(table->destinations[slot].has_rarity))
        table->rarities[slot].memo = memo;
}

/* Notes that the feed now has what was reported. */
static inline void table_mark_published(struct table *table, uint32_t slot)
{
    struct table_destination *destination = &table->destinations[slot];

    sequence_write_begin(&destination->sequence);
    destination->published = destination->reported;
    if (unlikely(destination->rarity_changed)) {
        destination->rarity_changed = false;
        table->rarities[slot].published = table->rarities[slot].reported;
        table->rarities[slot].annexes_changed = false;
    }
    sequence_write_end(&destination->sequence);
}

/* Notes that the feed has it, before the first table_mark_published. */
void table_mark_on_feed(struct table *table, uint32_t slot);

/* Notes that the feed has it no more. */
void table_mark_withdrawn(struct table *table, uint32_t slot);

/* The writer's own reads. */

static inline const struct table_rarity *table_rarity(const struct table *table, uint32_t slot)
{
    static const struct table_rarity none;

    return unlikely(table->destinations[slot].has_rarity) ? &table->rarities[slot] : &none;
}

static inline bool table_has_key(const struct table *table, uint32_t slot,
                                 const struct link_key *key)
{
    const struct table_rarity *rarity = table_rarity(table, slot);

    return table->destinations[slot].mac == key->mac &&
           span_equal((struct span){rarity->id, rarity->id_length}, link_key_id(key));
}

static inline struct link_metrics table_reported(const struct table *table, uint32_t slot)
{
    return (struct link_metrics){.core = table->destinations[slot].reported,
                                 .extra = table_rarity(table, slot)->reported};
}

static inline struct link_metrics table_published(const struct table *table, uint32_t slot)
{
    return (struct link_metrics){.core = table->destinations[slot].published,
                                 .extra = table_rarity(table, slot)->published};
}

static inline struct link_key table_key(const struct table *table, uint32_t slot)
{
    const struct table_destination *destination = &table->destinations[slot];
    const struct table_rarity *rarity = table_rarity(table, slot);
    struct link_key key = {
        destination->mac, destination->modem->mac_length, rarity->id_length, {0}};

    memcpy(key.id, rarity->id, sizeof(key.id));
    return key;
}

/* Copies onto `metrics` those defaults that were set after `generation`. */
void table_defaults_apply(const struct table_defaults *defaults, uint32_t generation,
                          struct link_metrics *metrics);
