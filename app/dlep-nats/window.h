/*
 * The writes that await their answers, by number, and how many there may be. That limit grows until
 * writes queue on the way, so a long path is kept full and a slow one holds no stale values.
 */
#pragma once

#include "mirror.h"

#define WINDOW_MIN 16
#define WINDOW_FIRST 256
#define WINDOW_MAX 16384
#define WINDOW_MAX_BYTES (8 * MIB)
#define WINDOW_SLOTS (2 * (size_t)WINDOW_MAX) /* the status is written whatever the limit */

struct write {
    struct entry *entry; /* NULL for the status */
    uint64_t since_ns;   /* no change in this write or a later one has waited longer */
    uint64_t sent_ns;
    uint32_t bytes;
    bool deletes, refused;
};

struct window {
    uint64_t first, next; /* the numbers of the oldest write, and of the one to come */
    uint64_t bytes;
    uint64_t round_trip_ns; /* of a write that did not queue */
    uint32_t limit;
    struct write writes[WINDOW_SLOTS];
};

/* Forgets the writes, whose numbers are not used again, and all that it knew of the path. */
void window_reset(struct window *window, uint64_t round_trip_ns);

static inline uint64_t window_count(const struct window *window)
{
    return window->next - window->first;
}

static inline bool window_has_room(const struct window *window)
{
    return window_count(window) < window->limit && window->bytes < WINDOW_MAX_BYTES;
}

/* NULL unless that write is in the window. */
static inline struct write *window_find(struct window *window, uint64_t number)
{
    return number >= window->first && number < window->next ? &window->writes[number % WINDOW_SLOTS]
                                                            : NULL;
}

/* Returns its number. There must be a free slot. */
uint64_t window_add(struct window *window, struct write write);

/* Takes the oldest out. */
struct write window_take(struct window *window);

/* Adjusts the limit to how long a write took. `has_more` if keys wait for room. */
void window_learn(struct window *window, uint64_t took_ns, bool has_more);
