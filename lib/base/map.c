#include "base/map.h"

#include <stdlib.h>

#define FIRST_BUCKET_COUNT 8
#define PREFETCH_BUCKETS 32

static struct map_node **bucket_of(const struct map *map, uint64_t hash)
{
    return &map->buckets[hash & (map->bucket_count - 1)];
}

static void link_node(struct map *map, struct map_node *node)
{
    struct map_node **bucket = bucket_of(map, node->hash);

    node->next = *bucket;
    *bucket = node;
}

/* Without memory the map keeps its buckets, and its chains grow longer. */
static void grow(struct map *map)
{
    struct map old = *map;
    size_t bucket_count = old.bucket_count ? old.bucket_count * 2 : FIRST_BUCKET_COUNT;
    struct map_node **buckets = calloc(bucket_count, sizeof(*buckets));

    if (!buckets)
        return;
    map->buckets = buckets;
    map->bucket_count = bucket_count;
    /* The nodes lie all over the heap, and a worker's turn waits for this. */
    for (size_t i = 0; i < old.bucket_count; i++) {
        const size_t mask = old.bucket_count - 1;
        const struct map_node *soon = old.buckets[(i + PREFETCH_BUCKETS / 2) & mask];

        __builtin_prefetch(old.buckets[(i + PREFETCH_BUCKETS) & mask]);
        __builtin_prefetch(soon ? soon->next : NULL);
        for (struct map_node *node = old.buckets[i], *next; node; node = next) {
            next = node->next;
            link_node(map, node);
        }
    }
    free(old.buckets);
}

bool map_insert(struct map *map, struct map_node *node, uint64_t hash)
{
    if (map->count >= map->bucket_count)
        grow(map);
    if (!map->buckets)
        return false;
    node->hash = hash;
    link_node(map, node);
    map->count++;
    return true;
}

void map_remove(struct map *map, struct map_node *node)
{
    struct map_node **at = bucket_of(map, node->hash);

    while (*at != node)
        at = &(*at)->next;
    *at = node->next;
    map->count--;
}

struct map_node *map_match(const struct map *map, uint64_t hash, const struct map_node *after)
{
    if (!map->buckets)
        return NULL;

    struct map_node *node = after ? after->next : *bucket_of(map, hash);

    while (node && node->hash != hash)
        node = node->next;
    return node;
}

struct map_node *map_next(const struct map *map, const struct map_node *after)
{
    if (after && after->next)
        return after->next;

    size_t i = after ? (after->hash & (map->bucket_count - 1)) + 1 : 0;

    for (; i < map->bucket_count; i++)
        if (map->buckets[i])
            return map->buckets[i];
    return NULL;
}

void map_free(struct map *map)
{
    free(map->buckets);
    *map = (struct map){0};
}
