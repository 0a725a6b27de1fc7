/* What a modem of draft 14 does otherwise: credit windowing, and the router's Ups and Updates. */
#include "sim/fleet.h"

#define ANNOUNCED_CREDIT 1000000 /* our grant, where it is the router that asks for credits */

bool sim_draft14_open(struct sim *sim, struct error *error)
{
    const struct sim_config *config = &sim->config;
    struct dlep_dialect_config dialect = dlep_dialect_defaults();
    struct link_metrics *declared = &sim->dlep.declared;

    if (config->offer.extensions || config->offer.privates.count > 0)
        return error_set(error, "draft 14 has none of RFC 8175's extensions");
    dialect.port = config->port;
    dialect.heartbeat_ns = config->heartbeat_ms * NS_PER_MS;
    if (dialect.heartbeat_ns % NS_PER_S != 0)
        return error_set(error, "draft 14's heartbeat interval is in whole seconds");
    dlep_dialect_init(&sim->draft14, &dialect);
    sim->dialect = &sim->draft14;
    link_metric_set(declared, LINK_RESOURCES_RX, declared->resources);
    link_metric_set(declared, LINK_RESOURCES_TX, declared->resources);
    return true;
}

bool sim_draft14_adapt_command(struct sim_command *command, struct error *error)
{
    struct link_metrics *metrics = &command->metrics;

    if (metrics->present & LINK_BIT(LINK_MTU))
        return error_set(error, "draft 14 has no mtu");
    if (metrics->present & LINK_BIT(LINK_RESOURCES)) {
        for_each_bit(metric, LINK_SIDED_BITS & ~metrics->present)
            link_metric_set(metrics, metric, metrics->resources);
        metrics->present &= ~LINK_BIT(LINK_RESOURCES);
        metrics->resources = 0;
    }
    for (uint32_t i = 0; i < command->address_count; i++) {
        const struct dlep_address_change *change = &command->addresses[i];

        if (change->address.is_subnet && (!change->add || change->address.prefix_length == 0 ||
                                          command->verb == SIM_DO_SESSION_UPDATE))
            return error_set(error, "draft 14 can only add a subnet, to a destination, and no /0");
    }
    return true;
}

static struct span encoded(struct sim *sim, const struct dlep_window_items *items)
{
    struct writer writer = writer_on(sim->private_items, sizeof(sim->private_items));

    dlep_window_items_put(&writer, items);
    return span_of_writer(&writer);
}

struct span sim_window_up(struct sim_stored *stored)
{
    stored->has_windows = stored->credit > 0 && stored->modem->session.terms.has_windows;
    stored->windows = (struct dlep_windows){.modem = stored->credit};
    return encoded(stored->modem->sim, &(struct dlep_window_items){.has_grant = stored->has_windows,
                                                                   .grant = stored->credit});
}

struct span sim_window_update(struct sim_stored *stored, uint64_t grant, bool wants_more)
{
    if (!stored->has_windows)
        return (struct span){0};
    stored->windows.modem = dlep_window_add(stored->windows.modem, grant);
    return encoded(stored->modem->sim, &(struct dlep_window_items){grant > 0, true, wants_more,
                                                                   grant, stored->windows});
}

void sim_window_receive(struct sim_stored *stored, const struct dlep_message *message)
{
    if (!stored || !stored->has_windows)
        return;

    struct dlep_session *session = &stored->modem->session;
    const struct dlep_window_items heard = dlep_window_items_of(message, &session->terms);
    struct dlep_windows *windows = &stored->windows;

    if (message->type == DLEP_DESTINATION_UP_RESPONSE) {
        windows->router = heard.windows.router;
        return;
    }
    windows->router = dlep_window_add(windows->router, heard.grant);
    if (heard.has_request) /* no data flows here, so the router's count of it stands */
        windows->modem = dlep_window_add(heard.has_windows ? heard.windows.modem : windows->modem,
                                         stored->credit);
    dlep_window_items_owe(session, &(struct dlep_window_items){
                                       .has_grant = heard.has_request,
                                       .has_windows = heard.has_grant || heard.has_request,
                                       .grant = stored->credit,
                                       .windows = *windows,
                                   });
}

void sim_draft14_announced(struct sim_destination destination, const struct dlep_message *up)
{
    struct sim_modem *modem = destination.modem;
    const struct dlep_window_items heard = dlep_window_items_of(up, &modem->session.terms);
    struct sim_stored *stored = heard.has_grant ? sim_store(modem, &up->key) : destination.stored;

    if (stored) {
        stored->has_windows = heard.has_grant;
        stored->credit = stored->credit ?: heard.has_grant * ANNOUNCED_CREDIT;
        stored->windows = (struct dlep_windows){stored->credit, heard.grant};
        dlep_window_items_owe(&modem->session,
                              &(struct dlep_window_items){.has_windows = stored->has_windows,
                                                          .windows = stored->windows});
    }
    if (!queue_append(&modem->sim->announced, &up->key, sizeof(up->key)))
        log_warning(modem->sim->config.log, "no memory to report an announced destination");
}

/* An Up ACK carries no metrics, so they follow it (appendix B.2). */
void sim_draft14_follow_up(struct sim_modem *modem)
{
    struct queue *announced = &modem->sim->announced;

    for (; announced->length > 0; queue_consume(announced, sizeof(struct link_key))) {
        struct dlep_message update = {.type = DLEP_DESTINATION_UPDATE};

        memcpy(&update.key, queue_data(announced), sizeof(update.key));

        const struct sim_destination destination = sim_find(modem, &update.key);

        if (!modem->in_session || !destination.link || destination.link->state != SIM_UP)
            continue;
        sim_fill_report(destination, &update);
        if (destination.stored)
            update.more_items = sim_window_update(destination.stored, 0, false);
        modem->sim->stats.updates++;
        sim_modem_send(modem, &update);
    }
}
