/* Applies the filter to a link's addresses, with what the topology knows of the router itself. */
#include "core/topology.h"

enum refusal admission_judge(const struct topology *topology, const struct link *link,
                             const struct dlepfeed_address *address)
{
    struct ip_prefix prefix = prefix_from_feed(address);
    const struct ip_addr *modem = interface_find_modem(link->neighbor->radio, &prefix);

    if (!neighbor_is_station(link->neighbor))
        return REFUSAL_MAC;
    if (modem && prefix_is_host(&prefix))
        return REFUSAL_MODEM;
    return filter_judge(&topology->settings->routes.filter, topology->connected,
                        topology->connected_count, modem ?: &link->modem->address, &prefix,
                        address->is_subnet);
}

/* The link's usable IPv4 address: `preferred` if it has that, and otherwise its first, or none. */
static struct ip_addr address_of(const struct topology *topology, const struct link *link,
                                 const struct ip_addr *preferred)
{
    struct ip_addr found = {0};

    for (uint32_t i = 0; i < link->record.address_count; i++) {
        const struct dlepfeed_address *address = &link->record.addresses[i];
        struct ip_addr host = prefix_from_feed(address).addr;

        if (address->version == 4 && !address->is_subnet &&
            (ip_addr_is_none(&found) || ip_addr_equal(&host, preferred)) &&
            !admission_judge(topology, link, address))
            found = host;
    }
    return found;
}

struct ip_addr admission_choose_ip4(const struct topology *topology,
                                    const struct neighbor *neighbor, const struct ip_addr *current)
{
    list_for_each(node, &neighbor->links) {
        struct ip_addr address =
            address_of(topology, container_of(node, struct link, neighbor_node), current);

        if (!ip_addr_is_none(&address) && ip_addr_equal(&address, current))
            return address;
    }
    return address_of(topology, neighbor_best_link(neighbor), current);
}
