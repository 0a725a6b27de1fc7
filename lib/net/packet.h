/* A received frame, taken apart as far as its transport header. Parsing needs no state. */
#pragma once

#include "net/wire.h"

struct interface;

struct packet {
    struct ip_addr source, destination; /* not for ARP */
    const uint8_t *frame;
    const uint8_t *ip;
    const uint8_t *data; /* what IP carries, or the ARP packet; for TCP a whole header at least */
    uint32_t length;
    uint16_t vlan;
    uint16_t protocol;
    uint8_t ttl;
    bool is4;

    /* Set by the receiver. */
    bool checksums_good;
    struct interface *interface;
};

enum packet_fault {
    PACKET_GOOD,
    PACKET_TRUNCATED,
    PACKET_UNKNOWN_TYPE,
    PACKET_BAD_IP,
    PACKET_FRAGMENT,
};

static inline uint64_t packet_source_mac(const struct packet *packet)
{
    return load_mac(packet->frame + ETH_SOURCE);
}

/* Steps over the IPv6 extension headers at `data`. */
enum packet_fault packet_skip_extensions(struct packet *packet);

static inline enum packet_fault packet_parse_ip4(struct packet *packet, size_t available)
{
    const uint8_t *ip = packet->ip;

    if (unlikely(available < IP4_HEADER))
        return PACKET_TRUNCATED;

    size_t header = (ip[0] & 0xf) * WORD_LENGTH, total = load_be16(ip + IP4_TOTAL_LENGTH);

    if (unlikely(ip[0] >> 4 != IP4_VERSION || header < IP4_HEADER || total < header))
        return PACKET_BAD_IP;
    if (unlikely(total > available))
        return PACKET_TRUNCATED;
    if (unlikely(load_be16(ip + IP4_FRAGMENT) & IP4_FRAGMENT_MASK))
        return PACKET_FRAGMENT;
    packet->source = ip_addr_from4(ip + IP4_SOURCE);
    packet->destination = ip_addr_from4(ip + IP4_DESTINATION);
    packet->data = ip + header;
    packet->length = total - header;
    packet->protocol = ip[IP4_PROTOCOL];
    packet->ttl = ip[IP4_TTL];
    return PACKET_GOOD;
}

static inline enum packet_fault packet_parse_ip6(struct packet *packet, size_t available)
{
    const uint8_t *ip = packet->ip;

    if (unlikely(available < IP6_HEADER))
        return PACKET_TRUNCATED;
    packet->source = ip_addr_from6(ip + IP6_SOURCE);
    packet->destination = ip_addr_from6(ip + IP6_DESTINATION);
    packet->data = ip + IP6_HEADER;
    packet->length = load_be16(ip + IP6_PAYLOAD_LENGTH);
    packet->protocol = ip[IP6_NEXT_HEADER];
    packet->ttl = ip[IP6_HOP_LIMIT];
    /* A mapped address would pass for an IPv4 host. */
    if (unlikely(ip[0] >> 4 != IP6_VERSION || ip_addr_is4(&packet->source) ||
                 ip_addr_is4(&packet->destination)))
        return PACKET_BAD_IP;
    if (unlikely(packet->length > available - IP6_HEADER))
        return PACKET_TRUNCATED;
    return likely(packet->protocol == PROTOCOL_TCP) ? PACKET_GOOD : packet_skip_extensions(packet);
}

/* Verifies no checksum. */
static inline enum packet_fault packet_parse(struct packet *packet, const uint8_t *frame,
                                             size_t length)
{
    size_t header = ETH_HEADER;
    enum packet_fault fault;

    if (unlikely(length < ETH_HEADER + VLAN_TAG_LENGTH))
        return PACKET_TRUNCATED;
    packet->frame = frame;
    packet->vlan = 0;
    if (load_be16(frame + ETH_TYPE) == ETH_TYPE_VLAN) {
        packet->vlan = load_be16(frame + ETH_HEADER) & VLAN_ID_MASK;
        header += VLAN_TAG_LENGTH;
    }

    uint16_t type = load_be16(frame + header - ETH_TYPE_LENGTH);

    packet->ip = frame + header;
    packet->is4 = type == ETH_TYPE_IP4;
    if (packet->is4) {
        fault = packet_parse_ip4(packet, length - header);
    } else if (type == ETH_TYPE_IP6) {
        fault = packet_parse_ip6(packet, length - header);
    } else {
        packet->data = frame + header;
        packet->length = length - header;
        packet->protocol = PROTOCOL_ARP;
        return type == ETH_TYPE_ARP ? PACKET_GOOD : PACKET_UNKNOWN_TYPE;
    }
    if (unlikely(fault == PACKET_GOOD && packet->length < TCP_HEADER &&
                 packet->protocol == PROTOCOL_TCP))
        return PACKET_TRUNCATED;
    return fault;
}
