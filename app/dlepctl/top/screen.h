/* Draws `top` with ncurses. */
#pragma once

#include "base/error.h"
#include "top/trend.h"

/* The figures above the table. Rates are a second, over the last interval. */
struct summary {
    const char *name;
    const char *trouble; /* why the figures may be stale, or NULL */
    uint64_t modems, links;
    uint64_t ups, updates, downs;
    uint64_t messages_in;
    bool has_messages_in;
};

struct screen {
    void *terminal;
    size_t first_row;
    bool by_name;
};

bool screen_open(struct screen *screen, struct error *error);
void screen_close(struct screen *screen);

/* Acts on the keys that are waiting. Returns how many there were, or -1 to quit. */
int screen_take_keys(struct screen *screen);

void screen_draw(struct screen *screen, const struct summary *summary, struct trends *trends);
