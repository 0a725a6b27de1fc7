/*
 * Finds a connection's number from its hash: open addressing with linear probing, at most a quarter
 * full. A slot holds the hash, so a look-up touches no connection but the one that it finds.
 */
#pragma once

#include "base/util.h"

struct flow_slot {
    uint32_t hash; /* zero when the slot is empty */
    uint32_t index;
};

struct flows {
    struct flow_slot *slots;
    uint32_t mask;
};

/* What the functions below take as `hash`: never zero. */
static inline uint32_t flows_hash(uint64_t hash)
{
    return (uint32_t)hash | UINT32_C(1) << 31;
}

bool flows_init(struct flows *flows, uint32_t capacity);
void flows_free(struct flows *flows);
void flows_insert(struct flows *flows, uint32_t hash, uint32_t index);
void flows_remove(struct flows *flows, uint32_t hash, uint32_t index);

/* Inlined by force: GCC deletes a call to a function that does nothing but prefetch. */
static inline __attribute__((always_inline)) void flows_prefetch(const struct flows *flows,
                                                                 uint32_t hash)
{
    __builtin_prefetch(&flows->slots[hash & flows->mask]);
}

/* The next slot with this hash, or NULL; `after` is NULL for the first. */
static inline const struct flow_slot *flows_match(const struct flows *flows, uint32_t hash,
                                                  const struct flow_slot *after)
{
    for (uint32_t at = after ? after - flows->slots + 1 : hash;; at++) {
        const struct flow_slot *slot = &flows->slots[at & flows->mask];

        if (likely(slot->hash == hash))
            return slot;
        if (slot->hash == 0)
            return NULL;
    }
}
