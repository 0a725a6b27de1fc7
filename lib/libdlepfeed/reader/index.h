/* Lists and hash indexes of array elements, linked by 32-bit ids. Zero is no element. */
#pragma once

#include "base/util.h"

/* For functions that only prefetch: GCC sees no effect in a call to one, and drops it. */
#define ALWAYS_INLINE inline __attribute__((always_inline))

/* An array of zeroes that takes memory only where it is written. NULL, with errno, on failure. */
void *sparse_alloc(size_t count, size_t size);
void sparse_free(void *memory, size_t count, size_t size);

/* Gives back the memory of the elements from `first` on, which are then zero or as they were. */
void sparse_trim(void *memory, size_t first, size_t count, size_t size);

struct node {
    uint32_t previous, next;
    uint32_t hash;
};

/* Where the nodes are: one in each element of an array. */
struct nodes {
    struct node *first;
    size_t stride;
};

static inline struct node *node_at(struct nodes nodes, uint32_t id)
{
    return (struct node *)((char *)nodes.first + id * nodes.stride);
}

void chain_add(struct nodes nodes, uint32_t *head, uint32_t id);
void chain_remove(struct nodes nodes, uint32_t *head, uint32_t id);

struct index {
    struct nodes nodes;
    uint32_t *buckets;
    uint32_t mask;
    uint32_t count;
};

bool index_init(struct index *index, struct nodes nodes);
void index_free(struct index *index);

/* Never fails: without the memory to grow, chains get longer. */
void index_add(struct index *index, uint32_t id, uint32_t hash);
void index_remove(struct index *index, uint32_t id);

/* The next element with that hash, or with an `id` of zero the first. */
uint32_t index_next(const struct index *index, uint32_t hash, uint32_t id);

/* Starts to load the bucket of that hash or, once that has arrived, its first element. */
static ALWAYS_INLINE void index_prefetch(const struct index *index, uint32_t hash, bool element)
{
    const uint32_t *bucket = &index->buckets[hash & index->mask];

    if (element)
        __builtin_prefetch(node_at(index->nodes, *bucket), 1);
    else
        __builtin_prefetch(bucket, 1);
}
