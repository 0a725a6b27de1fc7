/* The input of ICMP, ICMPv6 and IGMP, and echo. Errors are neither sent nor believed (RFC 5927). */
#include "net/output.h"

#define ICMP_ECHO_REPLY 0
#define ICMP_ECHO_REQUEST 8
#define ICMP6_ECHO_REQUEST 128
#define ICMP6_ECHO_REPLY 129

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
        icmp_send_as(&reply, packet->is4 ? ICMP_ECHO_REPLY : ICMP6_ECHO_REPLY, packet->data,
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
            icmp_sum(&packet->source, &packet->destination, packet->data, packet->length))) {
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
