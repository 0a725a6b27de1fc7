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

#include "model/attribute.h"
#include "model/report.h"
#include "table/index.h"
#include "table/sequence.h"

/* Immutable. */
struct table_addresses {
    struct arena_block block;
    uint16_t count;
    struct link_address items[];
};

/* An empty set is NULL. */
static inline bool table_addresses_equal(const struct table_addresses *own,
                                         const struct link_addresses *set)
{
    return own ? own->count == set->count &&
                     memcmp(own->items, set->items, set->count * sizeof(*set->items)) == 0
               : set->count == 0;
}

/* Immutable. */
struct table_attachment {
    struct arena_block block;
    uint32_t length;
    _Alignas(uint64_t) uint8_t bytes[];
};

/* An empty attachment is NULL. */
static inline struct span table_attachment_span(const struct table_attachment *attachment)
{
    return attachment ? (struct span){attachment->bytes, attachment->length} : (struct span){0};
}

/* A modem's session-wide metrics. */
struct table_defaults {
    struct link_metrics metrics;
    uint32_t generation;
    uint32_t set_in[LINK_METRIC_COUNT]; /* the generation that last set each metric */
};

/* A numeric private item, as it was reported and as it is on the feed. */
struct table_number {
    uint64_t reported, published;
};

/* What one of a modem's numbers is, and the modem's own value of it. */
struct table_field {
    uint64_t band, relative_band; /* the owner's; see damp_judge_number */
    uint8_t type;                 /* enum attribute_type */
    char name[ATTRIBUTE_NAME_MAX];
    struct table_number value;
};

struct table_fields {
    const struct table_field *items;
    size_t count;
};

#define TABLE_NO_FIELDS ((struct table_fields){0})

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
    bool keeps_own;   /* session-wide metrics yield to those that a destination has reported */
    uint8_t protocol; /* enum link_protocol */
    uint8_t extension_count;
    uint16_t extensions[TABLE_MAX_EXTENSIONS];
};

static inline bool table_has_radio_id(const struct table_identity *identity)
{
    return identity->protocol == LINK_PROTOCOL_STATELESS;
}

struct table_modem {
    struct arena_block block;
    struct table_identity identity;
    uint32_t slot;
    /* Each of these changes by one atomic store. */
    bool closed; /* its destinations are as good as gone */
    uint8_t mac_length;
    uint32_t destination_count;
    struct table_addresses *addresses;
    struct table_attachment *attachments[LINK_ATTACHMENTS];
    struct table_attachment *renamed; /* a later peer type, or NULL */

    uint32_t sequence; /* guards these two, and the values of the fields */
    uint32_t numbers;  /* a bit for each field of which the modem has a value */
    struct table_defaults defaults;
    const char *peer_type;       /* sanitized */
    struct table_field fields[]; /* as many as its numbers need */
};

/* For the writer and for readers. */
static inline const char *table_peer_type(const struct table_modem *modem)
{
    const struct table_attachment *renamed = rcu_dereference(modem->renamed);

    return renamed ? (const char *)renamed->bytes : modem->peer_type;
}

/* What every update touches: two cache lines, of which it usually dirties one. */
struct table_destination {
    uint32_t sequence; /* guards this, and the slot in each of the table's other arrays */
    uint32_t generation;
    uint64_t mac;
    struct link_core reported;

    struct link_core published; /* `present` is zero while it is not on the feed */
    uint32_t modem;             /* that one's slot plus one; zero in a free slot */
    uint32_t numbers;           /* a bit for each of its modem's fields that it has */
    uint32_t due_tick;          /* the owner's, like `waiting`; readers look at neither */
    uint16_t own;               /* the metrics that it has reported itself */
    uint8_t waiting;
    bool on_feed : 1;     /* it need not have any metrics, so `published` cannot tell */
    bool is_reshaped : 1; /* more than values have changed since it was published */
    bool is_reached : 1;  /* the owner's too */
    bool has_id : 1;
    /* Where one of these is false the slot's row counts as zero, and may have no memory yet. */
    bool has_extras : 1, has_attachments : 1, has_penalty : 1;
} __attribute__((aligned(2 * CACHE_LINE)));

_Static_assert(sizeof(struct table_destination) == 2 * CACHE_LINE, "it must stay two lines");

/* What an update with an extension's items touches besides. */
struct table_extras {
    struct link_extra reported, published;
    uint64_t fingerprint; /* of the last report, or zero; readers do not look at it */
} CACHE_ALIGNED;

