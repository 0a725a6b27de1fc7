#include "kernel/netdevs.h"

#include <linux/if_arp.h>

#include "base/clock.h"

#define DUMP_ATTEMPTS 8
#define STAMPS_PER_S 100

static void update(struct topology *topology, struct interface *interface,
                   const struct ifinfomsg *header, const struct nlattr **attributes)
{
    bool is_enabled = header->ifi_flags & IFF_UP, has_carrier = header->ifi_flags & IFF_LOWER_UP;
    uint64_t mac = netlink_get_mac(attributes[IFLA_ADDRESS]);
    uint32_t mtu = netlink_get_u32(attributes[IFLA_MTU]);

    interface_set_index(topology, interface, header->ifi_index);
    if (is_enabled != interface->is_enabled || mac != interface->mac || mtu != interface->mtu)
        interface_note(topology, interface, INTERFACE_RESET);
    if (has_carrier != interface->has_carrier)
        interface_note(topology, interface, INTERFACE_CARRIER);
    interface->is_enabled = is_enabled;
    interface->has_carrier = has_carrier;
    interface->is_ethernet = header->ifi_type == ARPHRD_ETHER;
    interface->has_arp = !(header->ifi_flags & IFF_NOARP);
    interface->is_peer =
        netlink_get_u32(attributes[IFLA_GROUP]) == netdevs_group(topology->settings);
    interface->is_unconfirmed = false;
    interface->mac = mac;
    interface->mtu = mtu;
    snprintf(interface->alias, sizeof(interface->alias), "%s",
             attributes[IFLA_IFALIAS] ? mnl_attr_get_str(attributes[IFLA_IFALIAS]) : "");
}

/* Linux stamps an address with its uptime, by a counter that wraps and may be slightly ahead. */
static uint64_t age_ns(const struct nlattr *times)
{
    const uint64_t stamp_ns = NS_PER_S / STAMPS_PER_S;

    if (!times || mnl_attr_get_payload_len(times) < sizeof(struct ifa_cacheinfo))
        return 0;

    uint32_t age = clock_now_ns() / stamp_ns -
                   ((const struct ifa_cacheinfo *)mnl_attr_get_payload(times))->cstamp;

    return age > UINT32_MAX - STAMPS_PER_S ? 0 : age * stamp_ns;
}

static void take_address(void *context, const struct nlmsghdr *message)
{
    struct topology *topology = ((struct netdevs *)context)->topology;
    const struct nlattr *attributes[IFA_CACHEINFO + 1];
    const struct ifaddrmsg *header =
        netlink_parse(message, sizeof(*header), attributes, IFA_CACHEINFO);
    struct interface *interface = header ? interface_by_index(topology, header->ifa_index) : NULL;

    if (!interface || (header->ifa_family != AF_INET && header->ifa_family != AF_INET6))
        return;

    struct address address = {
        .interface = interface,
        .local = netlink_get_ip(attributes[IFA_LOCAL] ?: attributes[IFA_ADDRESS]),
        .subnet = {netlink_get_ip(attributes[IFA_ADDRESS]), header->ifa_prefixlen},
        .age_ns = age_ns(attributes[IFA_CACHEINFO]),
    };

    interface_set_address(topology, &address, message->nlmsg_type == RTM_NEWADDR);
}

static void take_link(void *context, const struct nlmsghdr *message)
{
    struct netdevs *netdevs = context;
    struct topology *topology = netdevs->topology;
    const struct nlattr *attributes[IFLA_GROUP + 1];
    const struct ifinfomsg *header =
        netlink_parse(message, sizeof(*header), attributes, IFLA_GROUP);

    /* A bridge reports its ports with the same types, in its own family. */
    if (!header || header->ifi_family != AF_UNSPEC || !attributes[IFLA_IFNAME])
        return;

    struct interface *before = interface_by_index(topology, header->ifi_index);
    struct interface *named =
        message->nlmsg_type == RTM_NEWLINK
            ? interface_hold(topology, mnl_attr_get_str(attributes[IFLA_IFNAME]))
            : NULL;

    if (before && before != named) {
        netdevs->is_behind |= named != NULL; /* renamed, and its addresses are not told again */
        interface_set_index(topology, before, 0);
    }
    if (named) {
        update(topology, named, header, attributes);
        interface_release(topology, named);
    }
}

