/* Chains are doubly linked, because one MAC can be behind thousands of modems. */
#include "libdlepfeed/reader/index.h"

#include <sys/mman.h>
#include <unistd.h>

#define FIRST_BUCKETS 1024
#define GROWTH 4
#define REHASH_AHEAD 32

void *sparse_alloc(size_t count, size_t size)
{
    void *memory = mmap(NULL, count * size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (memory == MAP_FAILED)
        return NULL;
    /* The first pages stay small, for the sake of small views. */
    if (count * size > MIB)
        madvise((char *)memory + MIB, count * size - MIB, MADV_HUGEPAGE);
    return memory;
}

void sparse_free(void *memory, size_t count, size_t size)
{
    if (memory)
        munmap(memory, count * size);
}

void sparse_trim(void *memory, size_t first, size_t count, size_t size)
{
    const size_t start = first * size + -(first * size) % sysconf(_SC_PAGESIZE);

    if (start < count * size)
        madvise((char *)memory + start, count * size - start, MADV_DONTNEED);
}

void chain_add(struct nodes nodes, uint32_t *head, uint32_t id)
{
    struct node *node = node_at(nodes, id);

    node->previous = 0;
    node->next = *head;
    if (*head)
        node_at(nodes, *head)->previous = id;
    *head = id;
}

void chain_remove(struct nodes nodes, uint32_t *head, uint32_t id)
{
    const struct node *node = node_at(nodes, id);

    if (node->previous)
        node_at(nodes, node->previous)->next = node->next;
    else
        *head = node->next;
    if (node->next)
        node_at(nodes, node->next)->previous = node->previous;
}

bool index_init(struct index *index, struct nodes nodes)
{
    *index = (struct index){
        .nodes = nodes,
        .buckets = sparse_alloc(FIRST_BUCKETS, sizeof(uint32_t)),
        .mask = FIRST_BUCKETS - 1,
    };
    return index->buckets;
}

void index_free(struct index *index)
{
    sparse_free(index->buckets, (size_t)index->mask + 1, sizeof(uint32_t));
    *index = (struct index){0};
}

static void grow(struct index *index)
{
    uint32_t mask = index->mask * GROWTH + GROWTH - 1;
    uint32_t *buckets = sparse_alloc((size_t)mask + 1, sizeof(uint32_t));

    if (!buckets)
        return;
    for (size_t bucket = 0; bucket <= index->mask; bucket++) {
        index_prefetch(index, bucket + REHASH_AHEAD, true);
        for (uint32_t id = index->buckets[bucket], next; id; id = next) {
            const struct node *node = node_at(index->nodes, id);

            next = node->next;
            chain_add(index->nodes, &buckets[node->hash & mask], id);
        }
    }
    sparse_free(index->buckets, (size_t)index->mask + 1, sizeof(uint32_t));
    index->buckets = buckets;
    index->mask = mask;
}

void index_add(struct index *index, uint32_t id, uint32_t hash)
{
    if (index->count++ > index->mask / 2 && index->mask < UINT32_MAX)
        grow(index);
    node_at(index->nodes, id)->hash = hash;
    chain_add(index->nodes, &index->buckets[hash & index->mask], id);
}

void index_remove(struct index *index, uint32_t id)
{
    index->count--;
    chain_remove(index->nodes, &index->buckets[node_at(index->nodes, id)->hash & index->mask], id);
}

uint32_t index_next(const struct index *index, uint32_t hash, uint32_t id)
{
    id = id ? node_at(index->nodes, id)->next : index->buckets[hash & index->mask];
    while (id && node_at(index->nodes, id)->hash != hash)
        id = node_at(index->nodes, id)->next;
    return id;
}
