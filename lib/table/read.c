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
    for (size_t i = 0; i < LINK_ANNEXES; i++)
        row->annexes[i] = table_annex_span(rcu_dereference(modem->annexes[i]));
    return true;
}

static void take_rarity(struct table_row *row, const struct table_rarity *rarity)
{
    row->key.id_length = rarity->id_length;
    memcpy(row->key.id, rarity->id, sizeof(row->key.id));
    row->reported.extra = rarity->reported;
    row->published.extra = rarity->published;
    for (size_t i = 0; i < LINK_ANNEXES; i++)
        row->annexes[i] = table_annex_span(rarity->annexes[i]);
}

bool table_read(const struct table *table, uint32_t slot, struct table_row *row)
{
    const struct table_destination *destination = &table->destinations[slot];

    for (;;) {
        uint32_t begun = sequence_read_begin(&destination->sequence);
        uint32_t generation = destination->generation;
        const struct table_rarity rarity = *table_rarity(table, slot);

        row->modem = destination->modem;
        row->key.mac = destination->mac;
        row->reported.core = destination->reported;
        row->published.core = destination->published;
        row->detail = table->details[slot];
        if (sequence_read_retry(&destination->sequence, begun))
            continue;
        if (!is_open(row->modem))
            return false;

        struct table_defaults defaults = read_defaults(row->modem);

        /* Defaults set after a later report of this destination do not belong on this copy. */
        if (defaults.generation != generation && sequence_read_retry(&destination->sequence, begun))
            continue;
        take_rarity(row, &rarity);
        table_defaults_apply(&defaults, generation, &row->reported);
        row->key.mac_length = __atomic_load_n(&row->modem->mac_length, __ATOMIC_RELAXED);
        return true;
    }
}
