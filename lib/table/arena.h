/* A jemalloc arena of a table's own, on transparent huge pages, and freeing after an RCU grace. */
#pragma once

#include <urcu/urcu-qsbr.h>

#include "base/util.h"

struct arena;

struct arena *arena_open(void);

/* Waits for retired blocks, then releases all memory, freed or not. */
void arena_close(struct arena *arena);

/* Zeroed, or NULL. A power of two from CACHE_LINE up is aligned to a cache line. */
void *arena_alloc(struct arena *arena, size_t bytes);
void arena_free(void *block);

/* Frees a block, which begins with `head`, once no reader can hold it. */
void arena_retire(struct rcu_head *head);

/* Bytes that are allocated now. Any thread may ask. */
size_t arena_bytes(const struct arena *arena);

/* The same for the whole process, whose malloc is jemalloc's too. */
size_t arena_process_bytes(void);

/* Zeroed address space, on huge pages where possible, that costs memory only once touched. */
void *arena_reserve(size_t bytes);
void arena_unreserve(void *start, size_t bytes);
