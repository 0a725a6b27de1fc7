/*
 * Counters that one thread writes and any thread reads.
 *
 * A library lists its counters once, as X(name, "help"), and expands that list with
 * COUNTER_FIELD into a struct and with COUNTER_INFO into the names that go with it.
 */
#pragma once

#include <stdint.h>

struct counter_info {
    const char *name;
    const char *help;
};

#define COUNTER_FIELD(name, help) uint64_t name;
#define COUNTER_INFO(name, help) {#name, help},

/* With a single writer this needs no locked instruction, only a store that cannot tear. */
static inline void counter_add(uint64_t *counter, uint64_t amount)
{
    __atomic_store_n(counter, *counter + amount, __ATOMIC_RELAXED);
}

static inline void counter_inc(uint64_t *counter)
{
    counter_add(counter, 1);
}

static inline uint64_t counter_read(const uint64_t *counter)
{
    return __atomic_load_n(counter, __ATOMIC_RELAXED);
}

/* For a gauge. */
static inline void counter_dec(uint64_t *counter)
{
    counter_add(counter, UINT64_MAX);
}
