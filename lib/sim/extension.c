/* A modem's side of link identifiers, latency ranges, multi-hop forwarding and private items. */
#include <stdlib.h>

#include "sim/fleet.h"

static bool has(const struct sim_modem *modem, enum dlep_extension extension)
{
    return dlep_terms_have(&modem->session.terms, extension);
}

struct link_metrics sim_fitted(const struct sim_modem *modem, struct link_metrics own)
{
    struct link_metrics metrics = modem->metrics;

    own.present &= dlep_terms_metrics(&modem->session.terms);
    link_metrics_merge(&metrics, &own);
    return metrics;
}

void sim_adopt_terms(struct sim_modem *modem)
{
    modem->suppressing = false;
    modem->metrics = (struct link_metrics){0};
    modem->metrics = sim_fitted(modem, modem->sim->dlep.declared);
    list_for_each(node, &modem->named) {
        struct sim_named *named = container_of(node, struct sim_named, node);

        named->hop_action = DLEP_HOP_RESET;
        if (named->key.id_length > 0 && !has(modem, DLEP_LINK_ID))
            sim_named_free(named);
        else
            named->metrics = sim_fitted(modem, named->metrics);
    }
}

const char *sim_lacking(const struct sim_modem *modem, const struct sim_command *command)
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

/* Hops */

static unsigned natural_hops(const struct sim_named *named)
{
    return named && named->metrics.hop_count > 0 ? named->metrics.hop_count : 1;
}

/* After the router's actions (RFC 8629 section 3.2). */
static unsigned hops_of(const struct sim_named *named)
{
    if (natural_hops(named) == 1 || named->hop_action == DLEP_HOP_DIRECT)
        return 1;
    return named->hop_action == DLEP_HOP_SUPPRESS || named->suppressed ? 0 : natural_hops(named);
}

void sim_add_hops(struct sim_destination destination, struct link_metrics *metrics)
{
    if (has(destination.modem, DLEP_MULTI_HOP))
        link_metric_set(metrics, LINK_HOP_COUNT, hops_of(destination.named));
}

bool sim_is_cut_off(const struct sim_named *named)
{
    return hops_of(named) == 0;
}

/* One with a suppression of its own stays up, so that the router can still reset that. */
void sim_review_hops(struct sim_named *named)
{
    bool suppressed =
        named->modem->suppressing && natural_hops(named) > 1 && named->hop_action == DLEP_HOP_RESET;

    if (suppressed == named->suppressed || (suppressed && !named->link.reachable))
        return;
    named->suppressed = suppressed;
    /* A link identifier that has had its Down may not be used again. */
    named->link.reachable = !suppressed && (named->key.id_length == 0 || !named->announced);
    sim_announce_later(named->modem);
}

enum dlep_status sim_control_hops(struct sim_named *named, unsigned action)
{
    if (action > DLEP_HOP_SUPPRESS ||
        (action == DLEP_HOP_DIRECT && natural_hops(named) > 1 && !named->potentially_direct))
        return DLEP_REQUEST_DENIED;
    if (action != DLEP_HOP_TERMINATE)
        named->hop_action = action;
    else if (named->hop_action == DLEP_HOP_DIRECT)
        named->hop_action = DLEP_HOP_RESET;
    sim_review_hops(named);
    return DLEP_SUCCESS;
}

enum dlep_status sim_control_all_hops(struct sim_modem *modem, unsigned action)
{
    if (action != DLEP_HOP_RESET && action != DLEP_HOP_SUPPRESS)
        return DLEP_REQUEST_DENIED;
    modem->suppressing = action == DLEP_HOP_SUPPRESS;
    list_for_each(node, &modem->named)
        sim_review_hops(container_of(node, struct sim_named, node));
    return DLEP_SUCCESS;
}

/* Private items */

bool sim_keep_privates(struct sim_named *named, struct span values)
{
    struct attribute value;

    if (values.length > 0 && !named->privates.data)
        named->privates = writer_on(malloc(SIM_PRIVATE_BYTES), SIM_PRIVATE_BYTES);
    for (size_t cursor = 0; attribute_next(values, &cursor, &value);)
        if (!named->privates.data ||
            !attribute_set_bytes(&named->privates, value.name, value.value))
            return false;
    return true;
}

struct span sim_private_items(struct sim_modem *modem, struct span values)
{
    const struct dlep_terms *terms = &modem->session.terms;
    const struct dlep_private *reading = sim_reading_item(modem);
    const size_t reading_length = modem->sim->config.profile->reading.length;
    struct writer items = writer_on(modem->sim->private_items, SIM_PRIVATE_BYTES);
    struct attribute value;

    for (size_t cursor = 0; attribute_next(values, &cursor, &value);) {
        for (size_t i = 0; i < terms->offer->privates.count; i++) {
            const struct dlep_private *entry = &terms->offer->privates.entries[i];
            struct span bytes = value.value;

            if (entry == reading && bytes.length > reading_length)
                bytes = span_after(bytes, bytes.length - reading_length);
            if (terms->privates >> i & 1 && strcmp(entry->name, value.name) == 0)
                dlep_encode_bytes(&items, entry->item, bytes);
        }
    }
    return span_of_writer(&items);
}
