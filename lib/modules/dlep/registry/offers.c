/* How the registry learns of modems from their Peer Offers. */
#include <stdio.h>
#include <stdlib.h>

#include "modules/dlep/registry/points.h"

/*
 * Lists the sender of a signal that was ignored, so that an operator can see why. Anybody can
 * forge one, so it changes nothing about a modem that is connected or on its way.
 */
static void note_refusal(struct registry *registry, enum link_protocol protocol, unsigned interface,
                         const struct dlep_point *sender, const char *cause, const char *remedy)
{
    if (!io_system_on_link(registry->gateway->io, interface, &sender->endpoint.addr))
        return;

    struct peer *peer = peer_find(registry, protocol, interface, sender, 1);

    if (!peer)
        peer = peer_add(registry, protocol, interface, sender, 1);
    if (!peer || peer->connection || peer->wanted)
        return;
    peer->offer_ns = registry->gateway->now_ns;
    peer_explain(peer, "offer ignored", cause, remedy, true);
    peer->refused = true;
    peer_schedule(peer);
}

static void follow_offer(struct registry *registry, enum link_protocol protocol, unsigned interface,
                         const struct io_datagram *datagram, const struct dlep_signal *offer)
{
    struct peer *peer = peer_find(registry, protocol, interface, offer->points, offer->point_count);

    if (peer && peer->held_down) {
        counter_inc(&registry->counters.offers_held_down);
        return;
    }
    if (peer && peer->remembered_ns && !peer->connection) { /* the offer is newer, and says now */
        peer->remembered_ns = peer->not_before_ns = 0;
        peer->wanted = false;
    }
    if (peer && (peer->connection || peer->wanted) && !peer->configured) {
        peer->offer_ns = registry->gateway->now_ns;
        return;
    }
    if (!peer)
        peer = peer_add(registry, protocol, interface, offer->points, offer->point_count);
    else if (!peer->configured && !peer_set_points(peer, offer->points, offer->point_count))
        peer = NULL;
    if (!peer) {
        counter_inc(&registry->counters.offers_over_limit);
        return;
    }
    if (peer->configured)
        peer_adopt_points(peer, offer);
    peer->offer_ns = registry->gateway->now_ns;
    peer->heard_on_ip4 = ip_addr_is4(&datagram->source.addr);
    peer->peer_type_hash =
        hash_bytes(&registry->key, offer->peer_type.data, offer->peer_type.length);
    peer->has_peer_type = offer->peer_type.length > 0;
    peer->looks_like = dlep_profile_by_peer_type(offer->peer_type);
    peer_set_station(peer, datagram->source_mac);
    if (!peer->connection && !peer->wanted) {
        peer->wanted = true;
        peer_schedule(peer);
    }
}

/* A datagram on its way through the decoder of its protocol. */
struct reading {
    const struct dlep_dialect *dialect;
    struct span payload;
    struct dlep_signal signal;
    struct dlep_fault fault;
    struct dlep_signal_space space;
};

static enum dlep_flaw read_as(struct reading *in, enum dlep_role receiver, unsigned tolerances)
{
    if (in->dialect)
        return dlep_dialect_decode_signal(in->dialect, in->payload, receiver, tolerances,
                                          &in->space, &in->signal, &in->fault);
    return dlep_decode_signal(in->payload, receiver, tolerances, &in->signal, &in->fault)
               ? DLEP_FLAW_NONE
               : DLEP_FLAW_ITEM;
}

static bool read_offer(struct registry_counters *counters, struct reading *in, unsigned tolerances)
{
    uint64_t *const by_flaw[] = {
        [DLEP_FLAW_NONE] = &counters->draft14_offers_in,
        [DLEP_FLAW_LENGTH] = &counters->draft14_bad_length,
        [DLEP_FLAW_SIGNAL] = &counters->draft14_bad_signal,
        [DLEP_FLAW_VERSION] = &counters->draft14_bad_version,
        [DLEP_FLAW_UNKNOWN_ITEM] = &counters->draft14_bad_item_type,
        [DLEP_FLAW_ITEM] = &counters->draft14_bad_item,
    };
    enum dlep_flaw flaw = read_as(in, DLEP_ROUTER, tolerances);

    if (in->dialect)
        counter_inc(by_flaw[flaw]);
    return flaw == DLEP_FLAW_NONE;
}

/* For an offer that needs these tolerances. It reads the offer again, to see whose it is. */
static struct remedy remedy_for(struct reading *in, const struct dlep_policy *policy,
                                const struct ip_addr *sender, unsigned tolerances)
{
    const bool is_readable = !in->dialect && read_as(in, DLEP_ROUTER, ~0u) == DLEP_FLAW_NONE;

    return remedy_of(policy, sender, tolerances,
                     is_readable ? dlep_profile_by_peer_type(in->signal.peer_type)
                                 : DLEP_PROFILE_NONE);
}

void registry_signal(struct registry *registry, enum link_protocol protocol, unsigned interface,
                     const struct io_datagram *datagram)
{
    const struct dlep_dialect *dialect =
        protocol == LINK_PROTOCOL_DRAFT14 ? registry->dialect : NULL;
    struct dlep_point sender = {
        .endpoint = {datagram->source.addr,
                     dialect ? dialect->config.port : registry->policies->ports[interface].port}};
    struct reading in; /* too big to clear, like the next */
    struct dlep_policy own;

    in.dialect = dialect;
    in.payload = datagram->payload;
    /* Another router's Peer Discovery is no fault of anyone's. */
    if (read_as(&in, DLEP_MODEM, ~0u) == DLEP_FLAW_NONE)
        return;

    const struct dlep_policy *policy =
        policies_find(registry->policies, interface, &sender.endpoint, &own);
    /* Draft 14 has no TTL rule. */
    bool low_ttl =
        !dialect && datagram->ttl != DLEP_TTL && !(policy->tolerances & DLEP_TOLERATE_LOW_TTL);

    if (!dialect)
        sender.endpoint.port = policy->port;
    sender.tls = policy->tls_mode == TLS_MODE_REQUIRE;
    if (!read_offer(&registry->counters, &in, policy->tolerances)) {
        const struct dlep_fault fault = in.fault;
        const unsigned needs =
            fault.tolerances | (fault.tolerances && low_ttl ? DLEP_TOLERATE_LOW_TTL : 0);

        counter_inc(&registry->counters.offers_malformed);
        note_refusal(registry, protocol, interface, &sender, fault.text,
                     remedy_for(&in, policy, &sender.endpoint.addr, needs).text);
    } else if (low_ttl) {
        counter_inc(&registry->counters.offers_low_ttl);
        note_refusal(registry, protocol, interface, &sender, "its Peer Offer had a TTL under 255",
                     remedy_for(&in, policy, &sender.endpoint.addr, DLEP_TOLERATE_LOW_TTL).text);
    } else if (prefix_list_has(&policy->access.deny, &sender.endpoint.addr)) {
        counter_inc(&registry->counters.modems_denied);
        note_refusal(registry, protocol, interface, &sender, "its address is not allowed",
                     policy_denial(&policy->access, &sender.endpoint.addr));
    } else {
        registry_choose_points(registry, protocol, interface, &sender, &in.signal);
        counter_inc(&registry->counters.offers_in);
        follow_offer(registry, protocol, interface, datagram, &in.signal);
    }
}
