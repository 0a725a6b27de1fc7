/* Our MAC, groups and VLANs in a Linux NIC's receive filters. Linux undoes each when we exit. */
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "io/netdev/rule.h"
#include "net/wire.h"

static bool request(int fd, int option, int index, unsigned short type, uint64_t mac,
                    struct error *error)
{
    struct packet_mreq membership = {index, type, mac ? EUI48_LENGTH : 0, {0}};

    store_be(membership.mr_address, mac, EUI48_LENGTH);
    return setsockopt(fd, SOL_PACKET, option, &membership, sizeof(membership)) == 0 ||
           error_set(error, "cannot change the interface's receive filter: %m");
}

bool membership_add_group(int fd, int index, const struct ip_addr *group, struct error *error)
{
    return request(fd, PACKET_ADD_MEMBERSHIP, index, PACKET_MR_MULTICAST, mac_of_group(group),
                   error);
}

/* The groups at which queriers and neighbours look for an address. */
static bool add_address(int fd, int index, const struct ip_addr *addr, uint32_t hosts,
                        struct error *error)
{
    struct ip_addr all = ip_all_hosts(ip_addr_is4(addr)), solicited = ip6_solicited_node(addr);

    if (!membership_add_group(fd, index, &all, error))
        return false;
    if (ip_addr_is4(addr))
        return true;
    if (hosts > 1)
        return request(fd, PACKET_ADD_MEMBERSHIP, index, PACKET_MR_ALLMULTI, 0, error);
    return membership_add_group(fd, index, &solicited, error);
}

bool membership_add_groups(int fd, int index, const struct rule *rule, struct error *error)
{
    bool good = true;

    for (unsigned i = 0; i < rule->interface_count; i++) {
        const struct net_interface_config *interface = rule->interfaces[i];

        for (unsigned j = 0; good && j < interface->address_count; j++)
            good = add_address(fd, index, &interface->addresses[j].addr, rule_hosts(interface, j),
                               error);
    }
    for (unsigned i = 0; good && i < rule->group_count; i++)
        good = membership_add_group(fd, index, &rule->groups[i], error);
    return good;
}

bool membership_set_mac(int fd, int index, uint64_t mac, bool wanted, struct error *error)
{
    return request(fd, wanted ? PACKET_ADD_MEMBERSHIP : PACKET_DROP_MEMBERSHIP, index,
                   PACKET_MR_UNICAST, mac, error);
}

/*
 * Linux lists a VLAN in a NIC's filter only for a VLAN interface. One of ours would outlive a crash
 * and keep the operator from making their own, but drivers lift the filter in promiscuous mode.
 */
bool membership_add_vlans(int fd, int index, struct error *error)
{
    return request(fd, PACKET_ADD_MEMBERSHIP, index, PACKET_MR_PROMISC, 0, error);
}
