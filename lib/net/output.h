/* Writes Ethernet and IP headers into a buffer that the port lends. */
#pragma once

#include "net/stack.h"

#define IP4_ROUTER_ALERT UINT32_C(0x94040000) /* RFC 2113 */
/* A hop-by-hop header after its first byte: RFC 2711's option for MLD, and padding. */
#define IP6_ROUTER_ALERT UINT64_C(0x00050200000100)

struct route {
    struct interface *interface;
    uint64_t mac;
    const struct ip_addr *source, *destination;
    uint8_t protocol;
    uint8_t ttl;       /* zero for the highest */
    bool router_alert; /* and a TTL of 1, as IGMP and MLD require */
};

static inline uint8_t output_ttl(const struct route *route)
{
    return route->router_alert ? 1 : route->ttl ? route->ttl : TTL_MAX;
}

/* The most that a packet to `destination` carries. */
static inline size_t output_room(const struct interface *interface,
                                 const struct ip_addr *destination)
{
    return interface->config.mtu - (ip_addr_is4(destination) ? IP4_HEADER : IP6_HEADER);
}

/* The `length` bytes after the link's header, for the caller to fill, or NULL. */
static inline uint8_t *output_frame(struct interface *interface, uint64_t mac, uint16_t type,
                                    size_t length)
{
    const struct net_interface_config *config = &interface->config;
    struct net *net = interface->net;
    size_t header = config->vlan ? ETH_HEADER + VLAN_TAG_LENGTH : ETH_HEADER;
    uint8_t *frame = net->hooks.lend(net->context, config->port, header + length);

    if (unlikely(!frame)) {
        COUNT(net, no_buffer);
        return NULL;
    }
    COUNT(net, frames_out);
    store_mac(frame + ETH_DESTINATION, mac);
    store_mac(frame + ETH_SOURCE, config->mac);
    if (config->vlan) {
        store_be16(frame + ETH_TYPE, ETH_TYPE_VLAN);
        store_be16(frame + ETH_HEADER, config->vlan);
    }
    store_be16(frame + header - ETH_TYPE_LENGTH, type);
    return frame + header;
}

/* Sums the words before it stores them: reading them back would stall. */
static inline uint8_t *output_ip4(const struct route *route, size_t length)
{
    uint32_t option = route->router_alert ? IP4_ROUTER_ALERT : 0;
    size_t header = option ? IP4_HEADER + sizeof(option) : IP4_HEADER;
    uint8_t *ip = output_frame(route->interface, route->mac, ETH_TYPE_IP4, header + length);

    if (unlikely(!ip))
        return NULL;

    uint32_t first = (IP4_VERSION << 4 | header / WORD_LENGTH) << 24 | (header + length);
    uint16_t ttl_protocol = output_ttl(route) << 8 | route->protocol;

    store_be32(ip, first);
    store_be32(ip + IP4_ID, IP4_DONT_FRAGMENT); /* RFC 6864: so it needs no identification */
    store_be16(ip + IP4_TTL, ttl_protocol);
    memcpy(ip + IP4_SOURCE, ip_addr_bytes4(route->source), IP4_LENGTH);
    memcpy(ip + IP4_DESTINATION, ip_addr_bytes4(route->destination), IP4_LENGTH);
    if (option)
        store_be32(ip + IP4_HEADER, option);
    checksum_store(ip + IP4_CHECKSUM, checksum_of_addresses(route->source, route->destination) +
                                          htobe32(first) + htobe32(option) +
                                          htobe32(IP4_DONT_FRAGMENT + ttl_protocol));
    return ip + header;
}

static inline uint8_t *output_ip6(const struct route *route, size_t length)
{
    size_t extension = route->router_alert ? sizeof(uint64_t) : 0;
    uint8_t *ip =
        output_frame(route->interface, route->mac, ETH_TYPE_IP6, IP6_HEADER + extension + length);

    if (unlikely(!ip))
        return NULL;
    store_be32(ip, IP6_VERSION << 28);
    store_be16(ip + IP6_PAYLOAD_LENGTH, extension + length);
    ip[IP6_NEXT_HEADER] = extension ? PROTOCOL_HOP_BY_HOP : route->protocol;
    ip[IP6_HOP_LIMIT] = output_ttl(route);
    memcpy(ip + IP6_SOURCE, route->source->bytes, IP6_LENGTH);
    memcpy(ip + IP6_DESTINATION, route->destination->bytes, IP6_LENGTH);
    if (extension)
        store_be64(ip + IP6_HEADER, (uint64_t)route->protocol << 56 | IP6_ROUTER_ALERT);
    return ip + IP6_HEADER + extension;
}

/* The `length` bytes after the IP header, for the caller to fill, or NULL. */
static inline uint8_t *output_packet(const struct route *route, size_t length)
{
    return ip_addr_is4(route->destination) ? output_ip4(route, length) : output_ip6(route, length);
}

/* The unfolded checksum of an ICMP, ICMPv6 or IGMP message. */
uint64_t icmp_sum(const struct ip_addr *source, const struct ip_addr *destination,
                  const uint8_t *message, size_t length);

/* Sends such a message with that type, and fills in its checksum. False without a buffer. */
bool icmp_send_as(const struct route *route, uint8_t type, const uint8_t *message, size_t length);

static inline bool icmp_send(const struct route *route, const uint8_t *message, size_t length)
{
    return icmp_send_as(route, message[ICMP_TYPE], message, length);
}

/* False when the port has no buffer, or it passes the MTU. */
bool udp_transmit(struct interface *interface, uint64_t mac, const struct net_datagram *datagram);
