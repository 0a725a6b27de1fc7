/* How the roster learns of modems: from their offers, from the settings, and from the operator. */
#include <stdio.h>
#include <stdlib.h>

#include "gateway/roster.h"

#define CONNECT_BURST 64

static bool list_has(const struct prefix_list *list, const struct ip_addr *addr)
{
    for (uint32_t i = 0; i < list->count; i++)
        if (ip_prefix_contains(&list->items[i], addr))
            return true;
    return false;
}

const char *policy_denial(const struct policy *policy, const struct ip_addr *addr)
{
    if (list_has(&policy->deny, addr))
        return "take it out of access.deny";
    if (policy->allow.count > 0 && !list_has(&policy->allow, addr))
        return "add it to access.allow";
    return NULL;
}

/*
 * Lists the sender of a signal that was ignored, so that an operator can see why. Anybody can
 * forge one, so it changes nothing about a modem that is connected or on its way.
 */
static void note_refusal(struct roster *roster, unsigned interface, const struct dlep_point *sender,
                         const char *cause, const char *remedy)
{
    if (!io_system_on_link(roster->io, interface, &sender->endpoint.addr))
        return;

    struct peer *peer = peer_find(roster, interface, sender, 1);

    if (!peer)
        peer = peer_add(roster, interface, sender, 1);
    if (!peer || peer->call || peer->wanted)
        return;
    peer->offer_ns = roster->now_ns;
    peer_explain(peer, "offer ignored", cause, remedy, true);
    peer->refused = true;
    peer_schedule(peer);
}

static void follow_offer(struct roster *roster, unsigned interface,
                         const struct io_datagram *datagram, const struct dlep_signal *offer)
{
    struct peer *peer = peer_find(roster, interface, offer->points, offer->point_count);

    if (peer && peer->held_down) {
        counter_inc(&roster->counters.offers_held_down);
        return;
    }
    if (peer && (peer->call || peer->wanted) && !peer->configured) {
        peer->offer_ns = roster->now_ns;
        return;
    }
    if (!peer)
        peer = peer_add(roster, interface, offer->points, offer->point_count);
    else if (!peer->configured && !peer_set_points(peer, offer->points, offer->point_count))
        peer = NULL;
    if (!peer) {
        counter_inc(&roster->counters.offers_over_limit);
        return;
    }
    /* Section 7.1: the offer wins over the settings, so it decides on TLS for a configured point.
     */
    for (unsigned i = 0; peer->configured && i < offer->point_count; i++)
        if (ip_endpoint_equal(&offer->points[i].endpoint, &peer_point(peer)->endpoint))
            peer->points[peer->point_at].point.tls = offer->points[i].tls;
    peer->offer_ns = roster->now_ns;
    peer->heard_on_ip4 = ip_addr_is4(&datagram->source.addr);
    peer->peer_type_hash = hash_bytes(&roster->key, offer->peer_type.data, offer->peer_type.length);
    peer->has_peer_type = offer->peer_type.length > 0;
    peer_set_station(peer, datagram->source_mac);
    if (!peer->call && !peer->wanted) {
        peer->wanted = true;
        peer_schedule(peer);
    }
}

/*
 * A point off the link, such as a factory default, may be in many modems' offers, and must not make
 * them one modem. An offer of no other points keeps them, so that its refusal can name one.
 */
static void drop_off_link_points(const struct roster *roster, unsigned interface,
                                 struct dlep_signal *offer)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < offer->point_count; i++)
        if (io_system_on_link(roster->io, interface, &offer->points[i].endpoint.addr))
            offer->points[kept++] = offer->points[i];
    if (kept > 0)
        offer->point_count = kept;
}

/* Whether it is another router's Peer Discovery, which is no fault of anyone's. */
static bool is_discovery(struct span payload)
{
    struct dlep_signal signal;
    struct dlep_fault fault;

    return dlep_decode_signal(payload, DLEP_MODEM, ~0u, &signal, &fault);
}

void roster_signal(struct roster *roster, unsigned interface, const struct io_datagram *datagram)
{
    struct dlep_point sender = {
        .endpoint = {datagram->source.addr, roster->rules->ports[interface]->policy.port}};
    const struct profile *profile = rules_profile(roster->rules, interface, &sender.endpoint);
    struct dlep_signal offer;
    struct dlep_fault fault;

    if (!profile || is_discovery(datagram->payload))
        return;

    const struct policy *policy = &profile->policy;
    bool low_ttl = datagram->ttl != DLEP_TTL && !(policy->tolerances & DLEP_TOLERATE_LOW_TTL);

    sender.endpoint.port = policy->port;
    sender.tls = policy->tls_mode == TLS_MODE_REQUIRE;
    if (!dlep_decode_signal(datagram->payload, DLEP_ROUTER, policy->tolerances, &offer, &fault)) {
        counter_inc(&roster->counters.offers_malformed);
        note_refusal(roster, interface, &sender, fault.text, remedy_of(fault.tolerances).text);
    } else if (low_ttl) {
        counter_inc(&roster->counters.offers_low_ttl);
        note_refusal(roster, interface, &sender, "its Peer Offer had a TTL under 255",
                     remedy_of(DLEP_TOLERATE_LOW_TTL).text);
    } else if (list_has(&policy->deny, &sender.endpoint.addr)) {
        counter_inc(&roster->counters.modems_denied);
        note_refusal(roster, interface, &sender, "its address is not allowed",
                     policy_denial(policy, &sender.endpoint.addr));
    } else {
        if (offer.point_count == 0) /* section 7.1 */
            offer.points[offer.point_count++] = sender;
        drop_off_link_points(roster, interface, &offer);
        counter_inc(&roster->counters.offers_in);
        follow_offer(roster, interface, datagram, &offer);
    }
}

