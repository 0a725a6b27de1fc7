/* The life of a stack, and of its links. */
#include <stdlib.h>

#include "net/neighbour.h"

#define ECHOES_PER_S 1000
#define ECHOES_BURST 100
#define VLAN_ID_MAX 4094

enum key_use {
    KEY_FOR_TABLES,
    KEY_FOR_PEERS,
    KEY_FOR_JITTER,
};

static struct hash_key derive_key(const struct hash_key *key, enum key_use use)
{
    const uint8_t first[] = {use, 0}, second[] = {use, 1};

    return (struct hash_key){hash_bytes(key, first, sizeof(first)),
                             hash_bytes(key, second, sizeof(second))};
}

static void set_mtu(struct interface *interface, unsigned mtu)
{
    interface->config.mtu = mtu;
    interface->pool->segment_bytes =
        max_u64(interface->pool->segment_bytes, mtu - IP4_HEADER - TCP_HEADER);
}

static bool add_interface(struct net *net, const struct net_interface_config *config)
{
    struct interface *interface = &net->interfaces[net->interface_count];
    struct interface **slot = interface_slot(net, config->port, config->vlan);
    unsigned mtu = config->mtu ? config->mtu : NET_MTU_DEFAULT;

    if (*slot || config->vlan > VLAN_ID_MAX || config->address_count > NET_MAX_ADDRESSES ||
        mtu < NET_MTU_MIN || mtu > NET_MTU_MAX)
        return false;
    *slot = interface;
    interface->net = net;
    interface->number = net->interface_count++;
    interface->config = *config;
    interface->pool = &net->pools[config->port];
    window_pool_init(interface->pool, config->room);
    set_mtu(interface, mtu);
    interface_init(interface);
    net->one_port &= config->port == net->interfaces[0].config.port;
    return true;
}

static bool open_pools(struct net *net, const struct net_config *config)
{
    unsigned count = 1;

    for (unsigned i = 0; i < config->interface_count; i++)
        count = max_u64(count, config->interfaces[i].port + 1);
    net->pools = calloc(count, sizeof(*net->pools));
    while (net->pools && net->pool_count < count)
        window_pool_init(&net->pools[net->pool_count++], (struct net_room){0});
    return net->pools;
}

struct net *net_create(const struct net_config *config, const struct net_hooks *hooks,
                       void *context, struct timers *timers, uint64_t now_ns)
{
    if (config->interface_count > NET_MAX_INTERFACES ||
        config->max_connections > NET_MAX_CONNECTIONS)
        return NULL;

    struct net *net = calloc(1, sizeof(*net) + config->interface_count * sizeof(struct interface));

    if (!net)
        return NULL;
    net->now_ns = now_ns;
    net->hooks = *hooks;
    net->context = context;
    net->timers = timers;
    net->table_key = derive_key(&config->key, KEY_FOR_TABLES);
    net->public_key = derive_key(&config->key, KEY_FOR_PEERS);
    net->rand.state = derive_key(&config->key, KEY_FOR_JITTER).k0;
    net->secondary = config->secondary;
    net->listens_any_ttl = config->listens_any_ttl;
    net->one_port = true;
    net->echoes = pace_of(ECHOES_PER_S, ECHOES_BURST);
    neighbours_init(net, config->max_connections);

    bool ok = tcp_init(net, config) && open_pools(net, config);

    for (unsigned i = 0; ok && i < config->interface_count; i++)
        ok = add_interface(net, &config->interfaces[i]);
    if (ok)
        return net;
    net_destroy(net);
    return NULL;
}

void net_destroy(struct net *net)
{
    if (!net)
        return;
    tcp_free(net);
    neighbours_free(net);
    for (unsigned i = 0; i < net->interface_count; i++) {
        interface_stop(&net->interfaces[i]);
        udp_close_all(&net->interfaces[i]);
    }
    free(net->pools);
    free(net);
}

void net_set_time(struct net *net, uint64_t now_ns)
{
    stack_set_time(net, now_ns);
}

void net_set_link(struct net *net, unsigned port, bool up)
{
    bool changed = false;

    /* All of the port changes before any event, whose handler may connect on any VLAN. */
    for (unsigned i = 0; i < net->interface_count; i++) {
        struct interface *interface = &net->interfaces[i];

        if (interface->config.port != port || interface->link == up)
            continue;
        changed = true;
        interface->link = up;
        if (up)
            interface_start(interface);
        else
            interface_stop(interface);
    }
    if (!changed)
        return;
    if (!up) {
        tcp_link_lost(net, port);
        neighbours_forget_port(net, port);
    }
    for (unsigned i = 0; i < net->interface_count; i++)
        interface_report(&net->interfaces[i]);
}

void net_set_mac_and_mtu(struct net *net, unsigned port, uint64_t mac, unsigned mtu)
{
    for (unsigned i = 0; i < net->interface_count; i++) {
        struct interface *interface = &net->interfaces[i];

        if (interface->config.port != port)
            continue;
        set_mtu(interface, min_u64(max_u64(mtu, NET_MTU_MIN_IP4), NET_MTU_MAX));
        if (interface->config.mac == mac)
            continue;
        interface->config.mac = mac;
        interface_announce(interface);
    }
    tcp_follow_mtu(net);
}

void net_set_lent(struct net *net, unsigned port, uint8_t lent)
{
    for (unsigned i = 0; i < net->interface_count; i++) {
        if (net->interfaces[i].config.port == port)
            interface_set_lent(&net->interfaces[i], lent);
    }
}

const struct net_counters *net_counters(const struct net *net)
{
    return &net->counters;
}
