#include "table/read.h"

uint32_t table_read_end(const struct table *table)
{
    return __atomic_load_n(&table->destination_slots.end, __ATOMIC_RELAXED);
}

static bool is_open(const struct table_modem *modem)
{
    return modem && !__atomic_load_n(&modem->closed, __ATOMIC_RELAXED);
}

static struct table_defaults read_defaults(const struct table_modem *modem)
{
    struct table_defaults defaults;
    uint32_t begun;

    do {
        begun = sequence_read_begin(&modem->sequence);
        defaults = modem->defaults;
    } while (sequence_read_retry(&modem->sequence, begun));
    return defaults;
}

bool table_read_modem(const struct table *table, uint32_t slot, struct table_modem_row *row)
{
    const struct table_modem *modem = rcu_dereference(table->modems[slot]);

    if (!is_open(modem))
        return false;
    *row = (struct table_modem_row){
        .modem = modem,
        .metrics = read_defaults(modem).metrics,
        .addresses = rcu_dereference(modem->addresses),
        .destination_count = __atomic_load_n(&modem->destination_count, __ATOMIC_RELAXED),
    };
    return true;
}

bool table_read(const struct table *table, uint32_t slot, struct table_row *row)
{
    const struct table_destination *destination = &table->destinations[slot];

    for (;;) {
        uint32_t begun = sequence_read_begin(&destination->sequence);
        uint32_t generation = destination->generation;

        row->modem = destination->modem;
        row->mac = destination->mac;
        row->reported = destination->reported;
        row->published = destination->published;
        row->detail = table->details[slot];
        if (sequence_read_retry(&destination->sequence, begun))
            continue;
        if (!is_open(row->modem))
            return false;

        struct table_defaults defaults = read_defaults(row->modem);

        /* Defaults set after a later report of this destination do not belong on this copy. */
        if (defaults.generation != generation && sequence_read_retry(&destination->sequence, begun))
            continue;
        table_defaults_apply(&defaults, generation, &row->reported);
        row->mac_length = __atomic_load_n(&row->modem->mac_length, __ATOMIC_RELAXED);
        return true;
    }
}
