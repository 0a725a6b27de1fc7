#include "damp/agenda.h"

#include <stdlib.h>
#include <string.h>

#define SEARCH_BYTES (64 * KIB) /* a call: a few microseconds */

bool agenda_init(struct agenda *agenda, uint32_t slot_count, uint64_t now_ns)
{
    *agenda = (struct agenda){.marks = calloc(slot_count, 1), .tick = agenda_tick_after(now_ns)};
    return agenda->marks;
}

void agenda_free(struct agenda *agenda)
{
    free(agenda->marks);
}

/* Moves on to a due tick that has marks. */
static bool begin_search(struct agenda *agenda, uint64_t now_ns)
{
    uint32_t end = agenda_tick_after(now_ns);

    if (end - agenda->tick > AGENDA_MARKS) /* after a long sleep, one turn visits everything */
        agenda->tick = end - AGENDA_MARKS;
    for (; agenda->tick != end; agenda->tick++) {
        if (agenda->used[agenda_mark(agenda->tick)]) {
            agenda->used[agenda_mark(agenda->tick)] = false;
            return true;
        }
    }
    return false;
}

size_t agenda_take(struct agenda *agenda, uint64_t now_ns, uint32_t *slots, size_t capacity)
{
    if (!agenda_is_due(agenda->tick, now_ns))
        return 0;
    if (agenda->cursor == 0 && !begin_search(agenda, now_ns))
        return 0;

    uint32_t end = min_u64(agenda->slot_end, agenda->cursor + SEARCH_BYTES);
    size_t count = 0;

    while (count < capacity && agenda->cursor < end) {
        uint8_t *found =
            memchr(agenda->marks + agenda->cursor, agenda_mark(agenda->tick), end - agenda->cursor);

        agenda->cursor = found ? found - agenda->marks + 1 : end;
        if (found) {
            *found = 0;
            slots[count++] = agenda->cursor - 1;
        }
    }
    if (agenda->cursor == agenda->slot_end) {
        agenda->cursor = 0;
        agenda->tick++;
    }
    return count;
}

uint64_t agenda_next_ns(const struct agenda *agenda, uint64_t now_ns)
{
    if (agenda->cursor > 0)
        return now_ns;
    for (uint32_t tick = agenda->tick; tick != agenda->tick + AGENDA_MARKS; tick++) {
        if (!agenda->used[agenda_mark(tick)])
            continue;
        if (agenda_is_due(tick, now_ns))
            return now_ns;

        uint64_t now_tick = now_ns / AGENDA_TICK_NS;

        return (now_tick + (tick - (uint32_t)now_tick)) * AGENDA_TICK_NS;
    }
    return NEVER;
}
