#include "base/timer.h"

#include <string.h>

#define WORD_BITS 64

void timers_init(struct timers *timers, uint64_t now_ns)
{
    timers->tick = now_ns / TIMER_TICK_NS;
    memset(timers->occupied, 0, sizeof(timers->occupied));
    list_init(&timers->passed);
    for (size_t i = 0; i < TIMER_SLOTS; i++)
        list_init(&timers->slots[i]);
}

void timer_init(struct timer *timer, timer_fn *fire)
{
    *timer = (struct timer){.fire = fire};
    list_init(&timer->node);
}

void timer_set(struct timers *timers, struct timer *timer, uint64_t deadline_ns)
{
    timer_cancel(timer);
    timer->deadline_ns = deadline_ns;
    if (deadline_ns == NEVER)
        return;

    uint64_t tick = deadline_ns / TIMER_TICK_NS + (deadline_ns % TIMER_TICK_NS != 0);
    size_t slot = max_u64(tick, timers->tick + 1) % TIMER_SLOTS;

    list_append(&timers->slots[slot], &timer->node);
    timers->occupied[slot / WORD_BITS] |= UINT64_C(1) << slot % WORD_BITS;
}

/* The first tick from `tick` to `last` whose slot may hold timers, or NEVER. */
static uint64_t next_occupied(const struct timers *timers, uint64_t tick, uint64_t last)
{
    for (; tick <= last; tick += WORD_BITS - tick % WORD_BITS) {
        uint64_t word = timers->occupied[tick % TIMER_SLOTS / WORD_BITS] >> tick % WORD_BITS;

        if (word) {
            tick += __builtin_ctzll(word);
            return tick <= last ? tick : NEVER;
        }
    }
    return NEVER;
}

uint64_t timers_next_ns(const struct timers *timers)
{
    if (!list_empty(&timers->passed))
        return timers->tick * TIMER_TICK_NS;

    uint64_t tick = next_occupied(timers, timers->tick + 1, timers->tick + TIMER_SLOTS);

    return tick == NEVER ? NEVER : tick * TIMER_TICK_NS;
}

static void advance(struct timers *timers, uint64_t now_tick)
{
    uint64_t tick = timers->tick, last = min_u64(now_tick, tick + TIMER_SLOTS);

    while ((tick = next_occupied(timers, tick + 1, last)) != NEVER) {
        size_t slot = tick % TIMER_SLOTS;

        list_splice(&timers->passed, &timers->slots[slot]);
        timers->occupied[slot / WORD_BITS] &= ~(UINT64_C(1) << slot % WORD_BITS);
    }
    timers->tick = now_tick;
}

bool timers_step(struct timers *timers, uint64_t now_ns)
{
    if (now_ns / TIMER_TICK_NS > timers->tick)
        advance(timers, now_ns / TIMER_TICK_NS);
    if (list_empty(&timers->passed))
        return false;

    struct timer *timer = container_of(list_pop(&timers->passed), struct timer, node);

    if (timer->deadline_ns <= now_ns)
        timer->fire(timer, now_ns);
    else /* due in a later turn of the wheel */
        timer_set(timers, timer, timer->deadline_ns);
    return true;
}

void timers_run(struct timers *timers, uint64_t now_ns)
{
    while (timers_step(timers, now_ns))
        continue;
}
