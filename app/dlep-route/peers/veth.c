#include "peers/veth.h"

#include <linux/ip.h>
#include <linux/veth.h>

#define ALIAS_START "DLEP neighbour "
#define LINK_LOCAL_BITS 64
#define DOOMED_GROUP_OFFSET 500 /* above our own group, and clear of other instances' */

static void put_end(struct nlmsghdr *message, const struct interface *end, uint32_t mtu,
                    uint32_t group)
{
    mnl_attr_put_strz(message, IFLA_IFNAME, end->name);
    mnl_attr_put_u32(message, IFLA_MTU, mtu);
    mnl_attr_put_u32(message, IFLA_GROUP, group);
    mnl_attr_put_u32(message, IFLA_NUM_TX_QUEUES, 1);
    mnl_attr_put_u32(message, IFLA_NUM_RX_QUEUES, 1);
}

void veth_create(struct netlink *netlink, const struct veth *veth, const struct interface *radio,
                 uint32_t group, struct netlink_failure *failure)
{
    struct nlmsghdr *message =
        netlink_request(netlink, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, &(struct ifinfomsg){0},
                        sizeof(struct ifinfomsg), netlink_keep_failure, failure);

    put_end(message, veth->front, radio->mtu, group);
    netlink_put_mac(message, IFLA_ADDRESS, radio->mac);

    struct nlattr *info = mnl_attr_nest_start(message, IFLA_LINKINFO);

    mnl_attr_put_strz(message, IFLA_INFO_KIND, "veth");

    struct nlattr *data = mnl_attr_nest_start(message, IFLA_INFO_DATA);
    struct nlattr *back = mnl_attr_nest_start(message, VETH_INFO_PEER);

    mnl_nlmsg_put_extra_header(message, sizeof(struct ifinfomsg));
    put_end(message, veth->back, radio->mtu, group);
    mnl_attr_nest_end(message, back);
    mnl_attr_nest_end(message, data);
    mnl_attr_nest_end(message, info);
}

/* Otherwise the route to the peer's address would go on swallowing packets without a carrier. */
static void ignore_routes_without_carrier(struct nlmsghdr *message)
{
    struct nlattr *families = mnl_attr_nest_start(message, IFLA_AF_SPEC);
    struct nlattr *family = mnl_attr_nest_start(message, AF_INET);
    struct nlattr *options = mnl_attr_nest_start(message, IFLA_INET_CONF);

    mnl_attr_put_u32(message, IPV4_DEVCONF_IGNORE_ROUTES_WITH_LINKDOWN, 1);
    mnl_attr_nest_end(message, options);
    mnl_attr_nest_end(message, family);
    mnl_attr_nest_end(message, families);
}

void veth_prepare(struct netlink *netlink, const struct veth *veth, const struct neighbor *neighbor,
                  struct netlink_failure *failure)
{
    struct nlmsghdr *message = netdevs_change(netlink, veth->front->index, failure);
    char alias[INTERFACE_ALIAS_MAX];

    snprintf(alias, sizeof(alias), ALIAS_START "%.17s on %.15s", neighbor_text(neighbor).text,
             neighbor->radio->name);
    mnl_attr_put(message, IFLA_IFALIAS, strlen(alias), alias);
    ignore_routes_without_carrier(message);
    netdevs_forgo_link_local(netlink, veth->front->index);
    netdevs_forgo_link_local(netlink, veth->back->index);
    netdevs_set_enabled(netlink, veth->front->index, true, failure);
}

void veth_follow_radio(struct netlink *netlink, const struct veth *veth,
                       const struct interface *radio, struct netlink_failure *failure)
{
    const struct interface *front = veth->front;

    if (front->mac != radio->mac)
        netlink_put_mac(netdevs_change(netlink, front->index, failure), IFLA_ADDRESS, radio->mac);
    if (front->mtu != radio->mtu || veth->back->mtu != radio->mtu) {
        mnl_attr_put_u32(netdevs_change(netlink, front->index, failure), IFLA_MTU, radio->mtu);
        mnl_attr_put_u32(netdevs_change(netlink, veth->back->index, failure), IFLA_MTU, radio->mtu);
    }
}

/* Addresses */

static void put_address(struct netlink *netlink, uint16_t type, const struct address *address,
                        struct netlink_failure *failure)
{
    const struct ifaddrmsg header = {
        .ifa_family = netlink_family(&address->local),
        .ifa_prefixlen = address->subnet.length,
        .ifa_flags = ip_addr_is4(&address->local) ? 0 : IFA_F_NODAD,
        .ifa_index = address->interface->index,
    };
    struct nlmsghdr *message =
        netlink_request(netlink, type, type == RTM_NEWADDR ? NLM_F_CREATE | NLM_F_REPLACE : 0,
                        &header, sizeof(header), failure ? netlink_keep_failure : NULL, failure);

    netlink_put_ip(message, IFA_LOCAL, &address->local);
    netlink_put_ip(message, IFA_ADDRESS, &address->subnet.addr);
}

