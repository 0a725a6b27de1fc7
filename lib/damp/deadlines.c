#include "damp/deadlines.h"

#include <stdlib.h>
#include <string.h>

#define SEARCH_BYTES (64 * KIB) /* a call: a few microseconds */

bool deadlines_init(struct deadlines *deadlines, uint32_t slot_count, uint64_t now_ns)
{
    *deadlines =
        (struct deadlines){.marks = calloc(slot_count, 1), .tick = deadlines_tick_after(now_ns)};
    return deadlines->marks;
}

void deadlines_free(struct deadlines *deadlines)
{
    free(deadlines->marks);
}

/* Moves on to a due tick that has marks. */
static bool begin_search(struct deadlines *deadlines, uint64_t now_ns)
{
    uint32_t end = deadlines_tick_after(now_ns);

    if (end - deadlines->tick >
        DEADLINES_MARKS) /* after a long sleep, one turn visits everything */
        deadlines->tick = end - DEADLINES_MARKS;
    for (; deadlines->tick != end; deadlines->tick++) {
        if (deadlines->used[deadlines_mark(deadlines->tick)]) {
            deadlines->used[deadlines_mark(deadlines->tick)] = false;
            return true;
        }
    }
    return false;
}

size_t deadlines_take(struct deadlines *deadlines, uint64_t now_ns, uint32_t *slots,
                      size_t capacity)
{
    if (!deadlines_is_due(deadlines->tick, now_ns))
        return 0;
    if (deadlines->cursor == 0 && !begin_search(deadlines, now_ns))
        return 0;

    uint32_t end = min_u64(deadlines->slot_end, deadlines->cursor + SEARCH_BYTES);
    size_t count = 0;

    while (count < capacity && deadlines->cursor < end) {
        uint8_t *found = memchr(deadlines->marks + deadlines->cursor,
                                deadlines_mark(deadlines->tick), end - deadlines->cursor);

        deadlines->cursor = found ? found - deadlines->marks + 1 : end;
        if (found) {
            *found = 0;
            slots[count++] = deadlines->cursor - 1;
        }
    }
    if (deadlines->cursor == deadlines->slot_end) {
        deadlines->cursor = 0;
        deadlines->tick++;
    }
    return count;
}

uint64_t deadlines_next_ns(const struct deadlines *deadlines, uint64_t now_ns)
{
    if (deadlines->cursor > 0)
        return now_ns;
    for (uint32_t tick = deadlines->tick; tick != deadlines->tick + DEADLINES_MARKS; tick++) {
        if (!deadlines->used[deadlines_mark(tick)])
            continue;
        if (deadlines_is_due(tick, now_ns))
            return now_ns;

        uint64_t now_tick = now_ns / DEADLINES_TICK_NS;

        return (now_tick + (tick - (uint32_t)now_tick)) * DEADLINES_TICK_NS;
    }
    return NEVER;
}
