/* How the registry learns of modems: from their offers, from the settings, and from the operator.
 */
#include <stdio.h>
#include <stdlib.h>

#include "modules/dlep/registry/registry.h"

#define CONNECT_BURST 64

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
    /* Section 7.1: the offer wins over the settings, so it decides on TLS for a configured point.
     */
    for (unsigned i = 0; peer->configured && i < offer->point_count; i++)
        if (ip_endpoint_equal(&offer->points[i].endpoint, &peer_point(peer)->endpoint))
            peer->points[peer->point_at].point.tls = offer->points[i].tls;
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

/* A modem that listens on all of its addresses may offer 0.0.0.0 or ::, and means its own. */
static void fill_wildcard_points(struct dlep_signal *offer, const struct ip_addr *source)
{
    for (unsigned i = 0; i < offer->point_count; i++) {
        struct ip_addr *addr = &offer->points[i].endpoint.addr;

        if (ip_addr_is4(addr) ? load_be32(ip_addr_bytes4(addr)) == 0 : ip_addr_is_none(addr))
            *addr = *source;
    }
}

/*
 * A point off the link, such as a factory default, may be in many modems' offers, and must not make
 * them one modem. An offer of no other points keeps them, so that its refusal can name one.
 */
static void drop_off_link_points(const struct registry *registry, unsigned interface,
                                 struct dlep_signal *offer)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < offer->point_count; i++)
        if (io_system_on_link(registry->gateway->io, interface, &offer->points[i].endpoint.addr))
            offer->points[kept++] = offer->points[i];
    if (kept > 0)
        offer->point_count = kept;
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
static struct remedy remedy_for(struct reading *in, const struct policy *policy,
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
        .endpoint = {datagram->source.addr, dialect
                                                ? dialect->config.port
                                                : registry->rules->ports[interface]->policy.port}};
    const struct shared_policy *shared = rules_policy(registry->rules, interface, &sender.endpoint);
    struct reading in; /* too big to clear */

    in.dialect = dialect;
    in.payload = datagram->payload;
    /* Another router's Peer Discovery is no fault of anyone's. */
    if (!shared || read_as(&in, DLEP_MODEM, ~0u) == DLEP_FLAW_NONE)
        return;

    const struct policy *policy = &shared->policy;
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
    } else if (prefix_list_has(&policy->deny, &sender.endpoint.addr)) {
        counter_inc(&registry->counters.modems_denied);
        note_refusal(registry, protocol, interface, &sender, "its address is not allowed",
                     policy_denial(policy, &sender.endpoint.addr));
    } else {
        if (in.signal.point_count == 0) /* section 7.1 */
            in.signal.points[in.signal.point_count++] = sender;
        fill_wildcard_points(&in.signal, &sender.endpoint.addr);
        drop_off_link_points(registry, interface, &in.signal);
        counter_inc(&registry->counters.offers_in);
        follow_offer(registry, protocol, interface, datagram, &in.signal);
    }
}

/* The one port that a configured modem can be on, or -1. */
static int find_port(const struct registry *registry, const struct settings *settings,
                     const struct modem_selector *selector, struct error *error)
{
    int found = selector->interface[0] ? settings_find_port(settings, selector->interface) : 0;
    unsigned candidates = found >= 0;

    if (!selector->interface[0] && settings->port_count > 1) {
        candidates = 0;
        for (unsigned port = 0; port < settings->port_count; port++) {
            if (io_system_on_link(registry->gateway->io, port, &selector->endpoint.addr)) {
                found = (int)port;
                candidates++;
            }
        }
    }
    if (candidates == 1)
        return found;
    error_format(error, "modem %s is on the link of %s; name its port, as in %s%%%s",
                 modem_selector_text(selector).text, candidates ? "several ports" : "no port",
                 ip_addr_text(&selector->endpoint.addr).text, settings->ports[0].name);
    return -1;
}

/* Which protocol a configured modem speaks. It fills in a missing port. */
static enum link_protocol choose_protocol(const struct settings *settings,
                                          const struct policy *policy, struct ip_endpoint *endpoint)
{
    const struct draft14_settings *draft14 = &settings->draft14;
    bool is_draft14 = policy->protocol == MODEM_PROTOCOL_BY_PORT
                          ? draft14->enabled && endpoint->port == draft14->dialect.port
                          : policy->protocol == MODEM_PROTOCOL_DRAFT14;

    if (endpoint->port == 0)
        endpoint->port = is_draft14 ? draft14->dialect.port : policy->port;
    return is_draft14 ? LINK_PROTOCOL_DRAFT14 : LINK_PROTOCOL_DLEP;
}

