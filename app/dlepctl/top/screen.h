/* Draws `top` with ncurses. */
#pragma once

#include "base/error.h"
#include "top/trend.h"

/* The figures above the table. Rates are a second, over the last interval. */
struct summary {
    const char *name;
    const char *trouble; /* why the figures may be stale, or NULL */
    uint64_t modems, links;
    uint64_t missing, suppressed; /* zero if the control socket does not tell */
    uint64_t ups, updates, downs;
    uint64_t messages_in;
    bool has_messages_in;
};

struct screen {
    void *terminal;
    size_t first_row, chosen_row;
    bool by_name;
    char search[40];
    bool is_typing; /* into `search` */

    /* What was drawn at `chosen_row`, if that is a modem. */
    bool has_modem;
    struct scope modem;
    bool is_inside; /* it shows the links of the modem that was chosen */
};

bool screen_open(struct screen *screen, struct error *error);
void screen_close(struct screen *screen);

/* The rows of the table that fit. */
size_t screen_page_rows(void);

/* Acts on a key, if one is waiting. Returns 1 if so, or -1 to quit. */
int screen_take_keys(struct screen *screen);

void screen_draw(struct screen *screen, const struct summary *summary, struct trends *trends);
