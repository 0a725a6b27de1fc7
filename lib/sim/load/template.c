/*
 * The load's Updates. The generator must outrun any router, so an Update is encoded once for each
 * kind of session, in its dialect and with its extensions, and then copied and patched.
 */
#include "dlep/codec/codec.h"
#include "sim/fleet.h"

#define LOW_WORD sizeof(uint32_t) /* all that changes of a value */

/* An Update as the session would send it, with each field zero but `marked`, which is one. */
static size_t encode(struct sim_modem *modem, unsigned marked,
                     uint8_t bytes[static SIM_UPDATE_BYTES])
{
    struct sim *sim = modem->sim;
    const struct dlep_private *private_metric = sim_private_metric_item(modem);
    uint8_t plain_bytes[SIM_UPDATE_BYTES], item_bytes[DLEP_HEADER_LENGTH + LOW_WORD];
    struct writer plain = writer_on(plain_bytes, sizeof(plain_bytes));
    struct writer item = writer_on(item_bytes, sizeof(item_bytes));
    struct writer sent = writer_on(memset(bytes, 0, SIM_UPDATE_BYTES), SIM_UPDATE_BYTES);
    struct dlep_message update = {
        .type = DLEP_DESTINATION_UPDATE,
        .key = sim_key(sim, sim_mac(sim, SIM_FIRST_MAC - 1) + (marked == SIM_FIELD_MAC)),
    };

    for_each_bit(metric, SIM_VARYING | (modem->metrics.present & LINK_RANGE_BITS))
        link_metric_set(&update.metrics, metric, metric == marked);
    if (private_metric)
        dlep_encode_number(&item, private_metric->item, marked == SIM_FIELD_PRIVATE_METRIC,
                           sim->config.profile->private_metric.length);
    update.more_items = span_of_writer(&item);
    sim_flow_associate(modem, &update);
    dlep_encode_message(&plain, &update);
    sim->captured = &sent;
    modem->session.send(&modem->session, plain.data, plain.length);
    sim->captured = NULL;
    return sent.length;
}

/* A field ends with the byte that marking it changes. */
static void find_fields(struct sim_modem *modem, struct sim_template *template)
{
    uint8_t marked[SIM_UPDATE_BYTES];

    for (unsigned field = 0; field < SIM_FIELDS; field++) {
        size_t last = 0;

        encode(modem, field, marked);
        while (last < template->size && marked[last] == template->bytes[last])
            last++;
        template->ends[field] = last < template->size ? last + 1 : template->size + LOW_WORD;
    }
}

const struct sim_template *sim_template_for(struct sim_modem *modem)
{
    struct sim *sim = modem->sim;
    struct sim_template wanted;

    wanted.size = encode(modem, SIM_FIELDS, wanted.bytes);
    for (size_t i = 0; i < sim->template_count; i++)
        if (memcmp(sim->templates[i].bytes, wanted.bytes, sizeof(wanted.bytes)) == 0)
            return &sim->templates[i];
    if (sim->template_count == SIM_TEMPLATES)
        return NULL;
    find_fields(modem, &wanted);
    sim->templates[sim->template_count] = wanted;
    return &sim->templates[sim->template_count++];
}

static inline void patch(uint8_t *update, const struct sim_template *template, unsigned field,
                         uint32_t value)
{
    store_be32(update + template->ends[field] - LOW_WORD, value);
}

/* A field that the session lacks lands behind the Update, where the next one overwrites it. */
void sim_template_send(struct sim_modem *modem, const struct sim_sample *samples, size_t count)
{
    struct sim *sim = modem->sim;
    const struct sim_template template = *modem->template;
    const uint32_t first_mac = (uint32_t)sim_first_mac(modem);
    /* A short private metric shares its word with the item's header. */
    const uint32_t before_private_metric =
        template.ends[SIM_FIELD_PRIVATE_METRIC] > template.size
            ? 0
            : load_be32(template.bytes + template.ends[SIM_FIELD_PRIVATE_METRIC] - LOW_WORD);
    uint8_t *update = sim->updates_out;

    for (const struct sim_sample *sample = samples; sample < samples + count; sample++) {
        const struct sim_level *level = &sim->levels[sample->phase];
        const uint8_t noise = sample->noise;
        const struct link_metrics range = sim_range_of(sim_range_at(level->latency, noise));

        memcpy(update, template.bytes, sizeof(template.bytes));
        patch(update, &template, SIM_FIELD_MAC, first_mac + sample->index);
        patch(update, &template, LINK_CDRR, sim_range_at(level->cdrr, noise));
        patch(update, &template, LINK_CDRT, sim_range_at(level->cdrt, noise));
        patch(update, &template, LINK_LATENCY, sim_range_at(level->latency, noise));
        patch(update, &template, LINK_LATENCY_MIN, range.latency_min);
        patch(update, &template, LINK_LATENCY_MAX, range.latency_max);
        patch(update, &template, SIM_FIELD_PRIVATE_METRIC,
              before_private_metric | (uint32_t)sim_range_at(level->private_metric, noise));
        update[template.ends[LINK_RLQR] - 1] = sim_range_at(level->rlqr, noise);
        update += template.size;
    }
    sim_modem_write_as_is(modem, sim->updates_out, update - sim->updates_out);
}
