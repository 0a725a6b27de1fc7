/* Other hosts that use our address, our MAC, or both. */
#include "net/stack.h"

#define CONFLICT_INTERVAL_NS (10 * NS_PER_S) /* RFC 5227's DEFEND_INTERVAL */

/* False if one of its kind was told lately. */
static bool tell(struct interface *interface, enum net_conflict kind, const struct ip_addr *addr,
                 uint64_t mac)
{
    struct net *net = interface->net;

    if (net->now_ns < interface->next_conflict_ns[kind])
        return false;
    interface->next_conflict_ns[kind] = net->now_ns + CONFLICT_INTERVAL_NS;
    if (net->hooks.conflict)
        net->hooks.conflict(net->context, interface->number, kind, addr, mac);
    return true;
}

void conflict_over_address(struct interface *interface, const struct ip_addr *addr, uint64_t mac)
{
    struct net *net = interface->net;
    enum address_state *state = interface_address(interface, addr);
    bool borrowed = interface_borrows(interface, addr);

    if (*state == ADDRESS_TENTATIVE)
        *state = ADDRESS_DUPLICATE;
    if (net->secondary || (borrowed && *state != ADDRESS_USABLE))
        return;
    COUNT(net, address_conflicts);
    /* RFC 5227 section 2.4 (c): the neighbours are won back, unless we are the newcomer. */
    if (tell(interface, NET_CONFLICT_ADDRESS, addr, mac) && ip_addr_is4(addr) && !borrowed &&
        !timer_is_set(&interface->probe_timer))
        arp_request(interface, MAC_BROADCAST, addr, addr);
}

void conflict_over_mac(const struct packet *packet)
{
    struct interface *interface = packet->interface;
    struct net *net = interface->net;
    struct ip_addr addr =
        packet->protocol == PROTOCOL_ARP ? arp_claimed_address(packet) : nd_claimed_address(packet);
    bool to_many = !mac_is_unicast(load_mac(packet->frame + ETH_DESTINATION));

    if (net->secondary || !ip_addr_is_unicast(&addr))
        return;
    if (!interface_address(interface, &addr)) {
        COUNT(net, mac_conflicts);
        tell(interface, NET_CONFLICT_MAC, &addr, interface->config.mac);
    } else if (!to_many || net->now_ns >= interface->echoes_until_ns) {
        COUNT(net, address_and_mac_conflicts);
        tell(interface, NET_CONFLICT_BOTH, &addr, interface->config.mac);
    }
}
