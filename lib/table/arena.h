/* A jemalloc arena of a table's own, on transparent huge pages, and freeing after an RCU grace. */
#pragma once

#include <urcu/urcu-qsbr.h>

#include "base/util.h"

struct arena;

/* Begins a block that can be retired. */
struct arena_block {
    struct arena_block *next;
};

struct arena *arena_open(void);

/* Waits for retired blocks, then releases all memory, freed or not. */
void arena_close(struct arena *arena);

/*
 * These four are for the one thread that writes the table. A block is not cleared, and one whose
 * size is a power of two from CACHE_LINE up is aligned to a cache line.
 */
void *arena_alloc(struct arena *arena, size_t bytes);
void arena_free(void *block);

/* Frees a block, or NULL, once no reader can hold it. Its grace period starts at an arena_flush. */
void arena_retire(struct arena *arena, void *block);
void arena_flush(struct arena *arena);

/* Bytes that are allocated now. Any thread may ask. */
size_t arena_bytes(const struct arena *arena);

/* The same for the whole process, whose malloc is jemalloc's too. */
size_t arena_process_bytes(void);

/* Zeroed address space, on huge pages where possible, that costs memory only once touched. */
void *arena_reserve(size_t bytes);
void arena_unreserve(void *start, size_t bytes);
