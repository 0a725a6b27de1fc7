/* A sequence count: one writer changes data in place, and readers retry a copy that it crossed. */
#pragma once

#include <sched.h>

#include "base/speculate.h"
#include "base/util.h"

/* Odd while a write is under way. The fence keeps the data's stores behind this one. */
static inline void sequence_write_begin(uint32_t *sequence)
{
    __atomic_store_n(sequence, *sequence + 1, __ATOMIC_RELAXED);
    __atomic_thread_fence(__ATOMIC_RELEASE);
}

static inline void sequence_write_end(uint32_t *sequence)
{
    __atomic_store_n(sequence, *sequence + 1, __ATOMIC_RELEASE);
}

static inline uint32_t sequence_read_begin(const uint32_t *sequence)
{
    uint32_t begun;

    /* A write takes nanoseconds, unless the writer lost its CPU, perhaps to this very thread. */
    while ((begun = __atomic_load_n(sequence, __ATOMIC_ACQUIRE)) % 2 == 1)
        sched_yield();
    speculate_begin();
    return begun;
}

/* The fence keeps the data's loads ahead of this one. */
static inline bool sequence_has_changed(const uint32_t *sequence, uint32_t begun)
{
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return __atomic_load_n(sequence, __ATOMIC_RELAXED) != begun;
}

/* Ends what sequence_read_begin began. */
static inline bool sequence_read_retry(const uint32_t *sequence, uint32_t begun)
{
    speculate_end();
    return sequence_has_changed(sequence, begun);
}
