/* The registry's peers and their indexes: by connection point, host and MAC. */
#include <stdio.h>
#include <stdlib.h>

#include "modules/dlep/registry/registry.h"

bool registry_init(struct registry *registry, struct gateway *gateway,
                   struct dlep_worker *const *workers, const struct dlep_dialect *dialect)
{
    const struct settings *settings = gateway_settings(gateway);
    const struct hash_key *key = &gateway->setup.key;
    const uint32_t limits[DLEP_PROTOCOLS] = {
        settings->max_modems, dialect ? dlep_settings_of(settings)->draft14.max_modems : 0};
    static const char *const names[DLEP_PROTOCOLS] = {"limits.modems", "draft14.max-modems"};
    size_t places = 0;

    *registry = (struct registry){
        .gateway = gateway,
        .settings = dlep_settings_of(settings),
        .workers = workers,
        .dialect = dialect,
        /* Modems can observe the jitter and the choice of worker, so neither may reveal the key. */
        .key = {hash_bytes(key, "0", 1), hash_bytes(key, "1", 1)},
        .rand = {hash_bytes(key, "2", 1)},
    };
    list_init(&registry->free);
    for (size_t i = 0; i < DLEP_PROTOCOLS; i++) {
        struct registry_share *share = &registry->shares[i];

        share->limit_name = names[i];
        share->connection_limit = limits[i];
        share->peer_limit = limits[i] > 0 ? limits[i] + REGISTRY_SPARE : 0;
        list_init(&share->idle);
        list_init(&share->waiting);
        places += share->peer_limit;
    }
    registry->peers = calloc(max_u64(places, 1), sizeof(*registry->peers));
    return registry->peers;
}

void registry_free(struct registry *registry)
{
    for (uint32_t i = 0; i < registry->peer_end; i++)
        if (registry->peers[i].points)
            peer_forget(&registry->peers[i]);
    free(registry->peers);
    map_free(&registry->points);
    map_free(&registry->stations);
    map_free(&registry->hosts);
    map_free(&registry->held_policies);
    policies_close(registry->policies);
}

static uint64_t point_hash(const struct registry *registry, unsigned interface,
                           const struct ip_endpoint *endpoint)
{
    return ip_addr_hash(&registry->key, &endpoint->addr,
                        (uint64_t)interface << 16 | endpoint->port);
}

static unsigned precedence(const struct peer *peer)
{
    return !peer ? 0 : peer->connection ? 3 : peer->configured ? 2 : 1;
}

struct peer *peer_find(const struct registry *registry, enum link_protocol protocol,
                       unsigned interface, const struct dlep_point *points, unsigned count)
{
    struct peer *best = NULL;

    for (unsigned i = 0; i < count; i++) {
        uint64_t hash = point_hash(registry, interface, &points[i].endpoint);

        map_for_each_match(node, &registry->points, hash) {
            const struct peer_point *known = container_of(node, struct peer_point, node);

            if (known->peer->protocol == protocol && known->peer->interface == interface &&
                ip_endpoint_equal(&known->point.endpoint, &points[i].endpoint) &&
                precedence(known->peer) > precedence(best))
                best = known->peer;
        }
    }
    return best;
}

static struct peer_host *find_host(const struct registry *registry, const struct ip_addr *addr)
{
    map_for_each_match(node, &registry->hosts, ip_addr_hash(&registry->key, addr, 0)) {
        struct peer_host *host = container_of(node, struct peer_host, node);

        if (ip_addr_equal(&host->addr, addr))
            return host;
    }
    return NULL;
}

static struct peer_host *add_host(struct registry *registry, const struct ip_addr *addr)
{
    struct peer_host *host = calloc(1, sizeof(*host));

    if (!host ||
        !map_insert(&registry->hosts, &host->node, ip_addr_hash(&registry->key, addr, 0))) {
        free(host);
        return NULL;
    }
    host->addr = *addr;
    list_init(&host->points);
    return host;
}

static bool index_point(struct registry *registry, struct peer_point *point)
{
    const struct ip_endpoint *endpoint = &point->point.endpoint;

    if (!map_insert(&registry->points, &point->node,
                    point_hash(registry, point->peer->interface, endpoint)))
        return false;
    point->host = find_host(registry, &endpoint->addr) ?: add_host(registry, &endpoint->addr);
    if (!point->host) {
        map_remove(&registry->points, &point->node);
        return false;
    }
    list_append(&point->host->points, &point->host_node);
    point->host->count++;
    return true;
}

static void free_points(struct registry *registry, struct peer_point *points, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        map_remove(&registry->points, &points[i].node);
        list_remove(&points[i].host_node);
        if (--points[i].host->count == 0) {
            map_remove(&registry->hosts, &points[i].host->node);
            free(points[i].host);
        }
    }
    free(points);
}