/* The named modem's entry. One that is new stays idle until it is configured. */
static struct peer *find_or_add(struct registry *registry, struct rules *rules,
                                const struct modem_selector *selector, struct error *error)
{
    int port = find_port(registry, rules->settings, selector, error);

    if (port < 0)
        return NULL;

    struct dlep_point point = {.endpoint = selector->endpoint};
    const struct shared_policy *shared = rules_policy(rules, port, &point.endpoint);

    if (!shared) {
        error_format(error, "out of memory");
        return NULL;
    }

    enum link_protocol protocol =
        choose_protocol(rules->settings, &shared->policy, &point.endpoint);
    const struct registry_share *share = &registry->shares[protocol];
    struct peer *peer = peer_find(registry, protocol, port, &point, 1);

    if (!peer && (peer = peer_add(registry, protocol, port, &point, 1)))
        peer_schedule(peer);
    if (peer)
        return peer;
    if (share->peer_limit == 0)
        error_format(error, "its protocol is draft14; set draft14.enabled=on");
    else if (share->peers == share->peer_limit)
        error_format(error, "too many modems; raise %s", share->limit_name);
    else
        error_format(error, "out of memory");
    error_prefix(error, "modem %s", modem_selector_text(selector).text);
    return NULL;
}

static bool configure(struct registry *registry, const struct modem_selector *selector,
                      unsigned source, struct error *error)
{
    struct peer *peer = find_or_add(registry, registry->rules, selector, error);

    if (!peer)
        return false;
    peer->configured |= source;
    peer->removed = peer->held_down = false;
    if (!peer->connection) {
        peer->not_before_ns = 0;
        peer_schedule(peer);
    }
    return true;
}

bool registry_add(struct registry *registry, const struct modem_selector *selector,
                  struct error *error)
{
    return configure(registry, selector, PEER_FROM_OPERATOR, error);
}

void registry_remove(struct peer *peer)
{
    peer->configured = 0;
    peer->removed = true;
    if (!peer->connection) {
        peer_forget(peer);
        return;
    }

    struct modem_request *request = calloc(1, sizeof(*request));

    if (request) {
        request->kind = REQUEST_TERMINATE;
        registry_request(peer->connection, request);
    }
}

static bool check_modems(const struct registry *registry, const struct settings *settings,
                         struct error *error)
{
    uint32_t counts[DLEP_PROTOCOLS] = {0};

    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);
        struct ip_endpoint endpoint = scope->selector.endpoint;
        struct policy policy;

        if (!scope->connect)
            continue;

        int port = find_port(registry, settings, &scope->selector, error);

        if (port < 0)
            return false;
        settings_policy(settings, port, &endpoint, &policy);
        counts[choose_protocol(settings, &policy, &endpoint)]++;
    }
    for (size_t i = 0; i < DLEP_PROTOCOLS; i++) {
        const struct registry_share *share = &registry->shares[i];

        if (share->connection_limit > 0 && counts[i] > share->connection_limit)
            return error_set(error, "%u modems are configured, and %s is %u", counts[i],
                             share->limit_name, share->connection_limit);
    }
    return true;
}

/* Takes the memory first, so that a lack of it fails the whole change and drops no modem. */
static bool reserve_modems(struct registry *registry, struct rules *rules, struct error *error)
{
    map_for_each(node, &rules->settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->connect && !find_or_add(registry, rules, &scope->selector, error))
            return false;
    }
    return true;
}

bool registry_prepare(struct registry *registry, struct rules *rules, struct error *error)
{
    return check_modems(registry, rules->settings, error) && reserve_modems(registry, rules, error);
}

void registry_apply(struct registry *registry, struct rules *rules)
{
    const unsigned was_listed = PEER_FROM_OPERATOR
                                << 1; /* a mark, for the length of this function */
    const struct modem_selector all = {0};
    struct peer *peer;
    struct error error;

    rules_hold(rules);
    rules_release(registry->rules);
    registry->rules = rules;
    for (size_t i = 0; i < DLEP_PROTOCOLS; i++)
        registry->shares[i].pace = pace_of(rules->settings->connect_rate, CONNECT_BURST);
    registry->shares[LINK_PROTOCOL_DLEP].pending_limit = rules->settings->max_pending_connects;
    registry->shares[LINK_PROTOCOL_DRAFT14].pending_limit =
        rules->settings->draft14.max_pending_connects;

    for (uint32_t at = 0; (peer = registry_next(registry, &all, &at));) {
        if (peer->configured & PEER_FROM_SETTINGS)
            peer->configured ^= PEER_FROM_SETTINGS | was_listed;
        /* The new rules may admit whom the old ones did not. */
        peer->held_down = peer->relapses = false;
        peer->failures = peer->strikes = 0;
        peer->not_before_ns = 0;
    }
    map_for_each(node, &rules->settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->connect && !configure(registry, &scope->selector, PEER_FROM_SETTINGS, &error))
            log_error(registry->gateway->setup.log, "%s", error.text);
    }
    for (uint32_t at = 0; (peer = registry_next(registry, &all, &at));) {
        if (peer->configured == was_listed)
            registry_remove(peer);
        peer->configured &= ~was_listed;
    }
}
