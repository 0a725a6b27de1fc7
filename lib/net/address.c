/* An interface's addresses: which are ours, which are on its link, and which to send from. */
#include "net/stack.h"

struct ip_prefix net_link_local(uint64_t mac)
{
    const uint64_t universal_bit = UINT64_C(1) << 57, filler = UINT64_C(0xfffe) << 24;
    uint64_t id = ((mac >> 24) << 40 | filler | (mac & 0xffffff)) ^ universal_bit;

    return (struct ip_prefix){
        .addr.words = {htobe64(UINT64_C(0xfe80) << 48), htobe64(id)},
        .length = 64,
    };
}

/* The place in config->addresses that `addr` belongs to, or -1. */
static int find_address(const struct net_interface_config *config, const struct ip_addr *addr)
{
    const struct ip_addr *first = &config->addresses[0].addr;

    for (unsigned i = 0; i < config->address_count; i++)
        if (ip_addr_equal(&config->addresses[i].addr, addr))
            return i;
    if (config->address_count > 0 && addr->words[0] == first->words[0] &&
        be64toh(addr->words[1]) - be64toh(first->words[1]) < config->host_count)
        return 0;
    return -1;
}

/* Whether `addr` is reached from that address of ours. All of fe80::/10 is on every link. */
static bool reaches(const struct ip_prefix *own, const struct ip_addr *addr)
{
    return ip_addr_is_link_local6(addr) ? ip_addr_is_link_local6(&own->addr)
                                        : ip_prefix_contains(own, addr);
}

bool net_on_link(const struct net_interface_config *interface, const struct ip_addr *addr)
{
    if (find_address(interface, addr) >= 0)
        return false;
    for (unsigned i = 0; i < interface->address_count; i++) {
        const struct ip_prefix *own = &interface->addresses[i];

        if (reaches(own, addr) && (ip_addr_is_link_local6(addr) || ip_prefix_has_host(own, addr)))
            return true;
    }
    return false;
}

enum address_state *interface_address(struct interface *interface, const struct ip_addr *addr)
{
    int at = find_address(&interface->config, addr);

    return at < 0 ? NULL : &interface->address_states[at];
}

bool interface_owns(struct interface *interface, const struct ip_addr *addr)
{
    const enum address_state *state = interface_address(interface, addr);

    return state && *state == ADDRESS_USABLE;
}

bool interface_borrows(const struct interface *interface, const struct ip_addr *addr)
{
    int at = find_address(&interface->config, addr);

    return at >= 0 && (unsigned)at < interface->config.borrowed_count;
}

bool interface_is_broadcast(const struct interface *interface, const struct ip_addr *addr)
{
    if (!ip_addr_is4(addr))
        return false;
    for (unsigned i = 0; i < interface->config.address_count; i++) {
        const struct ip_prefix *own = &interface->config.addresses[i];

        if (ip_prefix_contains(own, addr) && ip_addr_is_unicast(addr) &&
            !ip_prefix_has_host(own, addr))
            return true;
    }
    return load_be32(ip_addr_bytes4(addr)) == UINT32_MAX;
}

const struct ip_addr *interface_source(const struct interface *interface,
                                       const struct ip_addr *remote)
{
    const struct ip_addr *fallback = NULL;
    bool to_many = !ip_addr_is_unicast(remote);

    for (unsigned i = 0; i < interface->config.address_count; i++) {
        const struct ip_prefix *own = &interface->config.addresses[i];

        if (interface->address_states[i] == ADDRESS_DUPLICATE ||
            ip_addr_is4(&own->addr) != ip_addr_is4(remote))
            continue;
        if (to_many ? ip_addr_is_link_local6(&own->addr) : reaches(own, remote))
            return &own->addr;
        if (to_many && !fallback)
            fallback = &own->addr;
    }
    return fallback;
}