/* The one port that a configured modem can be on, or -1. */
static int find_port(const struct roster *roster, const struct settings *settings,
                     const struct modem_selector *selector, struct error *error)
{
    int found = selector->interface[0] ? settings_find_port(settings, selector->interface) : 0;
    unsigned candidates = found >= 0;

    if (!selector->interface[0] && settings->port_count > 1) {
        candidates = 0;
        for (unsigned port = 0; port < settings->port_count; port++) {
            if (io_system_on_link(roster->io, port, &selector->endpoint.addr)) {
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

/* The named modem's entry. One that is new stays idle until it is configured. */
static struct peer *find_or_add(struct roster *roster, struct rules *rules,
                                const struct modem_selector *selector, struct error *error)
{
    int port = find_port(roster, rules->settings, selector, error);

    if (port < 0)
        return NULL;

    struct dlep_point point = {.endpoint = selector->endpoint};
    const struct profile *profile = rules_profile(rules, port, &point.endpoint);

    if (!profile) {
        error_format(error, "out of memory");
        return NULL;
    }
    if (point.endpoint.port == 0)
        point.endpoint.port = profile->policy.port;

    struct peer *peer = peer_find(roster, port, &point, 1);

    if (!peer && (peer = peer_add(roster, port, &point, 1)))
        peer_schedule(peer);
    if (!peer)
        error_format(error, "modem %s: %s", modem_selector_text(selector).text,
                     list_empty(&roster->free) ? "too many modems; raise limits.modems"
                                               : "out of memory");
    return peer;
}

static bool configure(struct roster *roster, const struct modem_selector *selector, unsigned source,
                      struct error *error)
{
    struct peer *peer = find_or_add(roster, roster->rules, selector, error);

    if (!peer)
        return false;
    peer->configured |= source;
    peer->removed = peer->held_down = false;
    if (!peer->call) {
        peer->not_before_ns = 0;
        peer_schedule(peer);
    }
    return true;
}

bool roster_add(struct roster *roster, const struct modem_selector *selector, struct error *error)
{
    return configure(roster, selector, PEER_FROM_OPERATOR, error);
}

void roster_remove(struct peer *peer)
{
    peer->configured = 0;
    peer->removed = true;
    if (!peer->call) {
        peer_forget(peer);
        return;
    }

    struct request *request = calloc(1, sizeof(*request));

    if (request) {
        request->kind = REQUEST_TERMINATE;
        roster_request(peer->roster, peer->call, request);
    }
}

static bool check_modems(const struct roster *roster, const struct settings *settings,
                         struct error *error)
{
    uint32_t count = 0;

    map_for_each(node, &settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        count += scope->connect;
        if (scope->connect && find_port(roster, settings, &scope->selector, error) < 0)
            return false;
    }
    return count <= settings->max_modems ||
           error_set(error, "%u modems are configured, and limits.modems is %u", count,
                     settings->max_modems);
}

/* Takes the memory first, so that a lack of it fails the whole change and drops no modem. */
static bool reserve_modems(struct roster *roster, struct rules *rules, struct error *error)
{
    map_for_each(node, &rules->settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->connect && !find_or_add(roster, rules, &scope->selector, error))
            return false;
    }
    return true;
}

bool roster_apply(struct roster *roster, struct rules *rules, struct error *error)
{
    const unsigned was_listed = PEER_FROM_OPERATOR << 1; /* a mark, for the length of this call */
    const struct modem_selector all = {0};
    struct peer *peer;

    if (!check_modems(roster, rules->settings, error) || !reserve_modems(roster, rules, error))
        return false;
    rules_hold(rules);
    rules_release(roster->rules);
    roster->rules = rules;
    roster->pace = pace_of(rules->settings->connect_rate, CONNECT_BURST);

    for (uint32_t at = 0; (peer = roster_next(roster, &all, &at));) {
        if (peer->configured & PEER_FROM_SETTINGS)
            peer->configured ^= PEER_FROM_SETTINGS | was_listed;
        /* The new rules may admit whom the old ones did not. */
        peer->held_down = peer->relapses = false;
        peer->failures = peer->strikes = 0;
        peer->not_before_ns = 0;
    }
    map_for_each(node, &rules->settings->modem_scopes) {
        const struct modem_scope *scope = container_of(node, struct modem_scope, node);

        if (scope->connect && !configure(roster, &scope->selector, PEER_FROM_SETTINGS, error))
            log_error(roster->log, "%s", error->text);
    }
    for (uint32_t at = 0; (peer = roster_next(roster, &all, &at));) {
        if (peer->configured == was_listed)
            roster_remove(peer);
        peer->configured &= ~was_listed;
    }
    return true;
}
