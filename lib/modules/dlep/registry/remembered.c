/* The registry's part of the state file: the modems to connect to at once after a restart. */
#include <stdio.h>

#include "modules/dlep/registry/registry.h"

/* A modem may refuse us until it has timed out the session that it had before the crash. */
#define REMEMBERED_NS (60 * NS_PER_S)

enum {
    AT_PROTOCOL = 0,
    AT_INTERFACE = 1,
    AT_FLAGS = 2,
    AT_PORT = 4,
    AT_ADDRESS = 8,
    AT_STATION = 24, /* the MAC address that its offers came from, or zero */
    AT_PEER_TYPE_HASH = 32,
    RECORD_BYTES = 40,
};

enum {
    FROM_OPERATOR = 1 << 0,
    HAS_TLS = 1 << 1,
    HEARD_ON_IP4 = 1 << 2,
    HAS_PEER_TYPE = 1 << 3,
};

/* One that only the settings name is theirs to bring back, or not. */
static bool is_worth_saving(const struct peer *peer)
{
    if (peer->configured || peer->removed)
        return peer->configured & PEER_FROM_OPERATOR;
    return peer->opened_ns > 0 || peer_is_remembered(peer);
}

/* The one that the operator named, or else the one in use. */
static const struct dlep_point *point_to_save(const struct peer *peer)
{
    for (unsigned i = 0; peer->configured && i < peer->point_count; i++)
        if (!peer->points[i].is_adopted)
            return &peer->points[i].point;
    return peer_point(peer);
}

bool registry_save(const struct registry *registry, struct queue *section)
{
    for (const struct peer *peer = registry->peers; peer < registry->peers + registry->peer_end;
         peer++) {
        if (!peer->points || !is_worth_saving(peer))
            continue;

        const struct dlep_point *point = point_to_save(peer);
        uint8_t record[RECORD_BYTES] = {
            [AT_PROTOCOL] = peer->protocol,
            [AT_INTERFACE] = peer->interface,
            [AT_FLAGS] = (peer->configured ? FROM_OPERATOR : 0) | (point->tls ? HAS_TLS : 0) |
                         (peer->heard_on_ip4 ? HEARD_ON_IP4 : 0) |
                         (peer->has_peer_type ? HAS_PEER_TYPE : 0),
        };

        store_be16(record + AT_PORT, point->endpoint.port);
        memcpy(record + AT_ADDRESS, point->endpoint.addr.bytes, IP6_LENGTH);
        store_be64(record + AT_STATION, peer->station ? peer->station->mac : 0);
        store_be64(record + AT_PEER_TYPE_HASH, peer->peer_type_hash);
        if (!queue_append(section, record, sizeof(record)))
            return false;
    }
    return true;
}

static bool restore_added(struct registry *registry, unsigned interface,
                          struct ip_endpoint endpoint)
{
    struct modem_selector selector = {endpoint, ""};
    struct error error;

    snprintf(selector.interface, sizeof(selector.interface), "%s",
             gateway_port_name(registry->gateway, interface));
    if (registry_add(registry, &selector, &error))
        return true;
    log_warning(registry->gateway->setup.log, "a modem that was added is forgotten: %s",
                error.text);
    return false;
}

/* As if it had offered again. The access rules and TLS's are applied when it is connected to. */
static bool restore_discovered(struct registry *registry, unsigned interface,
                               const struct dlep_point *point, const uint8_t *record)
{
    const enum link_protocol protocol = record[AT_PROTOCOL];

    if (protocol >= DLEP_PROTOCOLS || !registry->policies->ports[interface].discovery ||
        peer_find(registry, protocol, interface, point, 1) ||
        registry->shares[protocol].peers == registry->shares[protocol].peer_limit)
        return false;

    struct peer *peer = peer_add(registry, protocol, interface, point, 1);

    if (!peer)
        return false;
    peer->remembered_ns =
        registry->gateway->now_ns +
        max_u64(REMEMBERED_NS, gateway_settings(registry->gateway)->restart_hold_ns);
    peer->heard_on_ip4 = record[AT_FLAGS] & HEARD_ON_IP4;
    peer->has_peer_type = record[AT_FLAGS] & HAS_PEER_TYPE;
    peer->peer_type_hash = load_be64(record + AT_PEER_TYPE_HASH);
    peer_set_station(peer, load_be64(record + AT_STATION));
    peer_schedule(peer);
    return true;
}

uint32_t registry_restore(struct registry *registry, const struct saved_state *saved)
{
    struct span rest = saved->section;
    uint32_t count = 0;

    for (const uint8_t *record; (record = state_next_record(&rest, RECORD_BYTES));) {
        const int interface = saved->ports[record[AT_INTERFACE]];
        struct dlep_point point = {.endpoint.port = load_be16(record + AT_PORT),
                                   .tls = record[AT_FLAGS] & HAS_TLS};

        memcpy(point.endpoint.addr.bytes, record + AT_ADDRESS, IP6_LENGTH);
        if (interface < 0 || point.endpoint.port == 0 || !ip_addr_is_unicast(&point.endpoint.addr))
            continue;
        count += record[AT_FLAGS] & FROM_OPERATOR
                     ? restore_added(registry, interface, point.endpoint)
                     : restore_discovered(registry, interface, &point, record);
    }
    return count;
}
