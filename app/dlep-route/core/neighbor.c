/* The topology's neighbours. */
#include "core/topology.h"

#define EUI48_GROUP_BIT (UINT64_C(1) << 40)

static uint64_t hash_of(const struct topology *topology, const struct interface *radio,
                        uint64_t mac)
{
    return hash_words(&topology->key, (uintptr_t)radio, mac);
}

struct neighbor *neighbor_find(const struct topology *topology, const struct interface *radio,
                               uint64_t mac, unsigned mac_length)
{
    map_for_each_match(node, &topology->neighbors, hash_of(topology, radio, mac)) {
        struct neighbor *neighbor = container_of(node, struct neighbor, by_mac);

        if (neighbor->radio == radio && neighbor->mac == mac && neighbor->mac_length == mac_length)
            return neighbor;
    }
    return NULL;
}

struct neighbor *neighbor_hold(struct topology *topology, struct interface *radio, uint64_t mac,
                               unsigned mac_length)
{
    struct neighbor *neighbor = neighbor_find(topology, radio, mac, mac_length);

    if (neighbor) {
        neighbor->holds++;
        return neighbor;
    }
    neighbor = malloc(sizeof(*neighbor));
    if (!neighbor)
        return NULL;
    *neighbor = (struct neighbor){
        .holds = 1, .radio = radio, .egress = radio, .mac = mac, .mac_length = mac_length};
    if (!map_insert(&topology->neighbors, &neighbor->by_mac, hash_of(topology, radio, mac))) {
        free(neighbor);
        return NULL;
    }
    list_init(&neighbor->links);
    list_append(&radio->neighbors, &neighbor->egress_node);
    radio->holds++;
    return neighbor;
}

void neighbor_release(struct topology *topology, struct neighbor *neighbor)
{
    if (--neighbor->holds > 0)
        return;
    map_remove(&topology->neighbors, &neighbor->by_mac);
    list_remove(&neighbor->egress_node);
    interface_release(topology, neighbor->radio);
    free(neighbor);
}

void neighbor_set_egress(struct topology *topology, struct neighbor *neighbor,
                         struct interface *egress)
{
    if (neighbor->egress == egress)
        return;
    neighbor->egress = egress;
    list_remove(&neighbor->egress_node);
    list_append(&egress->neighbors, &neighbor->egress_node);
    list_for_each(node, &neighbor->links)
        topology->observer->link_changed(
            topology->context, container_of(node, struct link, neighbor_node), LINK_PATHS);
}

/* The metrics of an RFC 8703 link are those of a longer way, and say nothing of the neighbour. */
static bool leads_beyond(const struct link *link)
{
    return link->record.link_id.length && strcmp(link->modem->record.protocol, "stateless") != 0;
}

const struct link *neighbor_best_link(const struct neighbor *neighbor)
{
    const struct link *best = NULL;

    list_for_each(node, &neighbor->links) {
        const struct link *link = container_of(node, struct link, neighbor_node);

        if (!best || (leads_beyond(link) == leads_beyond(best) ? link->cost_us < best->cost_us
                                                               : leads_beyond(best)))
            best = link;
    }
    return best;
}

bool neighbor_is_station(const struct neighbor *neighbor)
{
    return neighbor->mac_length == EUI48_LENGTH && !(neighbor->mac & EUI48_GROUP_BIT) &&
           neighbor->mac != 0 && neighbor->mac != neighbor->radio->mac;
}

struct ip_addr link_local_of(uint64_t mac)
{
    const uint64_t half = 0xffffff, universal_bit = UINT64_C(1) << 57;
    uint64_t identifier = (mac >> 24 << 40 | UINT64_C(0xfffe) << 24 | (mac & half)) ^ universal_bit;

    return (struct ip_addr){.words = {htobe64(UINT64_C(0xfe80) << 48), htobe64(identifier)}};
}
