/*
 * Taking an interface's addresses into use: probing whether another host has them, and announcing
 * them (RFC 4862 section 5.4 for IPv6, and after RFC 5227 for IPv4).
 *
 * Every worker runs the same timer and sees the same neighbour traffic, so all reach the same
 * verdict on an address without sharing memory. Only the primary sends the probes.
 */
#include "net/stack.h"

#define PROBE_WAIT_NS NS_PER_S /* RFC 4861's RetransTimer */
#define ANNOUNCEMENTS 2        /* RFC 5227's ANNOUNCE_NUM and ANNOUNCE_INTERVAL */
#define ANNOUNCE_INTERVAL_NS (2 * NS_PER_S)

void interface_report(struct interface *interface)
{
    struct net *net = interface->net;
    bool up = false;

    for (unsigned i = 0; interface->link && i < interface->config.address_count; i++)
        up |= interface->address_states[i] == ADDRESS_USABLE;
    if (up == interface->up)
        return;
    interface->up = up;
    if (net->hooks.interface_changed)
        net->hooks.interface_changed(net->context, interface->number, up);
}

void interface_set_lent(struct interface *interface, uint8_t lent)
{
    for (unsigned i = 0; i < interface->config.borrowed_count; i++)
        interface->address_states[i] = lent >> i & 1 ? ADDRESS_USABLE : ADDRESS_DUPLICATE;
    if (!interface->link)
        return;
    group_announce(&interface->igmp);
    group_announce(&interface->mld);
    interface_report(interface);
}

static bool send_probes(struct interface *interface)
{
    for (unsigned i = interface->config.borrowed_count; i < interface->config.address_count; i++) {
        const struct ip_addr *addr = &interface->config.addresses[i].addr;
        struct ip_addr none = ip_addr_is4(addr) ? ip4_of(0) : (struct ip_addr){0};

        if (!(ip_addr_is4(addr) ? arp_request(interface, MAC_BROADCAST, &none, addr)
                                : nd_solicit(interface, 0, &none, addr)))
            return false;
    }
    return true;
}

/* The announcement mends the caches of neighbours that knew the address under another MAC. */
static void finish_probing(struct interface *interface)
{
    struct net *net = interface->net;
    bool announce =
        !net->secondary && net->now_ns >= interface->next_conflict_ns[NET_CONFLICT_ADDRESS];

    for (unsigned i = interface->config.borrowed_count; i < interface->config.address_count; i++) {
        const struct ip_addr *addr = &interface->config.addresses[i].addr;

        if (interface->address_states[i] == ADDRESS_TENTATIVE)
            interface->address_states[i] = ADDRESS_USABLE;
        if (announce && ip_addr_is4(addr))
            arp_request(interface, MAC_BROADCAST, addr, addr);
    }
    /* RFC 3810 section 5.2.13: routers ignored the reports that had no source address. */
    group_announce(&interface->mld);
    interface_report(interface);
}

static void probe(struct interface *interface)
{
    struct net *net = interface->net;

    interface->probed = net->secondary || send_probes(interface);
    timer_set(net->timers, &interface->probe_timer,
              net->now_ns + (interface->probed ? PROBE_WAIT_NS : NO_BUFFER_RETRY_NS));
}

static void on_probe_timer(struct timer *timer, uint64_t now_ns)
{
    struct interface *interface = container_of(timer, struct interface, probe_timer);

    stack_set_time(interface->net, now_ns);
    if (interface->probed)
        finish_probing(interface);
    else
        probe(interface);
}

/* RFC 5227 section 2.3, and RFC 4861 section 7.2.6. */
static void announce_mac(struct interface *interface)
{
    struct net *net = interface->net;
    bool sent = true;

    for (unsigned i = 0; sent && i < interface->config.address_count; i++) {
        const struct ip_addr *addr = &interface->config.addresses[i].addr;

        /* Hosts would learn from our advertisement that the lender is no longer a router. */
        if (interface->address_states[i] == ADDRESS_USABLE &&
            (ip_addr_is4(addr) || i >= interface->config.borrowed_count))
            sent = ip_addr_is4(addr) ? arp_request(interface, MAC_BROADCAST, addr, addr)
                                     : nd_announce(interface, addr);
    }
    interface->announcements -= sent;
    if (interface->announcements > 0)
        timer_set(net->timers, &interface->announce_timer,
                  net->now_ns + (sent ? ANNOUNCE_INTERVAL_NS : NO_BUFFER_RETRY_NS));
}

static void on_announce_timer(struct timer *timer, uint64_t now_ns)
{
    struct interface *interface = container_of(timer, struct interface, announce_timer);

    stack_set_time(interface->net, now_ns);
    announce_mac(interface);
}

void interface_announce(struct interface *interface)
{
    if (!interface->link || interface->net->secondary)
        return;
    interface->announcements = ANNOUNCEMENTS;
    announce_mac(interface);
}

void interface_init(struct interface *interface)
{
    timer_init(&interface->probe_timer, on_probe_timer);
    timer_init(&interface->announce_timer, on_announce_timer);
    list_init(&interface->sockets);
    group_init(interface);
    interface_set_lent(interface, 0);
}

void interface_start(struct interface *interface)
{
    for (unsigned i = interface->config.borrowed_count; i < interface->config.address_count; i++)
        interface->address_states[i] =
            ip_addr_is4(&interface->config.addresses[i].addr) ? ADDRESS_USABLE : ADDRESS_TENTATIVE;
    group_announce(&interface->igmp);
    group_announce(&interface->mld);
    probe(interface);
}

void interface_stop(struct interface *interface)
{
    timer_cancel(&interface->probe_timer);
    timer_cancel(&interface->announce_timer);
    group_stop(interface);
}
