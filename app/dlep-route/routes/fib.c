#include "routes/fib.h"

#include <linux/neighbour.h>
#include <unistd.h>

/* RTA_VIA: an IPv4 route's IPv6 next hop. */
struct via6 {
    uint16_t family;
    uint8_t bytes[IP6_LENGTH];
};

static bool is_ip(uint8_t family)
{
    return family == AF_INET || family == AF_INET6;
}

/* Of an IPv6 route's paths, the first is the one whose protocol Linux names. */
static struct rib_target first_path(const struct nlattr *paths)
{
    const struct rtnexthop *path = mnl_attr_get_payload(paths);
    const struct nlattr *attribute = (const void *)(path + 1);
    struct rib_target target = {0};

    if (mnl_attr_get_payload_len(paths) < sizeof(*path) ||
        mnl_attr_get_payload_len(paths) < path->rtnh_len)
        return target;
    target.index = path->rtnh_ifindex;
    if (mnl_attr_ok(attribute, path->rtnh_len - (int)sizeof(*path)) &&
        mnl_attr_get_type(attribute) == RTA_GATEWAY)
        target.gateway = netlink_get_ip(attribute);
    return target;
}

static bool parse_route(const struct topology *topology, const struct nlmsghdr *message,
                        struct fib_record *record)
{
    const struct nlattr *attributes[RTA_VIA + 1];
    const struct rtmsg *header = netlink_parse(message, sizeof(*header), attributes, RTA_VIA);
    const struct nlattr *via = attributes[RTA_VIA];

    if (!header || !is_ip(header->rtm_family) || header->rtm_flags & RTM_F_CLONED ||
        header->rtm_src_len || header->rtm_tos)
        return false;
    *record = (struct fib_record){
        .key.prefix = {netlink_get_ip(attributes[RTA_DST]), header->rtm_dst_len},
        .key.table = netlink_get_u32(attributes[RTA_TABLE]),
        .key.metric = netlink_get_u32(attributes[RTA_PRIORITY]),
        .target.gateway = netlink_get_ip(attributes[RTA_GATEWAY]),
        .target.index = netlink_get_u32(attributes[RTA_OIF]),
        .exists = message->nlmsg_type == RTM_NEWROUTE,
        .is_ours = header->rtm_protocol == topology->settings->protocol,
    };
    if (!attributes[RTA_DST] && header->rtm_family == AF_INET)
        record->key.prefix.addr = ip_addr_from4((uint8_t[IP4_LENGTH]){0});
    if (attributes[RTA_MULTIPATH] && header->rtm_family == AF_INET6) {
        record->target = first_path(attributes[RTA_MULTIPATH]);
        record->is_multipath = true;
    }
    if (via && mnl_attr_get_payload_len(via) == sizeof(struct via6))
        record->target.gateway = ip_addr_from6(((struct via6 *)mnl_attr_get_payload(via))->bytes);
    return true;
}

static uint64_t age_ns(const struct nlattr *times)
{
    if (!times || mnl_attr_get_payload_len(times) < sizeof(struct nda_cacheinfo))
        return 0;
    return ((const struct nda_cacheinfo *)mnl_attr_get_payload(times))->ndm_updated *
           (NS_PER_S / sysconf(_SC_CLK_TCK));
}

static bool parse_adjacency(const struct topology *topology, const struct nlmsghdr *message,
                            struct fib_record *record)
{
    const struct nlattr *attributes[NDA_PROTOCOL + 1];
    const struct ndmsg *header = netlink_parse(message, sizeof(*header), attributes, NDA_PROTOCOL);

    if (!header || !is_ip(header->ndm_family) || header->ndm_flags & NTF_PROXY)
        return false;

    struct interface *interface = interface_by_index(topology, header->ndm_ifindex);
    struct ip_addr address = netlink_get_ip(attributes[NDA_DST]);
    /* Where ARP is off, Linux itself makes a NOARP entry for each address that it sends to. */
    bool is_static = header->ndm_state & NUD_PERMANENT || header->ndm_flags & NTF_EXT_LEARNED ||
                     (header->ndm_state & NUD_NOARP && interface && interface->has_arp);

    *record = (struct fib_record){
        .key.prefix = {address, 8 * (ip_addr_is4(&address) ? IP4_LENGTH : IP6_LENGTH)},
        .key.interface = interface,
        .target = {.mac = netlink_get_mac(attributes[NDA_LLADDR]), .index = header->ndm_ifindex},
        .age_ns = age_ns(attributes[NDA_CACHEINFO]),
        .exists = message->nlmsg_type == RTM_NEWNEIGH && is_static,
        .is_ours = header->ndm_state == NUD_PERMANENT && attributes[NDA_PROTOCOL] &&
                   mnl_attr_get_u8(attributes[NDA_PROTOCOL]) == topology->settings->protocol,
    };
    return interface && interface->is_ethernet && ip_addr_is_unicast(&address);
}

bool fib_parse(const struct topology *topology, const struct nlmsghdr *message,
               struct fib_record *record)
{
    switch (message->nlmsg_type) {
    case RTM_NEWROUTE:
    case RTM_DELROUTE:
        return parse_route(topology, message, record);
    case RTM_NEWNEIGH:
    case RTM_DELNEIGH:
        return parse_adjacency(topology, message, record);
    default:
        return false;
    }
}

