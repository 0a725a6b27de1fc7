/*
 * One modem's map from the hash of a MAC to a destination's slot: linear probing, at most half
 * full. Only the writer uses it. With an index for each modem, colliding keys and growth cost only
 * the modem that causes them.
 */
#pragma once

#include "table/arena.h"

#define TABLE_NO_SLOT UINT32_MAX

struct index_entry {
    uint32_t hash; /* odd, so that zero marks a free entry */
    uint32_t slot;
};

struct index {
    struct index_entry *entries;
    uint32_t mask;
    uint32_t count;
};

static inline uint32_t index_home(const struct index *index, uint32_t hash)
{
    return hash >> 1 & index->mask;
}

/* The slot of the first entry with this hash from *at on, and *at past it; or TABLE_NO_SLOT. */
static inline uint32_t index_probe(const struct index *index, uint32_t hash, uint32_t *at)
{
    for (;;) {
        struct index_entry entry = index->entries[(*at)++ & index->mask];

        if (likely(entry.hash == hash))
            return entry.slot;
        if (entry.hash == 0)
            return TABLE_NO_SLOT;
    }
}

bool index_init(struct index *index, struct arena *arena);
void index_free(struct index *index);

/* False when it has to grow and cannot. */
bool index_insert(struct index *index, struct arena *arena, uint32_t hash, uint32_t slot);

/* Later entries may move into the gap. */
void index_remove(struct index *index, uint32_t hash, uint32_t slot);
