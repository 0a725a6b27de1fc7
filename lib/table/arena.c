#include "table/arena.h"

#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#define HUGE_PAGE_BYTES (2 * MIB)

struct arena {
    extent_hooks_t hooks; /* jemalloc's own, but for `alloc` */
    extent_hooks_t *defaults;
    unsigned index;
    unsigned cache; /* its own: the thread's would mix arenas, and without one each call locks */
    /* Blocks wait for their grace period together, so that none needs an rcu_head of its own. */
    struct arena_block *retired;
    struct arena_block *in_grace; /* liburcu's thread frees these, and then stores NULL */
    struct rcu_head rcu;
};

/* Look-ups land anywhere in the indexes, so on small pages each would miss the TLB too. */
static void *alloc_extent(extent_hooks_t *hooks, void *wanted, size_t bytes, size_t alignment,
                          bool *zero, bool *commit, unsigned index)
{
    extent_hooks_t *defaults = container_of(hooks, struct arena, hooks)->defaults;
    void *extent = defaults->alloc(defaults, wanted, bytes, alignment, zero, commit, index);

    if (extent)
        madvise(extent, bytes, MADV_HUGEPAGE);
    return extent;
}

static int control(const char *format, unsigned index, void *value, size_t size, void *new_value)
{
    char name[64];

    snprintf(name, sizeof(name), format, index);
    return mallctl(name, value, value ? &size : NULL, new_value, new_value ? size : 0);
}

struct arena *arena_open(void)
{
    struct arena *arena = calloc(1, sizeof(*arena));
    size_t size = sizeof(arena->index);

    if (!arena)
        return NULL;

    extent_hooks_t *hooks = &arena->hooks;

    if (control("arena.%u.extent_hooks", 0, &arena->defaults, sizeof(hooks), NULL) == 0) {
        arena->hooks = *arena->defaults;
        arena->hooks.alloc = alloc_extent;
        if (mallctl("tcache.create", &arena->cache, &size, NULL, 0) == 0) {
            if (mallctl("arenas.create", &arena->index, &size, &hooks, sizeof(hooks)) == 0)
                return arena;
            mallctl("tcache.destroy", NULL, NULL, &arena->cache, size);
        }
    }
    free(arena);
    return NULL;
}

static void free_blocks(struct arena_block *block)
{
    for (struct arena_block *next; block; block = next) {
        next = block->next;
        arena_free(block);
    }
}

void arena_close(struct arena *arena)
{
    if (!arena)
        return;
    urcu_qsbr_barrier();
    free_blocks(arena->retired);
    mallctl("tcache.destroy", NULL, NULL, &arena->cache, sizeof(arena->cache));
    control("arena.%u.destroy", arena->index, NULL, 0, NULL);
    free(arena);
}

void *arena_alloc(struct arena *arena, size_t bytes)
{
    return mallocx(bytes, MALLOCX_ARENA(arena->index) | MALLOCX_TCACHE(arena->cache));
}

void arena_free(void *block)
{
    if (block)
        dallocx(block, MALLOCX_TCACHE_NONE);
}

static void end_grace(struct rcu_head *head)
{
    struct arena *arena = container_of(head, struct arena, rcu);

    free_blocks(arena->in_grace);
    __atomic_store_n(&arena->in_grace, NULL, __ATOMIC_RELEASE); /* `rcu` is free again too */
}

/* A table that shrinks gives back what its cache holds too. */
void arena_flush(struct arena *arena)
{
    if (!arena->retired || __atomic_load_n(&arena->in_grace, __ATOMIC_ACQUIRE))
        return;
    mallctl("tcache.flush", NULL, NULL, &arena->cache, sizeof(arena->cache));
    arena->in_grace = arena->retired;
    arena->retired = NULL;
    urcu_qsbr_call_rcu(&arena->rcu, end_grace);
}

void arena_retire(struct arena *arena, void *block)
{
    if (block) {
        ((struct arena_block *)block)->next = arena->retired;
        arena->retired = block;
    }
}

static void refresh_statistics(void)
{
    uint64_t epoch = 1;

    mallctl("epoch", NULL, NULL, &epoch, sizeof(epoch));
}

size_t arena_bytes(const struct arena *arena)
{
    size_t small = 0, large = 0;

    refresh_statistics();
    control("stats.arenas.%u.small.allocated", arena->index, &small, sizeof(small), NULL);
    control("stats.arenas.%u.large.allocated", arena->index, &large, sizeof(large), NULL);
    return small + large;
}

size_t arena_process_bytes(void)
{
    size_t bytes = 0;

    refresh_statistics();
    mallctl("stats.allocated", &bytes, &(size_t){sizeof(bytes)}, NULL, 0);
    return bytes;
}

/* Linux aligns a mapping whose size is a multiple of the huge page. */
static size_t whole_huge_pages(size_t bytes)
{
    return (bytes + HUGE_PAGE_BYTES - 1) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
}

void *arena_reserve(size_t bytes)
{
    void *start = mmap(NULL, whole_huge_pages(bytes), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (start == MAP_FAILED)
        return NULL;
    madvise(start, whole_huge_pages(bytes), MADV_HUGEPAGE);
    return start;
}

void arena_unreserve(void *start, size_t bytes)
{
    if (start)
        munmap(start, whole_huge_pages(bytes));
}
