/* What the negotiated extensions add to a destination's values, or take from them. */
#include <stdlib.h>

#include "sim/fleet.h"

static bool has(const struct sim_modem *modem, enum dlep_extension extension)
{
    return dlep_terms_have(&modem->session.terms, extension);
}

struct link_metrics sim_negotiated_metrics(const struct sim_modem *modem, struct link_metrics own)
{
    struct link_metrics metrics = modem->metrics;

    own.present &= dlep_terms_metrics(&modem->session.terms);
    link_metrics_merge(&metrics, &own);
    return metrics;
}

const char *sim_missing_extension(const struct sim_modem *modem, const struct sim_command *command)
{
    if (command->key.id_length > 0 && !has(modem, DLEP_LINK_ID) && !modem->sim->radios)
        return dlep_extension_names[DLEP_LINK_ID];
    for (size_t i = 0; i < DLEP_EXTENSION_COUNT; i++)
        if (command->metrics.present & dlep_extension_rules[i].metrics && !has(modem, i))
            return dlep_extension_names[i];
    if ((command->verb == SIM_DO_PAUSE || command->verb == SIM_DO_RESTART) &&
        !has(modem, DLEP_PAUSE))
        return dlep_extension_names[DLEP_PAUSE];
    if (command->verb == SIM_DO_GRANT && !dlep_terms_use_credit(&modem->session.terms))
        return "diffserv-credit or ethernet-credit";
    return NULL;
}

void sim_flow_associate(const struct sim_modem *modem, struct dlep_message *message)
{
    message->has_tid = dlep_terms_use_credit(&modem->session.terms);
    message->tid = SIM_TID;
}

/* Hops */

unsigned sim_unmodified_hops(const struct sim_stored *stored)
{
    return stored && stored->metrics.hop_count > 0 ? stored->metrics.hop_count : 1;
}

/* After the router's actions (RFC 8629 section 3.2). */
static unsigned hops_of(const struct sim_stored *stored)
{
    if (sim_unmodified_hops(stored) == 1 || stored->hop_action == DLEP_HOP_DIRECT)
        return 1;
    return stored->hop_action == DLEP_HOP_SUPPRESS || stored->suppressed
               ? 0
               : sim_unmodified_hops(stored);
}

void sim_add_hops(struct sim_destination destination, struct link_metrics *metrics)
{
    if (has(destination.modem, DLEP_MULTI_HOP))
        link_metric_set(metrics, LINK_HOP_COUNT, hops_of(destination.stored));
}

bool sim_has_zero_hops(const struct sim_stored *stored)
{
    return hops_of(stored) == 0;
}

/* Private items */

const struct dlep_private *sim_private_metric_item(const struct sim_modem *modem)
{
    const struct dlep_terms *terms = &modem->session.terms;
    const char *name = modem->sim->config.profile->private_metric.name;

    for (size_t i = 0; name && terms->offer && i < terms->offer->privates.count; i++)
        if (terms->privates >> i & 1 && strcmp(terms->offer->privates.entries[i].name, name) == 0)
            return &terms->offer->privates.entries[i];
    return NULL;
}

bool sim_store_privates(struct sim_stored *stored, struct span values)
{
    struct attribute value;

    if (values.length > 0 && !stored->privates.data)
        stored->privates = writer_on(malloc(SIM_PRIVATE_BYTES), SIM_PRIVATE_BYTES);
    for (size_t cursor = 0; attribute_next(values, &cursor, &value);)
        if (!stored->privates.data ||
            !attribute_set_bytes(&stored->privates, value.name, value.value))
            return false;
    return true;
}

struct span sim_private_items(struct sim_modem *modem, struct span values)
{
    const struct dlep_terms *terms = &modem->session.terms;
    const struct dlep_private *private_metric = sim_private_metric_item(modem);
    const size_t private_metric_length = modem->sim->config.profile->private_metric.length;
    struct writer items = writer_on(modem->sim->private_items, SIM_PRIVATE_BYTES);
    struct attribute value;

    for (size_t cursor = 0; attribute_next(values, &cursor, &value);) {
        for (size_t i = 0; i < terms->offer->privates.count; i++) {
            const struct dlep_private *entry = &terms->offer->privates.entries[i];
            struct span bytes = value.value;

            if (entry == private_metric && bytes.length > private_metric_length)
                bytes = span_after(bytes, bytes.length - private_metric_length);
            if (terms->privates >> i & 1 && strcmp(entry->name, value.name) == 0)
                dlep_encode_bytes(&items, entry->item, bytes);
        }
    }
    return span_of_writer(&items);
}