static void take(void *context, const struct nlmsghdr *message)
{
    if (message->nlmsg_type == RTM_NEWLINK || message->nlmsg_type == RTM_DELLINK)
        take_link(context, message);
    else if (message->nlmsg_type == RTM_NEWADDR || message->nlmsg_type == RTM_DELADDR)
        take_address(context, message);
}

static bool dump(struct netdevs *netdevs)
{
    struct topology *topology = netdevs->topology;

    map_for_each(node, &topology->interfaces)
        container_of(node, struct interface, by_name)->is_unconfirmed = true;
    if (!netlink_dump(netdevs->netlink, RTM_GETLINK, &(struct ifinfomsg){0},
                      sizeof(struct ifinfomsg), take, netdevs))
        return false;
    map_for_each(node, &topology->interfaces) {
        struct interface *interface = container_of(node, struct interface, by_name);

        if (interface->is_unconfirmed)
            interface_set_index(topology, interface, 0);
        /* It may have been down and up again unseen. */
        interface_note(topology, interface, INTERFACE_RESET | INTERFACE_ADDRESSES);
    }
    topology->address_count = 0;
    return netlink_dump(netdevs->netlink, RTM_GETADDR, &(struct ifaddrmsg){0},
                        sizeof(struct ifaddrmsg), take, netdevs);
}

void netdevs_refresh(struct netdevs *netdevs)
{
    netlink_flush(netdevs->netlink);
    if (!netlink_read(netdevs->watch.fd, take, netdevs))
        netdevs->is_behind = true;
    /* A change spoils a dump, but also brings us here again. */
    for (unsigned i = 0; netdevs->is_behind && i < DUMP_ATTEMPTS; i++)
        netdevs->is_behind = !dump(netdevs);
}

static void on_ready(struct watch *watch)
{
    netdevs_refresh(container_of(watch, struct netdevs, watch));
}

bool netdevs_open(struct netdevs *netdevs, struct loop *loop, struct netlink *netlink,
                  struct topology *topology)
{
    int fd =
        netlink_subscribe(NETLINK_ROUTE, RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR);

    *netdevs = (struct netdevs){.topology = topology, .netlink = netlink, .is_behind = true};
    if (!loop_watch(loop, &netdevs->watch, fd, on_ready))
        return false;
    netdevs_refresh(netdevs);
    return true;
}

/* Requests */

struct nlmsghdr *netdevs_change(struct netlink *netlink, int index, struct netlink_failure *failure)
{
    const struct ifinfomsg header = {.ifi_index = index};

    return netlink_request(netlink, RTM_SETLINK, 0, &header, sizeof(header),
                           failure ? netlink_keep_failure : NULL, failure);
}

void netdevs_set_enabled(struct netlink *netlink, int index, bool is_enabled,
                         struct netlink_failure *failure)
{
    struct ifinfomsg *header = mnl_nlmsg_get_payload(netdevs_change(netlink, index, failure));

    header->ifi_change = IFF_UP;
    header->ifi_flags = is_enabled ? IFF_UP : 0;
}

void netdevs_forgo_link_local(struct netlink *netlink, int index)
{
    struct nlmsghdr *message = netdevs_change(netlink, index, NULL);
    struct nlattr *families = mnl_attr_nest_start(message, IFLA_AF_SPEC);
    struct nlattr *family = mnl_attr_nest_start(message, AF_INET6);

    mnl_attr_put_u8(message, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
    mnl_attr_nest_end(message, family);
    mnl_attr_nest_end(message, families);
}
