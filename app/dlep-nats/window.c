#include "window.h"

#define QUEUE_TIME_NS (100 * NS_PER_MS) /* beyond half a round trip */

void window_reset(struct window *window, uint64_t round_trip_ns)
{
    window->first = window->next;
    window->bytes = 0;
    window->round_trip_ns = round_trip_ns;
    window->limit = WINDOW_FIRST;
}

uint64_t window_add(struct window *window, struct write write)
{
    window->writes[window->next % WINDOW_SLOTS] = write;
    window->bytes += write.bytes;
    return window->next++;
}

struct write window_take(struct window *window)
{
    struct write write = window->writes[window->first++ % WINDOW_SLOTS];

    window->bytes -= write.bytes;
    return write;
}

void window_learn(struct window *window, uint64_t took_ns, bool has_more)
{
    window->round_trip_ns = min_u64(window->round_trip_ns, took_ns);
    if (took_ns <= window->round_trip_ns * 3 / 2 + QUEUE_TIME_NS)
        window->limit += has_more && window->limit < WINDOW_MAX;
    else if (window->limit > WINDOW_MIN)
        window->limit--;
    else if (window_count(window) < WINDOW_MIN) /* so few are no queue: the path has changed */
        window->round_trip_ns += (took_ns - window->round_trip_ns) / WINDOW_MIN;
}
