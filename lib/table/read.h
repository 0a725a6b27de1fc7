/*
 * Reading a table from another thread, which must be a registered, online RCU thread. Each row is
 * whole. What it points to stays valid until the reader's next quiescent state; slot numbers can be
 * kept across one, so a long listing need not hold up reclamation.
 */
#pragma once

#include "table/table.h"

struct table_modem_row {
    const struct table_modem *modem; /* for its identity and peer type */
    struct link_metrics metrics;
    const struct table_addresses *addresses; /* or NULL */
    struct span attachments[LINK_ATTACHMENTS];
    uint32_t destination_count;
    struct link_numbers numbers; /* see table_attributes */
};

struct table_row {
    const struct table_modem *modem;
    struct link_key key;
    struct link_metrics reported;
    struct link_metrics published;
    bool on_feed;
    struct table_penalty penalty;
    const struct table_addresses *addresses; /* or NULL */
    struct span attachments[LINK_ATTACHMENTS];
    struct link_numbers numbers;
};

/* Every destination's slot is below this. */
uint32_t table_read_end(const struct table *table);

/* Both are false for a free slot, and for a modem that is closed. */
bool table_read_modem(const struct table *table, uint32_t slot, struct table_modem_row *row);
bool table_read(const struct table *table, uint32_t slot, struct table_row *row);
