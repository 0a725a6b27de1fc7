#include "modules/dlep/registry/points.h"

#include <netinet/in.h>
#include <stdio.h>

enum point_rank {
    POINT_OFF_LINK,
    POINT_REFUSED, /* by a setting */
    POINT_USABLE,
};

/* Where an offer came from. */
struct offer_source {
    struct registry *registry;
    enum link_protocol protocol;
    unsigned interface;
    const struct dlep_point *sender;
};

static bool suits_tls_mode(const struct dlep_point *point, enum tls_mode mode)
{
    return mode != (point->tls ? TLS_MODE_OFF : TLS_MODE_REQUIRE);
}

static const struct dlep_policy *policy_at(const struct offer_source *source,
                                           const struct ip_endpoint *endpoint,
                                           struct dlep_policy *own)
{
    return policies_find(source->registry->policies, source->interface, endpoint, own);
}

static uint16_t default_port(const struct offer_source *source, const struct ip_addr *addr)
{
    const struct registry *registry = source->registry;
    const struct ip_endpoint usual = {*addr, registry->policies->ports[source->interface].port};
    struct dlep_policy own;

    return source->protocol == LINK_PROTOCOL_DRAFT14 ? registry->dialect->config.port
                                                     : policy_at(source, &usual, &own)->port;
}

static unsigned rank_point(void *context, struct dlep_point *point)
{
    const struct offer_source *source = context;
    struct ip_addr *addr = &point->endpoint.addr;

    /* A modem that listens on all of its addresses may offer 0.0.0.0 or ::, and means its own. */
    if (ip_addr_is4(addr) ? load_be32(ip_addr_bytes4(addr)) == 0 : ip_addr_is_none(addr))
        *addr = source->sender->endpoint.addr;
    point->endpoint.port = point->endpoint.port ?: default_port(source, addr);
    if (!io_system_on_link(source->registry->gateway->io, source->interface, addr))
        return POINT_OFF_LINK;

    struct dlep_policy own;
    const struct dlep_policy *policy = policy_at(source, &point->endpoint, &own);
    const bool suits_tls =
        source->protocol == LINK_PROTOCOL_DRAFT14 || suits_tls_mode(point, policy->tls_mode);

    return suits_tls && !policy_denial(&policy->access, addr) ? POINT_USABLE : POINT_REFUSED;
}

void registry_choose_points(struct registry *registry, enum link_protocol protocol,
                            unsigned interface, const struct dlep_point *sender,
                            struct dlep_signal *offer)
{
    struct offer_source source = {registry, protocol, interface, sender};
    unsigned on_link = 0;

    dlep_signal_rank_points(offer, rank_point, &source);
    if (offer->point_count == 0)
        offer->points[offer->point_count++] = *sender;
    /*
     * A point off the link, such as a factory default, may be in many modems' offers, and must not
     * make them one modem. An offer of no other points keeps them, so that its refusal can name
     * one.
     */
    while (on_link < offer->point_count && io_system_on_link(registry->gateway->io, interface,
                                                             &offer->points[on_link].endpoint.addr))
        on_link++;
    offer->point_count = on_link ?: offer->point_count;
}

static bool are_equal(const struct dlep_point *a, const struct dlep_point *b)
{
    return ip_endpoint_equal(&a->endpoint, &b->endpoint) && a->tls == b->tls;
}

/* Whether the modem was given that point, and did not only offer it later. */
static bool is_own(const struct peer *peer, const struct dlep_point *point)
{
    for (unsigned i = 0; i < peer->point_count; i++)
        if (!peer->points[i].is_adopted && are_equal(&peer->points[i].point, point))
            return true;
    return false;
}

/*
 * Anybody can forge an offer, and a modem's settings go by its address. So a point at another
 * address must have TLS, and none may be taken from another modem.
 */
static bool may_adopt(const struct peer *peer, const struct dlep_point *point)
{
    const struct peer *holder =
        peer_find(peer->registry, peer->protocol, peer->interface, point, 1);
    bool is_at_own_address = false;

    for (unsigned i = 0; i < peer->point_count; i++)
        is_at_own_address |=
            !peer->points[i].is_adopted &&
            ip_addr_equal(&peer->points[i].point.endpoint.addr, &point->endpoint.addr);
    return (point->tls || is_at_own_address) &&
           (!holder || holder == peer || !(holder->configured || holder->connection));
}

/* Its place among `points`, or `count`. */
static unsigned find_point(const struct dlep_point *points, unsigned count,
                           const struct dlep_point *point)
{
    unsigned at = 0;

    while (at < count && !are_equal(&points[at], point))
        at++;
    return at;
}

