/* Lists and hash indexes of array elements, linked by 32-bit ids. Zero is no element. */
#pragma once

#include "base/util.h"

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
