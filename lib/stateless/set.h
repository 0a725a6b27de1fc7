/* A protocol set: entries by their address and peer, each until its time. */
#pragma once

#include "base/map.h"
#include "base/rand.h"
#include "base/timer.h"
#include "stateless/stateless.h"

/* What the sets of one router, or of a fleet of radios, share. It outlives them. */
struct stateless_host {
    const struct stateless_codes *codes;
    struct stateless_counters *counters;
    struct timers *timers;
    struct hash_key key;
    struct rand rand; /* peers can observe the jitter, so its seed must not reveal the key */
};

struct stateless_set;

struct stateless_tuple {
    struct stateless_entry entry; /* its values are the tuple's own */
    struct stateless_set *set;
    struct map_node by_key;
    struct list node;
    struct list due; /* an advertiser's */
    struct timer expiry;
    void *payer; /* the owner's */
};

/* The tuple's time is up. The handler must remove it, and may free the set. */
typedef void stateless_expired_fn(struct stateless_tuple *tuple, uint64_t now_ns);

struct stateless_set {
    struct stateless_host *host;
    stateless_expired_fn *expired;
    struct map by_key;
    struct list tuples; /* the oldest first */
};

void stateless_set_init(struct stateless_set *set, struct stateless_host *host,
                        stateless_expired_fn *expired);

/* Frees its tuples without events. It can be used again. */
void stateless_set_clear(struct stateless_set *set);

struct stateless_tuple *stateless_set_find(const struct stateless_set *set, uint64_t address,
                                           uint64_t peer);

/* Adds or replaces, until a time that may be NEVER. NULL without memory, and nothing has changed.
 */
struct stateless_tuple *stateless_set_put(struct stateless_set *set,
                                          const struct stateless_entry *entry, uint64_t until_ns);
void stateless_set_remove(struct stateless_tuple *tuple);

/* Whether putting that entry would change no more than the tuple's time. It takes a NULL tuple. */
static inline bool stateless_tuple_says(const struct stateless_tuple *tuple,
                                        const struct stateless_entry *entry)
{
    return tuple && tuple->entry.up == entry->up && span_equal(tuple->entry.values, entry->values);
}

static inline size_t stateless_set_count(const struct stateless_set *set)
{
    return set->by_key.count;
}

static inline struct stateless_tuple *stateless_tuple_of(struct list *node)
{
    return container_of(node, struct stateless_tuple, node);
}

/* The oldest, or NULL. */
static inline struct stateless_tuple *stateless_set_first(const struct stateless_set *set)
{
    return list_empty(&set->tuples) ? NULL : stateless_tuple_of(set->tuples.next);
}
