/* The topology's interfaces and their addresses. */
#include <stdio.h>

#include "core/topology.h"

static uint64_t hash_of_index(const struct topology *topology, int index)
{
    return hash_words(&topology->key, index, 0);
}

struct interface *interface_hold(struct topology *topology, const char *name)
{
    uint64_t hash = hash_bytes(&topology->key, name, strlen(name));
    struct interface *interface;

    map_for_each_match(node, &topology->interfaces, hash) {
        interface = container_of(node, struct interface, by_name);
        if (strcmp(interface->name, name) == 0) {
            interface->holds++;
            return interface;
        }
    }
    interface = calloc(1, sizeof(*interface));
    if (!interface || !map_insert(&topology->interfaces, &interface->by_name, hash)) {
        free(interface);
        return NULL;
    }
    snprintf(interface->name, sizeof(interface->name), "%s", name);
    list_init(&interface->changed_node);
    list_init(&interface->neighbors);
    interface->holds = 1;
    return interface;
}

void interface_release(struct topology *topology, struct interface *interface)
{
    if (--interface->holds == 0)
        interface_note(topology, interface, 0);
}

struct interface *interface_by_index(const struct topology *topology, int index)
{
    map_for_each_match(node, &topology->indexes, hash_of_index(topology, index)) {
        struct interface *interface = container_of(node, struct interface, by_index);

        if (interface->index == index)
            return interface;
    }
    return NULL;
}

static void remove_address(struct topology *topology, size_t at)
{
    interface_note(topology, topology->addresses[at].interface, INTERFACE_ADDRESSES);
    memmove(&topology->addresses[at], &topology->addresses[at + 1],
            (--topology->address_count - at) * sizeof(struct address));
}

void interface_set_index(struct topology *topology, struct interface *interface, int index)
{
    if (interface->index == index)
        return;
    if (interface->index)
        map_remove(&topology->indexes, &interface->by_index);
    for (size_t i = topology->address_count; i-- > 0;)
        if (topology->addresses[i].interface == interface)
            remove_address(topology, i);
    if (index &&
        !map_insert(&topology->indexes, &interface->by_index, hash_of_index(topology, index)))
        index = 0;
    interface->index = index;
    interface_note(topology, interface, INTERFACE_RESET);
}

void interface_set_address(struct topology *topology, const struct address *address, bool exists)
{
    for (size_t i = 0; i < topology->address_count; i++) {
        const struct address *known = &topology->addresses[i];

        if (known->interface == address->interface &&
            ip_addr_equal(&known->local, &address->local) &&
            ip_addr_equal(&known->subnet.addr, &address->subnet.addr) &&
            known->subnet.length == address->subnet.length) {
            if (!exists)
                remove_address(topology, i);
            return;
        }
    }

    struct address *grown =
        exists ? reallocarray(topology->addresses, topology->address_count + 1, sizeof(*grown))
               : NULL;

    if (!grown)
        return;
    topology->addresses = grown;
    grown[topology->address_count++] = *address;
    interface_note(topology, address->interface, INTERFACE_ADDRESSES);
}

/* The first place whose address is not lower. */
static unsigned place_of_modem(const struct interface *interface, const struct ip_addr *address)
{
    unsigned low = 0, high = interface->modem_count;

    while (low < high) {
        unsigned middle = low + (high - low) / 2;

        if (memcmp(&interface->modems[middle], address, sizeof(*address)) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool interface_add_modem(struct topology *topology, struct interface *interface,
                         const struct ip_addr *address)
{
    unsigned at = place_of_modem(interface, address);
    struct ip_addr *grown =
        reallocarray(interface->modems, interface->modem_count + 1, sizeof(*grown));

    if (!grown)
        return false;
    memmove(&grown[at + 1], &grown[at], (interface->modem_count - at) * sizeof(*grown));
    grown[at] = *address;
    interface->modems = grown;
    interface->is_radio = true;
    if (interface->modem_count++ == 0)
        interface_note(topology, interface, INTERFACE_MODEMS);
    return true;
}

void interface_remove_modem(struct topology *topology, struct interface *interface,
                            const struct ip_addr *address)
{
    unsigned at = place_of_modem(interface, address);

    memmove(&interface->modems[at], &interface->modems[at + 1],
            (--interface->modem_count - at) * sizeof(*address));
    if (interface->modem_count > 0)
        return;
    free(interface->modems);
    interface->modems = NULL;
    interface_note(topology, interface, INTERFACE_MODEMS);
}

const struct ip_addr *interface_find_modem(const struct interface *interface,
                                           const struct ip_prefix *prefix)
{
    unsigned at = place_of_modem(interface, &prefix->addr);

    return at < interface->modem_count && ip_prefix_contains(prefix, &interface->modems[at])
               ? &interface->modems[at]
               : NULL;
}

void interface_note(struct topology *topology, struct interface *interface, unsigned changes)
{
    interface->changes |= changes;
    if (list_empty(&interface->changed_node))
        list_append(&topology->changed_interfaces, &interface->changed_node);
}

/* The neighbours' own interfaces only borrow addresses that the radio interface has. */
static void refresh_connected(struct topology *topology)
{
    struct connected *connected = calloc(topology->address_count + 1, sizeof(*connected));
    size_t count = 0;

    if (!connected)
        return;
    for (size_t i = 0; i < topology->address_count; i++) {
        const struct address *address = &topology->addresses[i];

        if (address->interface->is_peer)
            continue;
        connected[count].address = address->local;
        connected[count].subnet.addr = address->subnet.addr;
        connected[count].subnet.length = address->subnet.length;
        connected[count++].is_radio = address->interface->is_radio;
    }
    /* calloc has cleared the padding. */
    if (count != topology->connected_count ||
        (count && memcmp(connected, topology->connected, count * sizeof(*connected)) != 0))
        topology->admission_version++;
    free(topology->connected);
    topology->connected = connected;
    topology->connected_count = count;
}

void interfaces_announce(struct topology *topology)
{
    if (!list_empty(&topology->changed_interfaces))
        refresh_connected(topology);
    while (!list_empty(&topology->changed_interfaces)) {
        struct interface *interface =
            container_of(list_pop(&topology->changed_interfaces), struct interface, changed_node);
        unsigned changes = interface->changes;

        interface->changes = 0;
        if (changes)
            topology->observer->interface_changed(topology->context, interface, changes);
        if (!interface->holds && !interface->index && list_empty(&interface->changed_node)) {
            map_remove(&topology->interfaces, &interface->by_name);
            free(interface);
        }
    }
}

const char *interface_trouble(const struct interface *interface)
{
    if (!interface->index)
        return "the interface does not exist";
    if (!interface->is_ethernet)
        return "the interface is not an Ethernet";
    if (!interface->is_enabled)
        return "the interface is down";
    return interface->has_carrier ? NULL : "the interface has no carrier";
}
