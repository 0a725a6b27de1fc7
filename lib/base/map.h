/* An intrusive, chained hash map for one thread, off the update path. The caller compares keys. */
#pragma once

#include "base/util.h"

struct map_node {
    struct map_node *next;
    uint64_t hash;
};

/* All zero is an empty map. */
struct map {
    struct map_node **buckets;
    size_t bucket_count; /* zero or a power of two */
    size_t count;
};

/* False only when there is no memory for the first buckets. */
bool map_insert(struct map *map, struct map_node *node, uint64_t hash);
void map_remove(struct map *map, struct map_node *node);

/* The next node with this hash; `after` is NULL for the first. */
struct map_node *map_match(const struct map *map, uint64_t hash, const struct map_node *after);

/* The next node in any order; `after` is NULL for the first. */
struct map_node *map_next(const struct map *map, const struct map_node *after);

/* Frees the buckets. The nodes are the caller's. */
void map_free(struct map *map);

#define map_for_each_match(node, map, hash)                        \
    for (struct map_node *node = map_match(map, hash, NULL); node; \
         node = map_match(map, hash, node))

/* The body may remove and free `node`, and may insert nothing. */
#define map_for_each(node, map)                                     \
    for (struct map_node *node = map_next(map, NULL), *node##_next; \
         node && (node##_next = map_next(map, node), true); node = node##_next)
