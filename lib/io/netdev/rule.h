/* Which of a Linux interface's frames are the gateway's. Its filters are all made from this. */
#pragma once

#include "io/io.h"
#include "net/net.h"

#define RULE_MAX_UDP_PORTS 1024
#define RULE_MAX_GROUPS 1024

struct rule {
    uint64_t mac;
    /*
     * One for each VLAN. If there is only one, it may have borrowed addresses from Linux. Of what
     * comes to those, only our UDP ports and its local TCP ports are ours.
     */
    const struct net_interface_config *interfaces[IO_MAX_INTERFACES];
    unsigned interface_count;
    uint16_t udp_ports[RULE_MAX_UDP_PORTS];
    unsigned udp_port_count;
    struct ip_addr groups[RULE_MAX_GROUPS];
    unsigned group_count;
};

/* How many hosts in a row that address stands for. */
static inline uint32_t rule_hosts(const struct net_interface_config *interface, unsigned address)
{
    return address == 0 && interface->host_count > 0 ? interface->host_count : 1;
}

static inline bool rule_borrows(const struct rule *rule)
{
    return rule->interfaces[0]->borrowed_count > 0;
}

static inline bool rule_has_vlans(const struct rule *rule)
{
    return rule->interface_count > 1 || rule->interfaces[0]->vlan != 0;
}

/*
 * filter.c: puts the rule on a packet socket, in the place of the one before. If Linux has no room
 * for all of the addresses, the filter lets every address through, and *exact is false.
 */
bool rule_filter_socket(const struct rule *rule, int fd, bool *exact, struct error *error);

/*
 * membership.c: has the NIC's own filters let our frames in, for as long as `fd`, a packet socket,
 * is open. Asking twice is harmless.
 */
bool membership_add_group(int fd, int index, const struct ip_addr *group, struct error *error);
bool membership_add_groups(int fd, int index, const struct rule *rule, struct error *error);
bool membership_set_mac(int fd, int index, uint64_t mac, bool wanted, struct error *error);
bool membership_add_vlans(int fd, int index, struct error *error);
