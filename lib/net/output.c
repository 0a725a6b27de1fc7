/* Sends ICMP and UDP to a MAC that is known. It calls nothing else of the stack. */
#include "net/output.h"

uint64_t icmp_sum(const struct ip_addr *source, const struct ip_addr *destination,
                  const uint8_t *message, size_t length)
{
    uint64_t sum = checksum_of(message, length);

    if (ip_addr_is4(destination))
        return sum;
    return sum + checksum_of_pseudo_header(source, destination, PROTOCOL_ICMP6, length);
}

bool icmp_send_as(const struct route *route, uint8_t type, const uint8_t *message, size_t length)
{
    uint8_t *to = output_packet(route, length);

    if (!to)
        return false;
    conflict_note_sent(route->interface, route->mac);
    memcpy(to, message, length);
    to[ICMP_TYPE] = type;
    store_be16(to + ICMP_CHECKSUM, 0);
    checksum_store(to + ICMP_CHECKSUM, icmp_sum(route->source, route->destination, to, length));
    return true;
}

bool udp_transmit(struct interface *interface, uint64_t mac, const struct net_datagram *datagram)
{
    struct route route = {
        .interface = interface,
        .mac = mac,
        .source = &datagram->source.addr,
        .destination = &datagram->destination.addr,
        .protocol = PROTOCOL_UDP,
        .ttl = datagram->ttl,
    };
    size_t length = UDP_HEADER + datagram->payload.length;
    /* The MTU may have been lowered while it waited for its neighbour. */
    uint8_t *udp =
        length <= output_room(interface, route.destination) ? output_packet(&route, length) : NULL;

    if (!udp)
        return false;
    conflict_note_sent(interface, mac);
    store_be16(udp + PORT_SOURCE, datagram->source.port);
    store_be16(udp + PORT_DESTINATION, datagram->destination.port);
    store_be16(udp + UDP_LENGTH, length);
    store_be16(udp + UDP_CHECKSUM, 0);
    if (datagram->payload.length > 0)
        memcpy(udp + UDP_HEADER, datagram->payload.data, datagram->payload.length);
    checksum_store(udp + UDP_CHECKSUM, checksum_of_pseudo_header(route.source, route.destination,
                                                                 PROTOCOL_UDP, length) +
                                           checksum_of(udp, length));
    if (load_be16(udp + UDP_CHECKSUM) == 0) /* which would mean that there is none */
        store_be16(udp + UDP_CHECKSUM, UINT16_MAX);
    return true;
}
