/*
 * A hashed timer wheel for one thread, with a tick of a millisecond. Setting and cancelling take
 * constant time. A timer never fires early, and at most a tick late.
 */
#pragma once

#include "base/list.h"

#define TIMER_TICK_NS NS_PER_MS
#define TIMER_SLOTS 8192

struct timer;
typedef void timer_fn(struct timer *timer, uint64_t now_ns);

struct timer {
    struct list node;
    uint64_t deadline_ns;
    timer_fn *fire;
};

struct timers {
    uint64_t tick;                       /* the last one that was run */
    uint64_t occupied[TIMER_SLOTS / 64]; /* a set bit's slot may have been emptied since */
    struct list passed;                  /* from the slots up to `tick`, and not looked at yet */
    struct list slots[TIMER_SLOTS];
};

void timers_init(struct timers *timers, uint64_t now_ns);

/* Fires what is due. A callback may set, cancel or free any timer, its own too. */
void timers_run(struct timers *timers, uint64_t now_ns);

/* The same in steps, each of which looks at one timer. False if none was left. */
bool timers_step(struct timers *timers, uint64_t now_ns);

/* When to call timers_run next, or NEVER. It may find nothing due then. */
uint64_t timers_next_ns(const struct timers *timers);

void timer_init(struct timer *timer, timer_fn *fire);

/* Moves a timer that is already set. A deadline of NEVER cancels. */
void timer_set(struct timers *timers, struct timer *timer, uint64_t deadline_ns);

static inline void timer_cancel(struct timer *timer)
{
    list_remove(&timer->node);
}

static inline bool timer_is_set(const struct timer *timer)
{
    return !list_empty(&timer->node);
}
