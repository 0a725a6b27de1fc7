/* What ICMP, ICMPv6 and IGMP share, and echo. Errors are neither sent nor believed (RFC 5927). */
#include "net/output.h"

#define ICMP_ECHO_REPLY 0
#define ICMP_ECHO_REQUEST 8
#define ICMP6_ECHO_REQUEST 128
#define ICMP6_ECHO_REPLY 129

static uint64_t sum_of(const struct ip_addr *source, const struct ip_addr *destination,
                       const uint8_t *message, size_t length)
{
    uint64_t sum = checksum_of(message, length);

    if (ip_addr_is4(destination))
        return sum;
    return sum + checksum_of_pseudo_header(source, destination, PROTOCOL_ICMP6, length);
}

static bool send_as(const struct route *route, uint8_t type, const uint8_t *message, size_t length)
{
    uint8_t *to = output_packet(route, length);

    if (!to)
        return false;
    conflict_note_sent(route->interface, route->mac);
    memcpy(to, message, length);
    to[ICMP_TYPE] = type;
    store_be16(to + ICMP_CHECKSUM, 0);
    checksum_store(to + ICMP_CHECKSUM, sum_of(route->source, route->destination, to, length));
    return true;
}

bool icmp_send(const struct route *route, const uint8_t *message, size_t length)
{
    return send_as(route, message[ICMP_TYPE], message, length);
}

static void answer_echo(const struct packet *packet)
{
    struct interface *interface = packet->interface;
    struct net *net = interface->net;
    struct route reply = {
        .interface = interface,
        .mac = packet_source_mac(packet),
        .source = &packet->destination,
        .destination = &packet->source,
        .protocol = packet->protocol,
    };

    if (net->secondary || !interface_owns(interface, &packet->destination))
        COUNT(net, drop_not_ours);
    else if (!net_on_link(&interface->config, &packet->source))
        COUNT(net, drop_bad_source);
    else if (packet->length > output_room(interface, &packet->source))
        COUNT(net, drop_bad_icmp);
    else if (!pace_take(&net->echoes, net->now_ns))
        COUNT(net, drop_rate);
    else
        send_as(&reply, packet->is4 ? ICMP_ECHO_REPLY : ICMP6_ECHO_REPLY, packet->data,
                packet->length);
}

#define KIND(protocol, type) ((protocol) << 8 | (type))

void icmp_input(const struct packet *packet)
{
    struct net *net = packet->interface->net;

    if (packet->length < ICMP_HEADER) {
        COUNT(net, drop_bad_icmp);
        return;
    }
    if (!checksum_is_right(
            sum_of(&packet->source, &packet->destination, packet->data, packet->length))) {
        COUNT(net, drop_checksum);
        return;
    }
    switch (KIND(packet->protocol, packet->data[ICMP_TYPE])) {
    case KIND(PROTOCOL_ICMP, ICMP_ECHO_REQUEST):
    case KIND(PROTOCOL_ICMP6, ICMP6_ECHO_REQUEST):
        answer_echo(packet);
        break;
    case KIND(PROTOCOL_ICMP6, ICMP6_NEIGHBOUR_SOLICITATION):
    case KIND(PROTOCOL_ICMP6, ICMP6_NEIGHBOUR_ADVERTISEMENT):
        nd_input(packet);
        break;
    case KIND(PROTOCOL_IGMP, IGMP_QUERY):
    case KIND(PROTOCOL_ICMP6, MLD_QUERY):
        group_query_input(packet);
        break;
    default:
        COUNT(net, drop_protocol);
    }
}
