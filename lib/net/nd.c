/* IPv6 neighbour solicitations and advertisements (RFC 4861 section 7, RFC 4862 section 5.4). */
#include "net/neighbour.h"
#include "net/output.h"

#define ND_FLAGS 4
#define ND_TARGET 8
#define ND_HEADER 24
#define ND_SOLICITED 0x40
#define ND_OVERRIDE 0x20

#define OPTION_UNIT 8
#define OPTION_VALUE 2
#define OPTION_SOURCE_MAC 1
#define OPTION_TARGET_MAC 2

struct nd_message {
    bool is_solicitation;
    struct ip_addr target;
    uint64_t mac; /* from the option; zero without one */
};

static bool nd_send(const struct route *route, uint8_t type, uint8_t flags,
                    const struct ip_addr *target)
{
    uint8_t message[ND_HEADER + OPTION_UNIT] = {[ICMP_TYPE] = type, [ND_FLAGS] = flags};
    uint8_t *option = message + ND_HEADER;

    memcpy(message + ND_TARGET, target->bytes, IP6_LENGTH);
    option[0] = type == ICMP6_NEIGHBOUR_SOLICITATION ? OPTION_SOURCE_MAC : OPTION_TARGET_MAC;
    option[1] = 1;
    store_mac(option + OPTION_VALUE, route->interface->config.mac);
    return icmp_send(route, message, ip_addr_is_none(route->source) ? ND_HEADER : sizeof(message));
}

bool nd_solicit(struct interface *interface, uint64_t mac, const struct ip_addr *source,
                const struct ip_addr *target)
{
    struct ip_addr group = ip6_solicited_node(target);
    struct route route = {
        .interface = interface,
        .mac = mac ? mac : mac_of_group(&group),
        .source = source,
        .destination = mac ? target : &group,
        .protocol = PROTOCOL_ICMP6,
    };

    return nd_send(&route, ICMP6_NEIGHBOUR_SOLICITATION, 0, target);
}

bool nd_announce(struct interface *interface, const struct ip_addr *addr)
{
    struct ip_addr all_hosts = ip_all_hosts(false);
    struct route route = {
        .interface = interface,
        .mac = mac_of_group(&all_hosts),
        .source = addr,
        .destination = &all_hosts,
        .protocol = PROTOCOL_ICMP6,
    };

    return nd_send(&route, ICMP6_NEIGHBOUR_ADVERTISEMENT, ND_OVERRIDE, addr);
}

struct ip_addr nd_claimed_address(const struct packet *packet)
{
    bool is_probe = ip_addr_is_none(&packet->source) && packet->protocol == PROTOCOL_ICMP6 &&
                    packet->length >= ND_HEADER &&
                    packet->data[ICMP_TYPE] == ICMP6_NEIGHBOUR_SOLICITATION;

    return is_probe ? ip_addr_from6(packet->data + ND_TARGET) : packet->source;
}

static bool parse_options(const struct packet *packet, struct nd_message *message)
{
    uint8_t wanted = message->is_solicitation ? OPTION_SOURCE_MAC : OPTION_TARGET_MAC;

    for (size_t at = ND_HEADER, length; at < packet->length; at += length) {
        const uint8_t *option = packet->data + at;

        length = packet->length - at >= OPTION_UNIT ? option[1] * OPTION_UNIT : 0;
        if (length == 0 || length > packet->length - at)
            return false;
        if (option[0] != wanted)
            continue;
        message->mac = load_mac(option + OPTION_VALUE);
        if (length != OPTION_UNIT || !mac_is_unicast(message->mac))
            return false;
    }
    return true;
}

/* RFC 4861 sections 7.1.1 and 7.1.2. */
static bool parse(const struct packet *packet, struct nd_message *message)
{
    if (packet->length < ND_HEADER || packet->data[ICMP_CODE] != 0)
        return false;
    *message = (struct nd_message){
        .is_solicitation = packet->data[ICMP_TYPE] == ICMP6_NEIGHBOUR_SOLICITATION,
        .target = ip_addr_from6(packet->data + ND_TARGET),
    };
    if (!ip_addr_is_unicast(&message->target) || ip_addr_is4(&message->target) ||
        !parse_options(packet, message))
        return false;
    if (message->is_solicitation && ip_addr_is_none(&packet->source)) {
        struct ip_addr group = ip6_solicited_node(&message->target);

        return !message->mac && ip_addr_equal(&packet->destination, &group);
    }
    return ip_addr_is_unicast(&packet->source) &&
           (message->is_solicitation || !ip_addr_is_multicast(&packet->destination) ||
            !(packet->data[ND_FLAGS] & ND_SOLICITED));
}

static void on_solicitation(const struct packet *packet, const struct nd_message *message)
{
    struct interface *interface = packet->interface;
    const enum address_state *state = interface_address(interface, &message->target);
    bool is_probe = ip_addr_is_none(&packet->source);
    struct route reply = {
        .interface = interface,
        .mac = packet_source_mac(packet),
        .source = &message->target,
        .destination = &packet->source,
        .protocol = PROTOCOL_ICMP6,
    };

    if (state && *state == ADDRESS_TENTATIVE && is_probe) {
        conflict_over_address(interface, &message->target, packet_source_mac(packet));
        return;
    }
    if (!state || *state != ADDRESS_USABLE || interface_borrows(interface, &message->target)) {
        COUNT(interface->net, drop_not_ours);
        return;
    }
    if (!interface->net->secondary && is_probe)
        nd_announce(interface, &message->target);
    else if (!interface->net->secondary)
        nd_send(&reply, ICMP6_NEIGHBOUR_ADVERTISEMENT, ND_OVERRIDE | ND_SOLICITED,
                &message->target);
    if (message->mac)
        neighbour_learn(interface, &packet->source, message->mac, CLAIM_ASKS_US);
}

void nd_input(const struct packet *packet)
{
    struct interface *interface = packet->interface;
    struct nd_message message;

    if (packet->ttl != TTL_MAX)
        COUNT(interface->net, drop_low_ttl);
    else if (!parse(packet, &message))
        COUNT(interface->net, drop_bad_icmp);
    else if (message.is_solicitation)
        on_solicitation(packet, &message);
    else if (interface_address(interface, &message.target))
        conflict_over_address(interface, &message.target, packet_source_mac(packet));
    else if (!message.mac) /* The answer to a unicast probe need not repeat the MAC. */
        neighbour_learn(interface, &message.target, packet_source_mac(packet), CLAIM_BARE);
    else
        neighbour_learn(interface, &message.target, message.mac,
                        packet->data[ND_FLAGS] & ND_OVERRIDE ? CLAIM_OWN : CLAIM_YIELDING);
}
