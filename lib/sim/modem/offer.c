/* Discovery: each modem without a session answers, in turn and paced, so that none is dropped. */
#include "sim/fleet.h"

#define OFFER_BURST 64
#define OFFER_BYTES 128
#define MODEMS_PER_STEP 1024
#define LOW_TTL 64

static bool send_offer(struct sim_modem *modem, const struct ip_endpoint *router)
{
    struct sim *sim = modem->sim;
    struct ip_endpoint own = {sim_modem_address(modem), sim->config.port};
    struct dlep_signal offer = {
        .type = DLEP_PEER_OFFER,
        .peer_type = span_of_string(sim->config.profile->peer_type),
        .points = {{.endpoint = own, .tls = sim->tls_context}},
        .point_count = 1,
    };
    uint8_t bytes[OFFER_BYTES];
    struct writer writer = writer_on(bytes, sizeof(bytes));

    if (sim_has_quirk(sim, SIM_OFFERS_WILDCARD))
        ip_addr_parse(ip_addr_is4(&own.addr) ? "0.0.0.0" : "::", &offer.points[0].endpoint.addr);
    dlep_dialect_encode_signal(sim->dialect, &writer, &offer);

    struct io_datagram datagram = {
        .source = own,
        .destination = *router,
        .payload = {bytes, writer.length},
        .ttl = sim_has_quirk(sim, SIM_OFFERS_WITH_LOW_TTL) ? LOW_TTL : DLEP_TTL,
    };

    if (sim_has_quirk(sim, SIM_OFFERS_TO_OWN_PORT))
        datagram.destination.port = own.port;

    bool sent = io_socket_send(sim->offers.socket, &datagram);

    if (!sent && !sim->offers.failing)
        log_warning(sim->config.log, "cannot send a Peer Offer from %s to %s",
                    ip_addr_text(&own.addr).text, ip_addr_text(&router->addr).text);
    sim->offers.failing = !sent;
    sim->stats.offers += sent;
    return sent;
}

static bool is_discovery(const struct sim *sim, struct span payload)
{
    struct dlep_signal_space space;
    struct dlep_signal signal;
    struct dlep_fault fault;

    if (!sim->dialect)
        return dlep_decode_signal(payload, DLEP_MODEM, sim->config.tolerances, &signal, &fault);
    return dlep_dialect_decode_signal(sim->dialect, payload, DLEP_MODEM, sim->config.tolerances,
                                      &space, &signal, &fault) == DLEP_FLAW_NONE;
}

static void on_datagram(void *context, UNUSED unsigned interface,
                        const struct io_datagram *datagram)
{
    struct sim *sim = context;
    struct sim_modem *addressed = sim_modem_at(sim, &datagram->destination.addr);

    if (ip_addr_is4(&datagram->source.addr) != ip_addr_is4(&sim->config.first_address) ||
        !is_discovery(sim, datagram->payload))
        return;
    if (!sim->dialect && datagram->ttl != DLEP_TTL &&
        !(sim->config.tolerances & DLEP_TOLERATE_LOW_TTL)) {
        log_warning(sim->config.log,
                    "ignored a Peer Discovery from %s with TTL %u; --tolerate low-ttl lets it in",
                    ip_addr_text(&datagram->source.addr).text, datagram->ttl);
    } else if (ip_addr_is_multicast(&datagram->destination.addr)) {
        sim->offers.router = datagram->source;
        sim->offers.left = sim->config.modems;
    } else if (addressed && sim_modem_available(addressed)) {
        send_offer(addressed, &datagram->source);
    }
}

bool sim_offers_open(struct sim *sim, struct io *io, struct error *error)
{
    const struct sim_config *config = &sim->config;
    const char *group4 = sim->dialect ? DRAFT14_GROUP4 : DLEP_GROUP4;
    const char *group6 = sim->dialect ? DRAFT14_GROUP6 : DLEP_GROUP6;
    struct ip_addr group;

    ip_addr_parse(ip_addr_is4(&config->first_address) ? group4 : group6, &group);
    sim->offers.pace = pace_of(config->offers_per_s, OFFER_BURST);
    sim->offers.socket =
        io_socket_open(io, config->interface, config->port, on_datagram, sim, error);
    return sim->offers.socket && io_socket_join(sim->offers.socket, &group, error);
}

/* An offer that cannot be sent is skipped: the router's next Peer Discovery gets another. */
bool sim_offers_step(struct sim *sim)
{
    struct sim_offers *offers = &sim->offers;
    bool sent = false;

    for (unsigned i = 0; i < MODEMS_PER_STEP && offers->left > 0; i++) {
        struct sim_modem *modem = &sim->modems[offers->next];

        if (sim_modem_available(modem)) {
            if (!pace_take(&offers->pace, sim->now_ns))
                break;
            sent |= send_offer(modem, &offers->router);
        }
        offers->next = (offers->next + 1) % sim->config.modems;
        offers->left--;
    }
    return sent;
}

uint64_t sim_offers_deadline(const struct sim *sim)
{
    return sim->offers.left ? max_u64(pace_next_ns(&sim->offers.pace), sim->now_ns + 1) : NEVER;
}
