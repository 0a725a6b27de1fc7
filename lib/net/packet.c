/* The rare part of parsing, and the classifier that shares frames out among workers. */
#include "net/packet.h"

#include "net/net.h"

#define EXTENSION_UNIT 8
#define EXTENSIONS_MAX 4

enum packet_fault packet_skip_extensions(struct packet *packet)
{
    for (unsigned count = 0; packet->protocol == PROTOCOL_HOP_BY_HOP ||
                             packet->protocol == PROTOCOL_DESTINATION_OPTIONS;
         count++) {
        /* RFC 8200 section 4.1: hop-by-hop options come first or not at all. */
        if (count == EXTENSIONS_MAX || (count > 0 && packet->protocol == PROTOCOL_HOP_BY_HOP))
            return PACKET_BAD_IP;
        if (packet->length < EXTENSION_UNIT)
            return PACKET_TRUNCATED;

        uint32_t length = (packet->data[1] + 1) * EXTENSION_UNIT;

        if (length > packet->length)
            return PACKET_TRUNCATED;
        packet->protocol = packet->data[0];
        packet->data += length;
        packet->length -= length;
    }
    return packet->protocol == PROTOCOL_FRAGMENT ? PACKET_FRAGMENT : PACKET_GOOD;
}

enum net_class net_classify(const uint8_t *frame, size_t length, uint16_t *local_port)
{
    struct packet packet;

    if (packet_parse(&packet, frame, length) != PACKET_GOOD)
        return NET_CLASS_OTHER;
    if (packet.protocol == PROTOCOL_TCP) {
        *local_port = load_be16(packet.data + PORT_DESTINATION);
        return NET_CLASS_TCP;
    }
    if (packet.protocol == PROTOCOL_ICMP6 && packet.length >= ICMP_HEADER &&
        (packet.data[ICMP_TYPE] == ICMP6_NEIGHBOUR_SOLICITATION ||
         packet.data[ICMP_TYPE] == ICMP6_NEIGHBOUR_ADVERTISEMENT))
        return NET_CLASS_NEIGHBOUR;
    return packet.protocol == PROTOCOL_ARP ? NET_CLASS_NEIGHBOUR : NET_CLASS_OTHER;
}