bool peer_set_points(struct peer *peer, const struct dlep_point *points, unsigned count)
{
    struct registry *registry = peer->registry;
    struct peer_point *copies = calloc(count, sizeof(*copies));

    if (!copies)
        return false;
    for (unsigned i = 0; i < count; i++) {
        copies[i] = (struct peer_point){.point = points[i], .peer = peer};
        if (!index_point(registry, &copies[i])) {
            free_points(registry, copies, i);
            return false;
        }
    }
    free_points(registry, peer->points, peer->point_count);
    peer->points = copies;
    peer->point_count = count;
    peer->point_at = 0;
    return true;
}

struct peer *peer_add(struct registry *registry, enum link_protocol protocol, unsigned interface,
                      const struct dlep_point *points, unsigned count)
{
    struct registry_share *share = &registry->shares[protocol];

    if (share->peers == share->peer_limit) {
        if (list_empty(&share->idle))
            return NULL;
        peer_forget(container_of(share->idle.next, struct peer, node));
    }
    if (list_empty(&registry->free))
        list_append(&registry->free, &registry->peers[registry->peer_end++].node);

    struct peer *peer = container_of(list_pop(&registry->free), struct peer, node);

    *peer = (struct peer){.registry = registry, .protocol = protocol, .interface = interface};
    list_init(&peer->node);
    timer_init(&peer->timer, peer_timer_fired);
    if (!peer_set_points(peer, points, count)) {
        list_append(&registry->free, &peer->node);
        return NULL;
    }
    share->peers++;
    return peer;
}

static void leave_station(struct peer *peer)
{
    struct station *station = peer->station;

    if (!station)
        return;
    peer->station = NULL;
    list_remove(&peer->station_node);
    if (--station->count == 0) {
        map_remove(&peer->registry->stations, &station->node);
        free(station);
    }
}

void peer_set_station(struct peer *peer, uint64_t mac)
{
    struct registry *registry = peer->registry;
    uint64_t hash = hash_words(&registry->key, mac, peer->interface);
    struct station *station = NULL;

    if (mac == 0)
        return;
    leave_station(peer);
    map_for_each_match(node, &registry->stations, hash) {
        struct station *known = container_of(node, struct station, node);

        if (known->mac == mac && known->protocol == peer->protocol &&
            known->interface == peer->interface)
            station = known;
    }
    if (!station) {
        station = malloc(sizeof(*station));
        if (!station)
            return;
        *station =
            (struct station){.mac = mac, .protocol = peer->protocol, .interface = peer->interface};
        list_init(&station->peers);
        if (!map_insert(&registry->stations, &station->node, hash)) {
            free(station);
            return;
        }
    }
    list_append(&station->peers, &peer->station_node);
    station->count++;
    peer->station = station;
}

/*
 * A MAC address identifies a modem only while no more than one of each family is behind it. Even
 * then the two must describe themselves, and alike: a wrong guess loses a whole modem's links.
 */
bool peer_has_twin(const struct peer *peer)
{
    if (!peer->station || peer->station->count != 2 || !peer->has_peer_type)
        return false;
    list_for_each(node, &peer->station->peers) {
        const struct peer *other = container_of(node, struct peer, station_node);

        if (other->connection && !other->ending && other->heard_on_ip4 != peer->heard_on_ip4 &&
            other->peer_type_hash == peer->peer_type_hash &&
            peer_point(other)->endpoint.port == peer_point(peer)->endpoint.port)
            return true;
    }
    return false;
}

void peer_forget(struct peer *peer)
{
    peer->registry->gateway->state.has_changed |= peer->opened_ns || peer->remembered_ns;
    timer_cancel(&peer->timer);
    leave_station(peer);
    free_points(peer->registry, peer->points, peer->point_count);
    peer->points = NULL;
    free(peer->cause);
    free(peer->remedy);
    list_remove(&peer->node);
    list_append(&peer->registry->free, &peer->node);
    peer_share(peer)->peers--;
}

/* Whichever comes first from `least` on: `found`, or the point's peer if the selector names it. */
static struct peer *first_of(struct peer *found, const struct peer_point *point,
                             const struct modem_selector *selector, const struct peer *least)
{
    return point->peer >= least && (!found || point->peer < found) &&
                   modem_selector_matches(selector, &point->point.endpoint,
                                          peer_interface(point->peer))
               ? point->peer
               : found;
}