/* The operator may add others. */
static bool is_ours(const struct address *address)
{
    return ip_addr_is4(&address->local) ? prefix_is_host(&address->subnet)
                                        : ip_addr_is_link_local6(&address->local);
}

static void replace_address(struct netlink *netlink, const struct topology *topology,
                            const struct address *wanted, bool is_ip4,
                            struct netlink_failure *failure)
{
    bool is_missing = !ip_addr_is_none(&wanted->local);

    for (size_t i = 0; i < topology->address_count; i++) {
        const struct address *held = &topology->addresses[i];

        if (held->interface != wanted->interface || !is_ours(held) ||
            ip_addr_is4(&held->local) != is_ip4)
            continue;
        if (ip_addr_equal(&held->local, &wanted->local) &&
            ip_addr_equal(&held->subnet.addr, &wanted->subnet.addr))
            is_missing = false;
        else
            put_address(netlink, RTM_DELADDR, held, NULL);
    }
    if (is_missing)
        put_address(netlink, RTM_NEWADDR, wanted, failure);
}

static struct ip_addr first_ip4(const struct topology *topology, const struct interface *radio)
{
    for (size_t i = 0; i < topology->address_count; i++)
        if (topology->addresses[i].interface == radio && ip_addr_is4(&topology->addresses[i].local))
            return topology->addresses[i].local;
    return (struct ip_addr){0};
}

void veth_set_addresses(struct netlink *netlink, const struct topology *topology,
                        const struct veth *veth, const struct interface *radio,
                        const struct ip_addr *peer, struct netlink_failure *failure)
{
    struct address ip4 = {.interface = veth->front, .local = first_ip4(topology, radio)};
    struct address ip6 = {.interface = veth->front, .local = link_local_of(radio->mac)};

    ip4.subnet = (struct ip_prefix){ip_addr_is_none(peer) ? ip4.local : *peer, 8 * IP4_LENGTH};
    ip6.subnet = (struct ip_prefix){ip6.local, LINK_LOCAL_BITS};
    replace_address(netlink, topology, &ip4, true, failure);
    /* It fails where IPv6 is switched off, which is no fault. */
    replace_address(netlink, topology, &ip6, false, NULL);
}

bool veth_read(const struct topology *topology, const struct interface *front,
               struct veth_record *record)
{
    char mac[sizeof("02:00:00:00:01:01")];

    *record = (struct veth_record){0};
    if (!front->is_peer ||
        sscanf(front->alias, ALIAS_START "%17s on %15s", mac, record->radio) != 2 ||
        mac_parse(mac, &record->mac) != EUI48_LENGTH)
        return false;
    for (size_t i = 0; i < topology->address_count; i++) {
        const struct address *held = &topology->addresses[i];

        if (held->interface != front || !is_ours(held))
            continue;
        record->age_ns = max_u64(record->age_ns, held->age_ns);
        if (!ip_addr_equal(&held->local, &held->subnet.addr))
            record->peer = held->subnet.addr;
    }
    return true;
}

/* Each deletion waits for all CPUs, for some 20 ms. A whole group waits only once. */
void veth_sweep(struct netlink *netlink, const struct topology *topology)
{
    uint32_t doomed = netdevs_group(topology->settings) + DOOMED_GROUP_OFFSET;

    map_for_each(node, &topology->interfaces) {
        const struct interface *front = container_of(node, struct interface, by_name);

        if (front->index && front->is_peer && front->name[0] != VETH_BACK_MARK &&
            list_empty(&front->neighbors))
            mnl_attr_put_u32(netdevs_change(netlink, front->index, NULL), IFLA_GROUP, doomed);
    }
    mnl_attr_put_u32(netlink_request(netlink, RTM_DELLINK, 0, &(struct ifinfomsg){0},
                                     sizeof(struct ifinfomsg), NULL, NULL),
                     IFLA_GROUP, doomed);
}

/* Rules */

/* IS-IS, in 802.2 frames between SAPs 0xfe, insists on the group address that the sender replaced.
 */
void veth_print_radio(FILE *out, const struct interface *radio)
{
    fprintf(out,
            "map backs_%1$d { type ether_addr : iface_index; }\n"
            "chain radio_%1$d {\n"
            "type filter hook ingress device \"%2$s\" priority 0\n"
            "meta protocol 0x0004 @nh,0,16 0xfefe ether saddr @backs_%1$d "
            "ether daddr set 09:00:2b:00:00:05\n"
            "fwd to ether saddr map @backs_%1$d\n"
            "}\n",
            radio->index, radio->name);
}

/* Multicast becomes a unicast to this neighbour, as on a point-to-point link. */
void veth_print_back(FILE *out, const struct veth *veth, const struct neighbor *neighbor)
{
    fprintf(out,
            "map backs_%1$d { type ether_addr : iface_index; elements = { %2$s : %3$d }; }\n"
            "chain back_%3$d {\n"
            "type filter hook ingress device \"%4$s\" priority 0\n"
            "ether daddr set %2$s fwd to %1$d\n"
            "}\n",
            neighbor->radio->index, neighbor_text(neighbor).text, veth->back->index,
            veth->back->name);
}