struct table_attachments {
    struct table_attachment *attachments[LINK_ATTACHMENTS];
    uint8_t id_length;
    uint8_t id[LINK_ID_MAX];
} CACHE_ALIGNED;

struct table_penalty {
    uint64_t at_ns;
    float penalty;
    bool suppressed;
};

/* All of a new destination. */
struct table_entry {
    const struct link_key *key;
    const struct link_metrics *metrics;
    const struct link_numbers *numbers; /* or NULL */
    struct link_addresses addresses;
    struct span attachments[LINK_ATTACHMENTS];
};

/* The writer's handle on a modem. It embeds this, so that an update follows no pointer to it. */
struct table_handle {
    struct index index;
    uint32_t generation; /* of modem->defaults, until it is closed */
    uint32_t mark;       /* what its destinations have in `modem` */
    struct table_modem *modem;
    uint32_t stale;  /* destinations of an earlier generation */
    uint32_t cursor; /* of the sweep, in the index */
    bool closed;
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
    struct table_extras *extras;
    struct table_number *numbers; /* a column for each field; see table_number */
    size_t column_length;
    struct table_addresses **addresses; /* NULL for none */
    struct table_attachments *attachments;
    struct table_penalty *penalties;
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
                     const struct link_metrics *defaults, struct table_fields fields);

/* Hides the modem and its destinations from readers, ahead of their removal slice by slice. */
void table_close_modem(struct table_handle *handle);

/* Once it has no destinations. */
void table_remove_modem(struct table *table, struct table_handle *handle);

/* Sets these metrics for the modem's destinations, present and future; see `keeps_own`. */
void table_set_defaults(struct table_handle *handle, const struct link_metrics *metrics);

void table_set_modem_numbers(struct table_handle *handle, const struct link_numbers *numbers);

/* Both take a sorted set, and fail without memory. */
bool table_set_modem_addresses(struct table *table, struct table_handle *handle,
                               const struct link_addresses *addresses);
bool table_set_addresses(struct table *table, uint32_t slot,
                         const struct link_addresses *addresses);

/* Both fail without memory. */
bool table_set_modem_attachment(struct table *table, struct table_handle *handle,
                                enum link_attachment kind, struct span bytes);
bool table_set_attachment(struct table *table, uint32_t slot, enum link_attachment kind,
                          struct span bytes);

/* Fails without memory. */
bool table_rename_modem(struct table *table, struct table_handle *handle, const char *peer_type);

/* The new slot, with the modem's defaults under its metrics; or TABLE_NO_SLOT. The key is new. */
uint32_t table_add(struct table *table, struct table_handle *handle,
                   const struct table_entry *entry);
void table_remove(struct table *table, struct table_handle *handle, uint32_t slot);

void table_set_penalty(struct table *table, uint32_t slot, const struct table_penalty *penalty);

/*
 * Applies the session-wide metrics that the destination has not seen yet. True if that changed one
 * that it had reported itself.
 */
bool table_catch_up(struct table *table, struct table_handle *handle, uint32_t slot);

/* The destination must have caught up. The metrics that these leave out are gone. */
void table_replace_metrics(struct table *table, uint32_t slot, const struct link_metrics *metrics);

/*
 * Lists the next of the modem's destinations, at most `capacity`, and starts to load them. It goes
 * round and round, so one that an insertion or a removal moved is met on a later lap.
 */
size_t table_sweep(const struct table *table, struct table_handle *handle, uint32_t *slots,
                   size_t capacity);

/*
 * A look-up in steps, so that a caller can overlap the cache misses of many: table_hash and
 * table_prefetch_index, later table_guess and table_prefetch, later still table_confirm.
 */
static inline uint32_t table_hash(const struct table *table, const struct link_key *key)
{
    return (uint32_t)link_key_hash(&table->key, key) | 1;
}

static inline void table_prefetch_index(const struct table_handle *handle, uint32_t hash)
{
    __builtin_prefetch(&handle->index.entries[index_home(&handle->index, hash)]);
}

/* The slot that almost surely holds that hash's key, or TABLE_NO_SLOT for sure. */
static inline uint32_t table_guess(const struct table_handle *handle, uint32_t hash)
{
    return index_guess(&handle->index, hash);
}

/* Starts to load a slot's row of one of the arrays. Harmless for any number. */
#define table_prefetch_row(array, slot) \
    __builtin_prefetch((const void *)((uintptr_t)(array) + (slot) * sizeof(*(array))), 1)

static inline void table_prefetch(const struct table *table, uint32_t slot)
{
    table_prefetch_row(table->destinations, slot);
    table_prefetch_row((const struct table_destination *)&table->destinations->published, slot);
}

