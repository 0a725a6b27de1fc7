/*
 * Coarse timers for millions of slots, at a byte each: when to look at a slot again.
 *
 * A slot's byte holds the tick of its visit, modulo 255, and each tick the bytes are searched for
 * that value. Setting one is a single store that nothing waits for, where a timer wheel would
 * touch three scattered cache lines. The price is that a visit may come early (a tick far away
 * shares its byte with a near one) or be stale (nothing is ever cancelled), so the caller keeps the
 * real due tick with the slot, and checks it.
 */
#pragma once

#include "base/util.h"

#define DEADLINES_TICK_NS (UINT64_C(1) << 25) /* 34 ms */
#define DEADLINES_MARKS 255

struct deadlines {
    uint8_t *marks;                 /* for each slot; zero for no visit */
    uint32_t slot_end;              /* past the highest slot ever set */
    uint32_t cursor;                /* how far the search for `tick` has come */
    uint32_t tick;                  /* the next one to finish */
    bool used[DEADLINES_MARKS + 1]; /* by mark */
};

/* Ticks wrap after four years, so they are compared by their difference. */
static inline bool deadlines_is_due(uint32_t tick, uint64_t now_ns)
{
    return (int32_t)((uint32_t)(now_ns / DEADLINES_TICK_NS) - tick) >= 0;
}

/* The first tick after that time. */
static inline uint32_t deadlines_tick_after(uint64_t ns)
{
    return (uint32_t)(ns / DEADLINES_TICK_NS + 1);
}

static inline uint8_t deadlines_mark(uint32_t tick)
{
    return tick % DEADLINES_MARKS + 1;
}

/* Replaces the slot's visit. `tick` must not be due yet. */
static inline void deadlines_set(struct deadlines *deadlines, uint32_t slot, uint32_t tick)
{
    uint8_t mark = deadlines_mark(tick);

    deadlines->marks[slot] = mark;
    deadlines->used[mark] = true;
    if (unlikely(slot >= deadlines->slot_end))
        deadlines->slot_end = slot + 1;
}

bool deadlines_init(struct deadlines *deadlines, uint32_t slot_count, uint64_t now_ns);
void deadlines_free(struct deadlines *deadlines);

/* Takes up to `capacity` slots whose visit has come, in a bounded amount of searching. */
size_t deadlines_take(struct deadlines *deadlines, uint64_t now_ns, uint32_t *slots,
                      size_t capacity);

/* When deadlines_take next has work, which may be now; or NEVER. */
uint64_t deadlines_next_ns(const struct deadlines *deadlines, uint64_t now_ns);
