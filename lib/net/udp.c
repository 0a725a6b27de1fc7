/* UDP sockets (RFC 768). */
#include <stdlib.h>

#include "net/neighbour.h"
#include "net/output.h"

#define DYNAMIC_PORT_FIRST 49152 /* RFC 6335 */
#define DYNAMIC_PORT_COUNT 16384

struct net_socket {
    struct list node;
    struct interface *interface;
    uint16_t port;
    bool joined[NET_MAX_GROUPS]; /* by place in interface->groups */
    net_datagram_fn *received;
    void *context;
};

static struct net_socket *find(struct interface *interface, uint16_t port)
{
    list_for_each(node, &interface->sockets) {
        struct net_socket *socket = container_of(node, struct net_socket, node);

        if (socket->port == port)
            return socket;
    }
    return NULL;
}

static uint16_t pick_port(struct interface *interface)
{
    uint64_t offset = rand_below(&interface->net->rand, DYNAMIC_PORT_COUNT);

    for (unsigned i = 0; i < DYNAMIC_PORT_COUNT; i++) {
        uint16_t port = DYNAMIC_PORT_FIRST + (offset + i) % DYNAMIC_PORT_COUNT;

        if (!find(interface, port))
            return port;
    }
    return 0;
}

struct net_socket *net_socket_open(struct net *net, unsigned interface, uint16_t port,
                                   net_datagram_fn *received, void *context)
{
    struct interface *on = &net->interfaces[interface];

    if (port == 0)
        port = pick_port(on);

    struct net_socket *socket = port == 0 || find(on, port) ? NULL : malloc(sizeof(*socket));

    if (!socket)
        return NULL;
    *socket = (struct net_socket){
        .interface = on, .port = port, .received = received, .context = context};
    list_append(&on->sockets, &socket->node);
    return socket;
}

void udp_close_all(struct interface *interface)
{
    while (!list_empty(&interface->sockets))
        free(container_of(list_pop(&interface->sockets), struct net_socket, node));
}

bool net_socket_join(struct net_socket *socket, const struct ip_addr *group)
{
    int at = ip_addr_is_multicast(group) ? group_join(socket->interface, group) : -1;

    if (at >= 0)
        socket->joined[at] = true;
    return at >= 0;
}

/* A usable address of that family, link-local only if there is no other; or NULL. */
static const struct ip_addr *source_off_link(const struct interface *interface,
                                             const struct ip_addr *to)
{
    const struct ip_addr *best = NULL;

    for (unsigned i = 0; i < interface->config.address_count; i++) {
        const struct ip_addr *own = &interface->config.addresses[i].addr;

        if (interface->address_states[i] == ADDRESS_USABLE && ip_addr_is4(own) == ip_addr_is4(to) &&
            (!best || ip_addr_is_link_local6(best)))
            best = own;
    }
    return best;
}

bool net_socket_send(struct net_socket *socket, const struct net_datagram *datagram)
{
    struct interface *interface = socket->interface;
    const struct ip_addr *to = &datagram->destination.addr, *from = &datagram->source.addr;
    struct net_datagram whole = *datagram;

    if (ip_addr_is_none(&whole.next_hop))
        whole.next_hop = *to;
    if (ip_addr_is_none(from))
        from = interface_source(interface, to);
    if (!from)
        from = source_off_link(interface, to);
    if (!interface->link || !from || !interface_owns(interface, from) ||
        ip_addr_is4(from) != ip_addr_is4(to) ||
        datagram->payload.length > output_room(interface, to) - UDP_HEADER)
        return false;
    whole.source = (struct ip_endpoint){*from, socket->port};
    if (ip_addr_is_multicast(to))
        return udp_transmit(interface, mac_of_group(to), &whole);
    if (interface_is_broadcast(interface, to))
        return udp_transmit(interface, MAC_BROADCAST, &whole);
    if (datagram->destination_mac)
        return ip_addr_is_unicast(to) && !interface_address(interface, to) &&
               udp_transmit(interface, datagram->destination_mac, &whole);
    return net_on_link(&interface->config, &whole.next_hop) && neighbour_send(interface, &whole);
}

static bool is_for(const struct net_socket *socket, const struct ip_addr *destination)
{
    struct interface *interface = socket->interface;
    int group = group_find(interface, destination);

    /* A sender would get no answer in a family of which we have no address. */
    if (!ip_addr_is_unicast(destination) && !interface_source(interface, destination))
        return false;
    return group >= 0 ? socket->joined[group]
                      : interface_owns(interface, destination) ||
                            interface_is_broadcast(interface, destination);
}

static void deliver(const struct packet *packet)
{
    struct interface *interface = packet->interface;
    struct net_datagram datagram = {
        .source = {packet->source, load_be16(packet->data + PORT_SOURCE)},
        .destination = {packet->destination, load_be16(packet->data + PORT_DESTINATION)},
        .payload = {packet->data + UDP_HEADER, packet->length - UDP_HEADER},
        .source_mac = packet_source_mac(packet),
        .ttl = packet->ttl,
    };
    struct net_socket *socket = find(interface, datagram.destination.port);

    if (!socket)
        COUNT(interface->net, drop_closed_port);
    else if (!is_for(socket, &packet->destination))
        COUNT(interface->net, drop_not_ours);
    else if (!ip_addr_is_unicast(&packet->source) || interface_address(interface, &packet->source))
        COUNT(interface->net, drop_bad_source);
    else
        socket->received(socket->context, interface->number, &datagram);
}

void udp_input(const struct packet *packet)
{
    struct net *net = packet->interface->net;
    struct packet udp = *packet;

    udp.length = packet->length >= UDP_HEADER ? load_be16(packet->data + UDP_LENGTH) : 0;
    if (udp.length < UDP_HEADER || udp.length > packet->length) {
        COUNT(net, drop_bad_udp);
        return;
    }

    bool has_checksum = load_be16(udp.data + UDP_CHECKSUM) != 0;

    if (!has_checksum && !udp.is4) /* RFC 8200 section 8.1 */
        COUNT(net, drop_checksum);
    else if (!has_checksum || transport_checksum_ok(net, &udp, UDP_CHECKSUM))
        deliver(&udp);
}