/* All steps at once. */
uint32_t table_find(const struct table *table, const struct table_handle *handle,
                    const struct link_key *key);

/* The writer's own reads. */

static inline struct table_modem *table_modem_of(const struct table *table, uint32_t slot)
{
    return table->modems[table->destinations[slot].modem - 1];
}

static inline struct table_number *table_number(const struct table *table, uint32_t slot,
                                                unsigned field)
{
    return &table->numbers[field * table->column_length + slot];
}

static inline const struct table_extras *table_extras(const struct table *table, uint32_t slot)
{
    static const struct table_extras none;

    return table->destinations[slot].has_extras ? &table->extras[slot] : &none;
}

static inline const struct table_attachments *table_attachments(const struct table *table,
                                                                uint32_t slot)
{
    static const struct table_attachments none;

    return table->destinations[slot].has_attachments ? &table->attachments[slot] : &none;
}

static inline const struct table_penalty *table_penalty(const struct table *table, uint32_t slot)
{
    static const struct table_penalty none;

    return table->destinations[slot].has_penalty ? &table->penalties[slot] : &none;
}

static inline bool table_has_key(const struct table *table, uint32_t slot,
                                 const struct link_key *key)
{
    const struct table_attachments *attachments = &table->attachments[slot];

    if (table->destinations[slot].mac != key->mac)
        return false;
    return likely(!table->destinations[slot].has_id)
               ? key->id_length == 0
               : span_equal((struct span){attachments->id, attachments->id_length},
                            link_key_id(key));
}

/* Whether the guess is right, and that destination has caught up with an open modem. */
static inline bool table_confirm(const struct table *table, const struct table_handle *handle,
                                 const struct link_key *key, uint32_t guess)
{
    return guess != TABLE_NO_SLOT && table->destinations[guess].modem == handle->mark &&
           table->destinations[guess].generation == handle->generation &&
           table_has_key(table, guess, key);
}

static inline struct link_metrics table_reported(const struct table *table, uint32_t slot)
{
    return (struct link_metrics){.core = table->destinations[slot].reported,
                                 .extra = table_extras(table, slot)->reported};
}

static inline struct link_metrics table_published(const struct table *table, uint32_t slot)
{
    return (struct link_metrics){.core = table->destinations[slot].published,
                                 .extra = table_extras(table, slot)->published};
}

static inline struct link_key table_key(const struct table *table, uint32_t slot)
{
    const struct table_attachments *attachments = table_attachments(table, slot);
    struct link_key key = {table->destinations[slot].mac,
                           table_modem_of(table, slot)->mac_length,
                           attachments->id_length,
                           {0}};

    memcpy(key.id, attachments->id, sizeof(key.id));
    return key;
}

/* Zero is that of no report. */
static inline void table_set_fingerprint(struct table *table, uint32_t slot, uint64_t fingerprint)
{
    table->destinations[slot].has_extras |= fingerprint != 0; /* its row is zero until then */
    if (table->destinations[slot].has_extras)
        table->extras[slot].fingerprint = fingerprint;
}

/* Notes that the feed now has what was reported. */
static inline void table_mark_published(struct table *table, uint32_t slot)
{
    struct table_destination *destination = &table->destinations[slot];

    sequence_write_begin(&destination->sequence);
    destination->published = destination->reported;
    destination->on_feed = true;
    destination->is_reshaped = false;
    if (destination->has_extras)
        table->extras[slot].published = table->extras[slot].reported;
    for_each_bit(field, destination->numbers)
        table_number(table, slot, field)->published = table_number(table, slot, field)->reported;
    sequence_write_end(&destination->sequence);
}

/* Notes that the feed has it no more. */
void table_mark_withdrawn(struct table *table, uint32_t slot);

/* For the writer, and for readers within the sequence count. */

/* The reported ones. */
void table_get_numbers(const struct table *table, uint32_t slot, struct link_numbers *numbers);
void table_get_modem_numbers(const struct table_modem *modem, struct link_numbers *numbers);

/* The metrics that the modem has set since `generation`. */
unsigned table_defaults_since(const struct table_defaults *defaults, uint32_t generation);

/* Copies those of `mask` onto `metrics`. */
void table_defaults_apply(const struct table_defaults *defaults, unsigned mask,
                          struct link_metrics *metrics);

/* The list of attributes of a modem or its destination: the numbers in order, then the others. */
struct span table_attributes(const struct table_modem *modem, const struct link_numbers *numbers,
                             struct span others, uint8_t buffer[static ATTRIBUTE_LIST_MAX]);
