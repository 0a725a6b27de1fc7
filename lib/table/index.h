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

#define INDEX_LINE_ENTRIES (CACHE_LINE / sizeof(struct index_entry))

/* The start of a cache line, so that 99 in 100 probes end in the one line that was prefetched. */
static inline uint32_t index_home(const struct index *index, uint32_t hash)
{
    return hash & index->mask & ~(INDEX_LINE_ENTRIES - 1);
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

/*
 * Like a first probe, but it searches the home line in vectors, with no branch to mispredict.
 * Where several entries there have this hash, it gives a number no higher than their slots.
 */
static inline uint32_t index_guess(const struct index *index, uint32_t hash)
{
    typedef uint32_t words __attribute__((vector_size(16), may_alias));
    uint32_t at = index_home(index, hash);
    const words *line = (const words *)&index->entries[at];
    words found = {0}; /* the slot's complement */

#pragma GCC unroll 2
    for (size_t i = 0; i < CACHE_LINE / sizeof(words); i += 2) {
        words hashes = __builtin_shufflevector(line[i], line[i + 1], 0, 2, 4, 6);
        words slots = __builtin_shufflevector(line[i], line[i + 1], 1, 3, 5, 7);

        found |= ~slots & (words)(hashes == hash);
    }
    found |= __builtin_shufflevector(found, found, 2, 3, 0, 1);
    found |= __builtin_shufflevector(found, found, 1, 0, 3, 2);
    return likely(~found[0] != TABLE_NO_SLOT) ? ~found[0] : index_probe(index, hash, &at);
}

bool index_init(struct index *index, struct arena *arena);
void index_free(struct index *index);

/* False when it has to grow and cannot. */
bool index_insert(struct index *index, struct arena *arena, uint32_t hash, uint32_t slot);

/* Later entries may move into the gap. */
void index_remove(struct index *index, uint32_t hash, uint32_t slot);
