#include "table/read.h"

void table_get_numbers(const struct table *table, uint32_t slot, struct link_numbers *numbers)
{
    numbers->present = table->destinations[slot].numbers;
    for_each_bit(field, numbers->present)
        numbers->values[field] = table_number(table, slot, field)->reported;
}

void table_get_modem_numbers(const struct table_modem *modem, struct link_numbers *numbers)
{
    numbers->present = modem->numbers;
    for_each_bit(field, numbers->present)
        numbers->values[field] = modem->fields[field].value.reported;
}

unsigned table_defaults_since(const struct table_defaults *defaults, uint32_t generation)
{
    unsigned mask = 0;

    /* Generations wrap, so compare how long ago. */
    for_each_bit(metric, defaults->metrics.present)
        if (defaults->generation - defaults->set_in[metric] < defaults->generation - generation)
            mask |= LINK_BIT(metric);
    return mask;
}

void table_defaults_apply(const struct table_defaults *defaults, unsigned mask,
                          struct link_metrics *metrics)
{
    struct link_metrics chosen = defaults->metrics;

    chosen.present = mask;
    link_metrics_merge(metrics, &chosen);
    link_metrics_derive(metrics);
}

struct span table_attributes(const struct table_modem *modem, const struct link_numbers *numbers,
                             struct span others, uint8_t buffer[static ATTRIBUTE_LIST_MAX])
{
    if (likely(!numbers->present))
        return others;

    const struct table_field *fields = modem->fields;
    struct writer list = writer_on(buffer, ATTRIBUTE_LIST_MAX);

    for_each_bit(field, numbers->present)
        attribute_append(&list, fields[field].name, fields[field].type,
                         (struct span){(const uint8_t *)&numbers->values[field], sizeof(uint64_t)});
    writer_bytes(&list, others.data, others.length);
    return span_of_writer(&list);
}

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
    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        row->attachments[i] = table_attachment_span(rcu_dereference(modem->attachments[i]));

    uint32_t begun;

    do {
        begun = sequence_read_begin(&modem->sequence);
        table_get_modem_numbers(modem, &row->numbers);
    } while (sequence_read_retry(&modem->sequence, begun));
    return true;
}

static void take_attachments(struct table_row *row, const struct table_attachments *attachments)
{
    row->key.id_length = attachments->id_length;
    memcpy(row->key.id, attachments->id, sizeof(row->key.id));
    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        row->attachments[i] = table_attachment_span(attachments->attachments[i]);
}

bool table_read(const struct table *table, uint32_t slot, struct table_row *row)
{
    const struct table_destination *destination = &table->destinations[slot];

    for (;;) {
        const uint32_t begun = sequence_read_begin(&destination->sequence);
        const uint32_t generation = destination->generation, own = destination->own;
        const uint32_t mark = __atomic_load_n(&destination->modem, __ATOMIC_RELAXED);
        const struct table_attachments attachments = *table_attachments(table, slot);

        /* A modem keeps its slot for as long as it has a destination. */
        row->modem = mark ? rcu_dereference(table->modems[mark - 1]) : NULL;
        row->key.mac = destination->mac;
        row->reported = table_reported(table, slot);
        row->published = table_published(table, slot);
        row->on_feed = destination->on_feed;
        row->penalty = *table_penalty(table, slot);
        row->addresses = table->addresses[slot];
        table_get_numbers(table, slot, &row->numbers);
        if (sequence_read_retry(&destination->sequence, begun))
            continue;
        if (!is_open(row->modem))
            return false;

        const struct table_defaults defaults = read_defaults(row->modem);
        const unsigned kept = row->modem->identity.keeps_own ? own : 0;

        /* Defaults set after a later report of this destination do not belong on this copy. */
        if (defaults.generation != generation &&
            sequence_has_changed(&destination->sequence, begun))
            continue;
        take_attachments(row, &attachments);
        table_defaults_apply(&defaults, table_defaults_since(&defaults, generation) & ~kept,
                             &row->reported);
        row->key.mac_length = __atomic_load_n(&row->modem->mac_length, __ATOMIC_RELAXED);
        return true;
    }
}
