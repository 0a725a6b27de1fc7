/* Keeps a Linux port's rule, and puts each change into effect wherever frames are sorted. */
#include "io/dpdk/linux.h"

#define MAC_LOCAL_BIT UINT64_C(0x020000000000)
#define MAC_OWN_BITS UINT64_C(0x040000000000)

bool linux_rule_init(struct linux_port *port, struct error *error)
{
    const struct dpdk *dpdk = port->base.dpdk;
    const struct io_config *config = dpdk->config;
    struct rule *rule = &port->rule;
    struct net_interface_config *last = NULL;

    for (unsigned i = 0; i < config->interface_count; i++) {
        if (strcmp(config->interfaces[i].port, port->base.name) != 0)
            continue;
        if (!addresses_claim(&port->netdev, &config->interfaces[i], &port->claims, config->log,
                             error))
            return false;
        rule->interfaces[rule->interface_count++] = last = &dpdk->system->interfaces[i];
    }
    return !last || rule_has_vlans(rule) || last->address_count > 0 ||
           addresses_borrow(&port->netdev, last, config->workers, &port->claims, error);
}

uint64_t linux_mac(const struct linux_port *port, const struct netlink_link *link)
{
    return port->has_own_mac ? (link->mac ^ MAC_OWN_BITS) | MAC_LOCAL_BIT : link->mac;
}

static bool filter(struct linux_port *port, struct error *error)
{
    bool exact;

    if (!rule_filter_socket(&port->rule, port->packet.fd, &exact, error))
        return false;
    if (!exact && !port->filter_is_coarse)
        log_warning(port->base.dpdk->config->log,
                    "%s has too many addresses for a socket filter, so the gateway reads other "
                    "traffic too; give it fewer, or raise net.core.optmem_max",
                    port->netdev.name);
    port->filter_is_coarse = !exact;
    return true;
}

static bool set_mac(struct linux_port *port, uint64_t mac, struct error *error)
{
    const int index = port->netdev.index;

    if (port->listed_mac)
        membership_set_mac(port->memberships, index, port->listed_mac, false, error);
    port->rule.mac = mac;
    port->listed_mac = port->has_own_mac ? mac : 0;
    if (port->xdp)
        program_set_rule(port->xdp->xdp->program, &port->rule, index,
                         port->base.dpdk->config->workers);
    return (!port->has_own_mac || membership_set_mac(port->memberships, index, mac, true, error)) &&
           filter(port, error);
}

bool linux_rule_apply(struct linux_port *port, const struct netlink_link *link, struct error *error)
{
    const struct netdev *netdev = &port->netdev;

    port->listed_mac = 0;
    port->promiscuous = rule_has_vlans(&port->rule) &&
                        ethtool_feature(netdev->netlink, netdev->name, "rx-vlan-filter");
    return set_mac(port, linux_mac(port, link), error) &&
           membership_add_groups(port->memberships, netdev->index, &port->rule, error) &&
           (!port->promiscuous || membership_add_vlans(port->memberships, netdev->index, error));
}

bool linux_rule_follow_mac(struct linux_port *port, const struct netlink_link *link,
                           struct error *error)
{
    return linux_mac(port, link) == port->rule.mac || set_mac(port, linux_mac(port, link), error);
}

bool linux_admit_udp_port(struct frame_port *common, uint16_t number, struct error *error)
{
    struct linux_port *port = linux_of(common);
    struct rule *rule = &port->rule;

    for (unsigned i = 0; i < rule->udp_port_count; i++) {
        if (rule->udp_ports[i] == number)
            return true;
    }
    if (rule->udp_port_count == RULE_MAX_UDP_PORTS)
        return error_set(error, "a port has at most %u UDP ports", RULE_MAX_UDP_PORTS);
    rule->udp_ports[rule->udp_port_count++] = number;
    return port->packet.fd < 0 || filter(port, error);
}

bool linux_admit_group(struct frame_port *common, const struct ip_addr *group, struct error *error)
{
    struct linux_port *port = linux_of(common);
    struct rule *rule = &port->rule;

    for (unsigned i = 0; i < rule->group_count; i++) {
        if (ip_addr_equal(&rule->groups[i], group))
            return true;
    }
    if (rule->group_count == RULE_MAX_GROUPS)
        return error_set(error, "a port joins at most %u groups", RULE_MAX_GROUPS);
    rule->groups[rule->group_count++] = *group;
    return port->packet.fd < 0 ||
           (filter(port, error) &&
            membership_add_group(port->memberships, port->netdev.index, group, error));
}

void linux_review_addresses(struct linux_port *port)
{
    const struct io_config *config = port->base.dpdk->config;
    struct error error;
    uint8_t lent = port->base.port.lent;
    bool good =
        rule_borrows(&port->rule)
            ? addresses_check_borrowed(&port->netdev, port->rule.interfaces[0], &lent, &error)
            : addresses_check(&port->netdev, config, port->base.name, &error);

    frame_port_set_lent(&port->base.port, lent);
    if (!good && !port->addresses_conflict)
        log_warning(config->log, "%s", error.text);
    port->addresses_conflict = !good;
}
