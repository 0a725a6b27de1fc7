/*
 * A modem's answers to the router's requests. One that crossed our own Up or Down on the wire is
 * no fault of the router's, so it is denied, and the session lives.
 */
#include "sim/fleet.h"

#define MAX_NAMED 1000000 /* beyond which a router's requests are denied */

static struct sim_destination find(struct sim_modem *modem, const struct dlep_message *message)
{
    modem->sim->stats.requests++;
    if (message->key.mac_length != modem->sim->config.mac_length)
        return (struct sim_destination){0};
    return sim_find(modem, &message->key);
}

static struct sim_stored *name(struct sim_modem *modem, const struct link_key *key)
{
    return modem->sim->stored.count < MAX_NAMED ? sim_store(modem, key) : NULL;
}

static bool is_group(const struct link_key *key)
{
    return key->mac >> (key->mac_length - 1) * 8 & 1;
}

/* Sections 12.13 and 12.14. Any multicast group is reachable. */
enum dlep_status sim_request_announce(struct sim_modem *modem, const struct dlep_message *message,
                                      struct dlep_message *response)
{
    struct sim_destination destination = find(modem, message);

    if (sim_has_quirk(modem->sim, SIM_KNOWS_NO_ANNOUNCE))
        return DLEP_UNKNOWN_MESSAGE;
    if (sim_has_quirk(modem->sim, SIM_IGNORES_REQUESTS))
        return DLEP_REQUEST_DENIED;
    /* RFC 8703 section 2 */
    if (message->key.id_length > 0 && !(destination.stored && destination.stored->announced))
        return DLEP_INVALID_DESTINATION;
    if (!destination.link && message->key.mac_length == modem->sim->config.mac_length &&
        is_group(&message->key)) {
        struct sim_stored *group = name(modem, &message->key);

        if (!group)
            return DLEP_REQUEST_DENIED;
        group->purpose = SIM_JOINED;
        group->link.reachable = true;
        destination = sim_of_stored(group);
    }

    const struct sim_link *link = destination.link;

    if (!link || !link->reachable || sim_has_zero_hops(destination.stored) ||
        link->state == SIM_UP_SENT || link->state == SIM_DOWN_SENT)
        return DLEP_REQUEST_DENIED;
    sim_fill_report(destination, response);
    sim_set_state(destination, SIM_UP);
    if (modem->sim->dialect)
        sim_draft14_announced(destination, message);
    return DLEP_SUCCESS;
}

/* Rates up to the maximum are granted, and any latency above zero and within the link's range. */
static enum dlep_status grant(struct sim_destination destination,
                              const struct dlep_message *message)
{
    struct link_metrics now = sim_metrics(destination), wanted = message->metrics;

    if (destination.link->state != SIM_UP || wanted.cdrr > now.mdrr || wanted.cdrt > now.mdrt ||
        (wanted.present & LINK_BIT(LINK_LATENCY) && wanted.latency < max_u64(1, now.latency_min)))
        return DLEP_REQUEST_DENIED;

    struct sim_stored *stored = name(destination.modem, &message->key);

    if (!stored ||
        (message->has_hop_action && sim_control_hops(stored, message->hop_action) != DLEP_SUCCESS))
        return DLEP_REQUEST_DENIED;
    wanted.latency = min_u64(wanted.latency, stored->metrics.latency); /* it asks for a ceiling */
    link_metrics_merge(&stored->metrics, &wanted);
    return DLEP_SUCCESS;
}

/* Sections 12.18 and 12.19. */
enum dlep_status sim_request_link(struct sim_modem *modem, const struct dlep_message *message,
                                  struct dlep_message *response)
{
    struct sim_destination destination = find(modem, message);

    if (sim_has_quirk(modem->sim, SIM_IGNORES_REQUESTS))
        return DLEP_REQUEST_DENIED;
    if (!destination.link || destination.link->state == SIM_DOWN ||
        destination.link->state == SIM_DECLINED)
        return DLEP_INVALID_DESTINATION;
    if (destination.link->state == SIM_UP_SENT)
        return DLEP_UNEXPECTED_MESSAGE;
    modem->sim->asked = message->metrics.present;

    enum dlep_status status = grant(destination, message);

    destination = sim_find(modem, &message->key);
    response->metrics = sim_metrics(destination);
    response->potentially_direct = destination.stored && destination.stored->potentially_direct;
    return status;
}

/* Section 12.15. We say no more of the destination until the router announces it. */
enum dlep_status sim_request_down(struct sim_modem *modem, const struct dlep_message *message)
{
    struct sim_destination destination = find(modem, message);

    if (sim_has_quirk(modem->sim, SIM_IGNORES_REQUESTS))
        return DLEP_REQUEST_DENIED;
    if (!destination.link)
        return DLEP_INVALID_DESTINATION;
    switch (destination.link->state) {
    case SIM_UP:
        modem->sim->stats.declined++;
        sim_set_state(destination, SIM_DECLINED);
        return DLEP_SUCCESS;
    case SIM_DOWN_SENT:
        return DLEP_SUCCESS;
    case SIM_UP_SENT: /* section 8: the router owes us the Up Response first */
        return DLEP_UNEXPECTED_MESSAGE;
    default:
        return DLEP_INVALID_DESTINATION;
    }
}
