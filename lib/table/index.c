#include "table/index.h"

#include <string.h>

static void place(struct index *index, struct index_entry entry)
{
    uint32_t at = index_home(index, entry.hash);

    while (index->entries[at].hash)
        at = (at + 1) & index->mask;
    index->entries[at] = entry;
}

static bool resize(struct index *index, struct arena *arena, size_t size)
{
    struct index old = *index;
    struct index_entry *entries = arena_alloc(arena, size * sizeof(*entries));

    if (!entries)
        return false;
    index->entries = memset(entries, 0, size * sizeof(*entries));
    index->mask = size - 1;
    for (size_t i = 0; old.entries && i <= old.mask; i++)
        if (old.entries[i].hash)
            place(index, old.entries[i]);
    index_free(&old);
    return true;
}

bool index_init(struct index *index, struct arena *arena)
{
    *index = (struct index){0};
    return resize(index, arena, INDEX_LINE_ENTRIES);
}

void index_free(struct index *index)
{
    arena_free(index->entries);
    index->entries = NULL;
}

bool index_insert(struct index *index, struct arena *arena, uint32_t hash, uint32_t slot)
{
    size_t size = (size_t)index->mask + 1;

    if (index->count == size / 2 && !resize(index, arena, size * 2))
        return false;
    place(index, (struct index_entry){hash, slot});
    index->count++;
    return true;
}

void index_remove(struct index *index, uint32_t hash, uint32_t slot)
{
    struct index_entry *entries = index->entries;
    uint32_t mask = index->mask, gap = index_home(index, hash);

    while (entries[gap].slot != slot)
        gap = (gap + 1) & mask;
    /* No tombstones: pull back each later entry of the run whose probe would cross the gap. */
    for (uint32_t at = (gap + 1) & mask; entries[at].hash; at = (at + 1) & mask) {
        if (((at - index_home(index, entries[at].hash)) & mask) >= ((at - gap) & mask)) {
            entries[gap] = entries[at];
            gap = at;
        }
    }
    entries[gap] = (struct index_entry){0};
    index->count--;
}
