/*
 * What a NIC lets in besides its own MAC: our VLANs and our multicast groups.
 *
 * The groups are named one by one. A virtual function that its host does not trust is refused
 * all-multicast, often without an error, so that is only the fallback.
 */
#include "io/dpdk/nic.h"

#include <rte_errno.h>

#include "net/wire.h"

/* Past this, some virtual functions drop entries of the list without a word. */
#define SURE_GROUPS 16

/* The next of the port's interfaces after `interface`, or the first for NULL. */
static const struct io_interface_config *next_interface(const struct dpdk_port *port,
                                                        const struct io_interface_config *interface)
{
    const struct io_config *config = port->dpdk->config;

    interface = interface ? interface + 1 : config->interfaces;
    for (; interface < config->interfaces + config->interface_count; interface++) {
        if (strcmp(interface->port, port->name) == 0)
            return interface;
    }
    return NULL;
}

bool nic_has_vlans(const struct dpdk_port *port)
{
    const struct io_interface_config *interface = next_interface(port, NULL);

    while (interface && interface->vlan == 0)
        interface = next_interface(port, interface);
    return interface;
}

void nic_groups_add(struct nic_groups *groups, const struct ip_addr *group)
{
    struct rte_ether_addr mac;
    unsigned at = 0;

    store_be(mac.addr_bytes, mac_of_group(group), EUI48_LENGTH);
    pthread_mutex_lock(&groups->lock);
    while (at < groups->count && !rte_is_same_ether_addr(&groups->macs[at], &mac))
        at++;
    groups->changed |= at == groups->count;
    groups->incomplete |= at == NIC_MAX_GROUPS;
    if (at == groups->count && at < NIC_MAX_GROUPS)
        groups->macs[groups->count++] = mac;
    pthread_mutex_unlock(&groups->lock);
}

static void add_solicited_node(struct nic_groups *groups, struct ip_prefix address)
{
    struct ip_addr group = ip6_solicited_node(&address.addr);

    if (!ip_addr_is4(&address.addr))
        nic_groups_add(groups, &group);
}

/* VLAN 0 stands for frames whose tag carries only a priority, which not every NIC lets us name. */
static void admit_vlan(const struct dpdk_port *port, uint16_t vlan)
{
    int result = rte_eth_dev_vlan_filter(port->id, vlan, true);

    /* ENOSYS is from a NIC that has no filter. */
    if (result < 0 && result != -ENOSYS && vlan != 0)
        log_warning(port->dpdk->config->log,
                    "%s does not take VLAN %u (%s); a virtual function's host must allow it",
                    port->name, vlan, rte_strerror(-result));
}

void nic_filter_start(const struct dpdk_port *port, struct nic_groups *groups, uint64_t mac)
{
    struct ip_addr all_hosts = ip4_of(INADDR_ALLHOSTS_GROUP), all_nodes = ip6_link_group(1);
    bool tagged = nic_has_vlans(port), fleet = false;

    nic_groups_add(groups, &all_hosts);
    nic_groups_add(groups, &all_nodes);
    add_solicited_node(groups, net_link_local(mac));
    for (const struct io_interface_config *interface = next_interface(port, NULL); interface;
         interface = next_interface(port, interface)) {
        if (tagged)
            admit_vlan(port, interface->vlan);
        for (unsigned i = 0; i < interface->address_count; i++)
            add_solicited_node(groups, interface->addresses[i]);
        fleet |= interface->host_count > 1;
    }
    pthread_mutex_lock(&groups->lock);
    groups->incomplete |= fleet;
    groups->changed = true;
    pthread_mutex_unlock(&groups->lock);
    nic_filter_update(port, groups);
}

void nic_filter_update(const struct dpdk_port *port, struct nic_groups *groups)
{
    struct rte_ether_addr macs[NIC_MAX_GROUPS];

    pthread_mutex_lock(&groups->lock);

    bool changed = groups->changed, incomplete = groups->incomplete;
    unsigned count = groups->count;

    memcpy(macs, groups->macs, sizeof(macs));
    groups->changed = false;
    pthread_mutex_unlock(&groups->lock);
    if (!changed)
        return;

    bool listed = rte_eth_dev_set_mc_addr_list(port->id, macs, count) == 0 && !incomplete;

    if ((listed && count <= SURE_GROUPS) || rte_eth_allmulticast_enable(port->id) == 0 || listed)
        return;
    if (rte_eth_promiscuous_enable(port->id) < 0 && port->kind == DPDK_PCI)
        log_warning(port->dpdk->config->log,
                    "%s does not take our multicast groups, so IPv6 and beacons may not reach us; "
                    "a virtual function's host must trust it",
                    port->name);
}