/* The offer wins "even if a priori configuration exists", so the modem's own come last. */
void peer_adopt_points(struct peer *peer, const struct dlep_signal *offer)
{
    const struct dlep_point current = *peer_point(peer);
    const bool is_trying = peer->connection || peer->point_at > 0;
    struct dlep_point
        points[2 * DLEP_MAX_POINTS + 1]; /* the offer's, its own, and the current one */
    bool is_adopted[ARRAY_SIZE(points)];
    unsigned count = 0;

    for (unsigned i = 0; i < offer->point_count; i++)
        if (is_own(peer, &offer->points[i]) || may_adopt(peer, &offer->points[i]))
            points[count++] = offer->points[i];
    for (unsigned i = 0; i < peer->point_count; i++) {
        const struct peer_point *known = &peer->points[i];

        if ((!known->is_adopted || (is_trying && i == peer->point_at)) &&
            find_point(points, count, &known->point) == count && count < ARRAY_SIZE(points))
            points[count++] = known->point;
    }
    for (unsigned i = 0; i < count; i++)
        is_adopted[i] = !is_own(peer, &points[i]);

    const unsigned at = is_trying ? find_point(points, count, &current) : 0;

    if (at == count || !peer_set_points(peer, points, count))
        return;
    for (unsigned i = 0; i < count; i++)
        peer->points[i].is_adopted = is_adopted[i];
    peer->point_at = at;
}

static bool refuse(struct peer *peer, uint64_t *counter, const char *cause, const char *remedy)
{
    counter_inc(counter);
    peer_explain(peer, "not connected", cause, remedy, true);
    peer->refused = true;
    return false;
}

/* Whether some subnet on the port would make it a neighbour's address. */
static bool is_routable(const struct ip_addr *addr)
{
    const struct ip_addr loopback6 = {.bytes[IP6_LENGTH - 1] = 1};

    return ip_addr_is_unicast(addr) && !ip_addr_equal(addr, &loopback6) &&
           !(ip_addr_is4(addr) && ip_addr_bytes4(addr)[0] == IN_LOOPBACKNET);
}

/* Fills in the connection for the peer's current point, or says why that point is of no use. */
static bool prepare(struct peer *peer, struct peer_connection *connection)
{
    struct registry *registry = peer->registry;
    struct registry_counters *counters = &registry->counters;
    struct error error;

    connection->point = *peer_point(peer);

    const struct ip_addr *addr = &connection->point.endpoint.addr;
    struct dlep_policy own;
    const struct dlep_policy *policy =
        policies_find(registry->policies, peer->interface, &connection->point.endpoint, &own);

    if (!io_system_on_link(registry->gateway->io, peer->interface, addr))
        return refuse(peer, &counters->modems_off_link, "its address is not on the link",
                      is_routable(addr)
                          ? "give the port an address in the modem's subnet"
                          : "have it offer its own address, or name that with --modem");
    if (policy_denial(&policy->access, addr))
        return refuse(peer, &counters->modems_denied, "its address is not allowed",
                      policy_denial(&policy->access, addr));

    enum tls_mode mode = policy->tls_mode;

    /* An offer of draft 14 cannot speak of TLS. */
    connection->point.tls |=
        (peer->configured || peer->protocol == LINK_PROTOCOL_DRAFT14) && mode == TLS_MODE_REQUIRE;
    if (!suits_tls_mode(&connection->point, mode))
        return refuse(peer, &counters->modems_tls_mismatch,
                      connection->point.tls ? "it asks for TLS" : "it does not offer TLS",
                      "--set tls.mode=prefer");
    if (connection->point.tls)
        connection->tls = policies_open_tls(registry->policies, peer->interface,
                                            &connection->point.endpoint, &error);
    if (connection->point.tls && !connection->tls)
        return refuse(peer, &counters->modems_tls_mismatch, error.text, "");
    connection->policy = policy_hold(&registry->held_policies, policy);
    if (connection->policy)
        return true;
    tls_context_close(connection->tls);
    connection->tls = NULL;
    return refuse(peer, &counters->connects_failed, "out of memory", "");
}

bool peer_choose_point(struct peer *peer, struct peer_connection *connection)
{
    const struct registry_share *share = peer_share(peer);
    struct remedy cause, remedy;

    if (share->connections >= share->connection_limit) {
        snprintf(cause.text, sizeof(cause.text), "%s is reached", share->limit_name);
        snprintf(remedy.text, sizeof(remedy.text), "raise %s", share->limit_name);
        return refuse(peer, &peer->registry->counters.modems_over_limit, cause.text, remedy.text);
    }
    for (; !prepare(peer, connection); peer->point_at++)
        if (peer->point_at + 1 == peer->point_count)
            return false;
    return true;
}