/* Linux makes the table, and then refuses this route, which leads nowhere. */
void fib_prepare(struct netlink *netlink)
{
    const struct rtmsg header = {
        .rtm_family = AF_INET, .rtm_table = RT_TABLE_LOCAL, .rtm_type = RTN_UNICAST};

    netlink_request(netlink, RTM_NEWROUTE, 0, &header, sizeof(header), NULL, NULL);
}

bool fib_dump_routes(struct netlink *netlink, uint8_t protocol, netlink_message_fn *visit,
                     void *context)
{
    static const uint8_t families[] = {AF_INET, AF_INET6};

    for (size_t i = 0; i < ARRAY_SIZE(families); i++) {
        const struct rtmsg routes = {.rtm_family = families[i], .rtm_protocol = protocol};

        if (!netlink_dump(netlink, RTM_GETROUTE, &routes, sizeof(routes), visit, context))
            return false;
    }
    return true;
}

bool fib_dump(struct netlink *netlink, uint8_t protocol, netlink_message_fn *visit, void *context)
{
    return fib_dump_routes(netlink, protocol, visit, context) &&
           netlink_dump(netlink, RTM_GETNEIGH, &(struct ndmsg){0}, sizeof(struct ndmsg), visit,
                        context);
}

static void put_route(struct netlink *netlink, uint16_t type, uint16_t flags, uint8_t protocol,
                      const struct rib_key *key, const struct rib_target *target,
                      netlink_failure_fn *failed, void *context)
{
    bool is_direct = ip_addr_is_none(&target->gateway);
    struct rtmsg header = {
        .rtm_family = netlink_family(&key->prefix.addr),
        .rtm_dst_len = key->prefix.length,
        .rtm_protocol = protocol,
        .rtm_scope = RT_SCOPE_NOWHERE, /* in a deletion, any */
    };

    if (type == RTM_NEWROUTE) {
        header.rtm_type = RTN_UNICAST;
        header.rtm_scope = is_direct ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE;
        /* The modem says that the next hop is on the link, whatever subnet it is in. */
        header.rtm_flags =
            is_direct || ip_addr_is_link_local6(&target->gateway) ? 0 : RTNH_F_ONLINK;
    }

    struct nlmsghdr *message =
        netlink_request(netlink, type, flags, &header, sizeof(header), failed, context);

    netlink_put_ip(message, RTA_DST, &key->prefix.addr);
    mnl_attr_put_u32(message, RTA_TABLE, key->table);
    mnl_attr_put_u32(message, RTA_PRIORITY, key->metric);
    if (target->index)
        mnl_attr_put_u32(message, RTA_OIF, target->index);
    if (is_direct)
        return;
    if (netlink_family(&target->gateway) == header.rtm_family) {
        netlink_put_ip(message, RTA_GATEWAY, &target->gateway);
    } else {
        struct via6 via = {.family = AF_INET6};

        memcpy(via.bytes, target->gateway.bytes, sizeof(via.bytes));
        mnl_attr_put(message, RTA_VIA, sizeof(via), &via);
    }
}

/* Permanent entries are not probed, and do not count against the table's thresholds. */
static struct nlmsghdr *put_adjacency(struct netlink *netlink, uint16_t type, uint16_t flags,
                                      const struct rib_key *key, int index,
                                      netlink_failure_fn *failed, void *context)
{
    const struct ndmsg header = {
        .ndm_family = netlink_family(&key->prefix.addr),
        .ndm_ifindex = index,
        .ndm_state = NUD_PERMANENT,
    };
    struct nlmsghdr *message =
        netlink_request(netlink, type, flags, &header, sizeof(header), failed, context);

    netlink_put_ip(message, NDA_DST, &key->prefix.addr);
    return message;
}

void fib_install(struct netlink *netlink, uint8_t protocol, struct rib_entry *entry,
                 const struct rib_target *target, bool replaces, netlink_failure_fn *failed)
{
    if (!entry->key.interface) {
        put_route(netlink, RTM_NEWROUTE, NLM_F_CREATE | (replaces ? NLM_F_REPLACE : NLM_F_EXCL),
                  protocol, &entry->key, target, failed, entry);
        return;
    }

    struct nlmsghdr *message = put_adjacency(netlink, RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_REPLACE,
                                             &entry->key, target->index, failed, entry);

    netlink_put_mac(message, NDA_LLADDR, target->mac);
    mnl_attr_put_u8(message, NDA_PROTOCOL, protocol);
}

/* It fails when the kernel has already removed the entry with its interface, which is as well. */
void fib_remove(struct netlink *netlink, uint8_t protocol, const struct rib_entry *entry)
{
    if (entry->key.interface)
        put_adjacency(netlink, RTM_DELNEIGH, 0, &entry->key, entry->target.index, NULL, NULL);
    else
        put_route(netlink, RTM_DELROUTE, 0, protocol, &entry->key, &entry->target, NULL, NULL);
}

/* The number can be changed, but not removed. */
void fib_disown(struct netlink *netlink, const struct rib_entry *entry)
{
    struct nlmsghdr *message =
        put_adjacency(netlink, RTM_NEWNEIGH, 0, &entry->key, entry->target.index, NULL, NULL);

    netlink_put_mac(message, NDA_LLADDR, entry->target.mac);
    mnl_attr_put_u8(message, NDA_PROTOCOL, RTPROT_STATIC);
}