static struct peer *next_at_host(const struct registry *registry, const struct peer_host *host,
                                 const struct modem_selector *selector, const struct peer *least)
{
    const unsigned ports = registry->gateway->io_config.interface_count;
    struct peer *found = NULL;

    if (selector->endpoint.port == 0 || host->count <= ports) {
        list_for_each(node, &host->points)
            found =
                first_of(found, container_of(node, struct peer_point, host_node), selector, least);
        return found;
    }
    for (unsigned port = 0; port < ports; port++)
        map_for_each_match(node, &registry->points, point_hash(registry, port, &selector->endpoint))
            found = first_of(found, container_of(node, struct peer_point, node), selector, least);
    return found;
}

static struct peer *scan(const struct registry *registry, const struct modem_selector *selector,
                         uint32_t *at)
{
    while (*at < registry->peer_end) {
        struct peer *peer = &registry->peers[(*at)++];

        for (unsigned i = 0; peer->points && i < peer->point_count; i++)
            if (modem_selector_matches(selector, &peer->points[i].point.endpoint,
                                       peer_interface(peer)))
                return peer;
    }
    return NULL;
}

struct peer *registry_next(const struct registry *registry, const struct modem_selector *selector,
                           uint32_t *at)
{
    if (ip_addr_is_none(&selector->endpoint.addr))
        return scan(registry, selector, at);

    const struct peer_host *host = find_host(registry, &selector->endpoint.addr);

    /* Each call walks the host's list, so where all of a crowd is wanted, one scan is less work. */
    if (host && selector->endpoint.port == 0 &&
        (uint64_t)host->count * host->count > registry->peer_end)
        return scan(registry, selector, at);

    struct peer *peer = host ? next_at_host(registry, host, selector, &registry->peers[*at]) : NULL;

    *at = peer ? peer - registry->peers + 1 : registry->peer_end;
    return peer;
}

struct history_record *peer_record(const struct peer *peer)
{
    struct history_record *best = NULL;

    for (unsigned i = 0; i < peer->point_count; i++) {
        const struct history_modem modem = peer_history_modem(peer, i);
        struct history_record *record = history_find(&peer->registry->gateway->history, &modem);

        if (record && (!best || record->is_up || record->is_lost))
            best = record;
    }
    return best;
}

void peer_clear_losses(const struct peer *peer)
{
    struct history *history = &peer->registry->gateway->history;

    history_catch_up(history);
    for (unsigned i = 0; i < peer->point_count; i++) {
        const struct history_modem modem = peer_history_modem(peer, i);

        if (!peer_in_session(peer) || i != peer->point_at)
            history_forget(history, history_find(history, &modem));
    }
}

const char *peer_state(const struct peer *peer)
{
    if (peer->connection && peer->opened)
        return peer->ending ? "terminating" : "in-session";
    if (peer->connection && !peer->ending)
        return "connecting";
    if (peer->held_down)
        return "held-down";
    if (peer->refused)
        return "refused";
    return peer->wanted || peer->configured ? "retrying" : "waiting";
}

static bool was_logged(struct peer *peer, const char *cause)
{
    uint32_t hash = hash_bytes(&peer->registry->key, cause, strlen(cause)) | 1;

    for (size_t i = 0; i < PEER_LOG_MEMORY; i++)
        if (peer->logged[i] == hash)
            return true;
    memmove(peer->logged + 1, peer->logged, sizeof(peer->logged) - sizeof(hash));
    peer->logged[0] = hash;
    return false;
}

void peer_explain(struct peer *peer, const char *what, const char *cause, const char *remedy,
                  bool once)
{
    /* Of the failures on a modem's several points, one that can be mended says the most. */
    if (peer->point_at == 0 || peer->opened || remedy[0] || !peer->remedy) {
        free(peer->cause);
        free(peer->remedy);
        peer->cause = strdup(cause);
        peer->remedy = remedy[0] ? strdup(remedy) : NULL;
        peer->refused = remedy[0];
    }

    struct gateway *gateway = peer->registry->gateway;
    const struct history_modem modem = peer_history_modem(peer, peer->point_at);

    /* The links have told the history of a session's end. */
    if (!peer->opened)
        history_note_failure(&gateway->history, &modem,
                             remedy[0] || !peer->connection ? HISTORY_MODEM_REFUSED
                                                            : HISTORY_MODEM_FAILED,
                             cause, gateway->now_ns);
    if (!once || !was_logged(peer, cause))
        log_topic(gateway->setup.log, LOG_LEVEL_WARNING,
                  peer->opened ? SESSIONS_ENDED
                               : "modems have no session; see dlepctl show modems --missing",
                  "%s: %s: %s%s%s", peer_name(peer).text, what, cause,
                  remedy[0] ? "; to admit it: " : "", remedy);
}
