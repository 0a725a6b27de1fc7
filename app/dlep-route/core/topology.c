/* The topology's modems and links, from the feed's events. */
#include "core/topology.h"

#include "policy/cost.h"

void topology_init(struct topology *topology, const struct route_settings *settings,
                   const struct topology_observer *observer, void *context, struct hash_key key)
{
    *topology = (struct topology){
        .settings = settings, .observer = observer, .context = context, .key = key};
    list_init(&topology->changed_interfaces);
}

struct ip_prefix prefix_from_feed(const struct dlepfeed_address *address)
{
    unsigned length = address->prefix_length;
    uint8_t bytes[IP6_LENGTH] = {0};

    for (unsigned i = 0; i < IP6_LENGTH && 8 * i < length; i++)
        bytes[i] = address->bytes[i] & (0xff00 >> min_u64(length - 8 * i, 8));

    struct ip_addr addr = address->version == 4 ? ip_addr_from4(bytes) : ip_addr_from6(bytes);

    if (address->version != 4 && ip_addr_is4(&addr))
        addr = (struct ip_addr){0};
    return (struct ip_prefix){addr, length};
}

static void *copy_of(const void *data, size_t bytes)
{
    void *copy = bytes ? malloc(bytes) : NULL;

    return copy ? memcpy(copy, data, bytes) : NULL;
}

/* Links */

static uint64_t hash_of_link(const struct topology *topology, const struct modem *modem,
                             const struct dlepfeed_link *record)
{
    uint64_t hash = hash_words(&topology->key, (uintptr_t)modem, load_be64(record->mac.bytes));

    return hash_more(&topology->key, hash, record->link_id.bytes, record->link_id.length);
}

static struct link *find_link(const struct topology *topology, const struct modem *modem,
                              const struct dlepfeed_link *record)
{
    map_for_each_match(node, &topology->links, hash_of_link(topology, modem, record)) {
        struct link *link = container_of(node, struct link, by_key);

        if (link->modem == modem && !memcmp(&link->record.mac, &record->mac, sizeof(record->mac)) &&
            !memcmp(&link->record.link_id, &record->link_id, sizeof(record->link_id)))
            return link;
    }
    return NULL;
}

static struct link *add_link(struct topology *topology, struct modem *modem,
                             const struct dlepfeed_link *record)
{
    struct station station = {load_be(record->mac.bytes, record->mac.length), record->mac.length};
    struct link *link = calloc(1, sizeof(*link));

    station = settings_router_behind(topology->settings, station);
    if (link)
        link->neighbor = neighbor_hold(topology, modem->interface, station.mac, station.length);
    if (!link || !link->neighbor ||
        !map_insert(&topology->links, &link->by_key, hash_of_link(topology, modem, record))) {
        if (link && link->neighbor)
            neighbor_release(topology, link->neighbor);
        free(link);
        return NULL;
    }
    link->modem = modem;
    link->record = (struct dlepfeed_link){
        .modem = &modem->record, .mac = record->mac, .link_id = record->link_id};
    list_append(&modem->links, &link->modem_node);
    list_append(&link->neighbor->links, &link->neighbor_node);
    return link;
}

static void drop_link(struct topology *topology, struct link *link)
{
    map_remove(&topology->links, &link->by_key);
    list_remove(&link->modem_node);
    list_remove(&link->neighbor_node);
    topology->observer->link_changed(topology->context, link, LINK_DOWN);
    neighbor_release(topology, link->neighbor);
    free((void *)link->record.addresses);
    free(link);
}

static bool apply_link(struct topology *topology, struct modem *modem,
                       const struct dlepfeed_link *record, bool is_down)
{
    struct link *link = find_link(topology, modem, record);
    unsigned changes = LINK_METRICS | (link ? 0 : LINK_PATHS);

    if (is_down) {
        if (link)
            drop_link(topology, link);
        return true;
    }
    if (!link && !(link = add_link(topology, modem, record)))
        return false;

    size_t bytes = record->address_count * sizeof(*record->addresses);

    if (record->address_count != link->record.address_count ||
        (link->record.addresses && memcmp(record->addresses, link->record.addresses, bytes) != 0)) {
        free((void *)link->record.addresses);
        link->record.addresses = copy_of(record->addresses, bytes);
        link->record.address_count = link->record.addresses ? record->address_count : 0;
        changes |= LINK_PATHS;
    }
    link->record.metrics = record->metrics;
    link->record.flow = record->flow;
    link->cost_us = cost_airtime_us(&record->metrics);
    topology->observer->link_changed(topology->context, link, changes);
    return link->record.address_count == record->address_count;
}

/* Modems */

static struct modem *find_modem(const struct topology *topology, uint64_t id)
{
    map_for_each_match(node, &topology->modems, hash_words(&topology->key, id, 0)) {
        struct modem *modem = container_of(node, struct modem, by_id);

        if (modem->record.id == id)
            return modem;
    }
    return NULL;
}

static void free_flow(struct dlepfeed_flow *flow)
{
    free((void *)flow->queues);
    free((void *)flow->matches);
    free((void *)flow->windows);
    *flow = (struct dlepfeed_flow){0};
}

static bool copy_flow(struct dlepfeed_flow *copy, const struct dlepfeed_flow *flow)
{
    free_flow(copy);
    *copy = *flow;
    copy->queues = copy_of(flow->queues, flow->queue_count * sizeof(*flow->queues));
    copy->matches = copy_of(flow->matches, flow->match_count * sizeof(*flow->matches));
    copy->windows = copy_of(flow->windows, flow->window_count * sizeof(*flow->windows));
    if (!copy->queues == !flow->queue_count && !copy->matches == !flow->match_count &&
        !copy->windows == !flow->window_count)
        return true;
    free_flow(copy);
    return false;
}

static void free_modem(struct topology *topology, struct modem *modem)
{
    if (modem->interface)
        interface_release(topology, modem->interface);
    free_flow(&modem->record.flow);
    free((void *)modem->record.interface);
    free((void *)modem->record.protocol);
    free(modem);
}

static struct modem *add_modem(struct topology *topology, const struct dlepfeed_modem *record)
{
    struct modem *modem = calloc(1, sizeof(*modem));

    if (!modem)
        return NULL;
    modem->record = (struct dlepfeed_modem){
        .id = record->id,
        .address = record->address,
        .interface = strdup(record->interface),
        .protocol = strdup(record->protocol),
    };
    modem->address = prefix_from_feed(&record->address).addr;
    modem->interface = interface_hold(
        topology, settings_data_interface(topology->settings, &modem->address, record->interface));
    list_init(&modem->links);
    if (modem->interface && modem->record.interface && modem->record.protocol &&
        map_insert(&topology->modems, &modem->by_id, hash_words(&topology->key, record->id, 0))) {
        if (interface_add_modem(topology, modem->interface, &modem->address))
            return modem;
        map_remove(&topology->modems, &modem->by_id);
    }
    free_modem(topology, modem);
    return NULL;
}

static void drop_modem(struct topology *topology, struct modem *modem)
{
    list_for_each(node, &modem->links)
        drop_link(topology, container_of(node, struct link, modem_node));
    topology->observer->modem_changed(topology->context, modem, true);
    map_remove(&topology->modems, &modem->by_id);
    interface_remove_modem(topology, modem->interface, &modem->address);
    free_modem(topology, modem);
}

static bool update_modem(struct topology *topology, struct modem *modem,
                         const struct dlepfeed_modem *record)
{
    if (!modem && !(modem = add_modem(topology, record)))
        return false;

    bool is_whole = copy_flow(&modem->record.flow, &record->flow);

    modem->record.port = record->port;
    modem->is_stale = record->stale;
    topology->observer->modem_changed(topology->context, modem, false);
    return is_whole;
}

bool topology_apply(struct topology *topology, const struct dlepfeed_event *event)
{
    struct modem *modem = event->modem ? find_modem(topology, event->modem->id) : NULL;

    switch (event->type) {
    case DLEPFEED_MODEM_UP:
    case DLEPFEED_MODEM_UPDATE:
        return event->modem && update_modem(topology, modem, event->modem);
    case DLEPFEED_MODEM_DOWN:
        if (modem)
            drop_modem(topology, modem);
        return true;
    case DLEPFEED_UP:
    case DLEPFEED_UPDATE:
    case DLEPFEED_DOWN:
        return modem && apply_link(topology, modem, event->link, event->type == DLEPFEED_DOWN);
    default:
        return true;
    }
}

void topology_set_stale(struct topology *topology, bool is_stale)
{
    map_for_each(node, &topology->modems)
        container_of(node, struct modem, by_id)->is_stale = is_stale;
}

void topology_drop_modems(struct topology *topology)
{
    map_for_each(node, &topology->modems)
        drop_modem(topology, container_of(node, struct modem, by_id));
}

void topology_free(struct topology *topology)
{
    topology_drop_modems(topology);
    map_for_each(node, &topology->interfaces)
        free(container_of(node, struct interface, by_name));
    map_free(&topology->interfaces);
    map_free(&topology->indexes);
    map_free(&topology->modems);
    map_free(&topology->neighbors);
    map_free(&topology->links);
    free(topology->addresses);
    free(topology->connected);
}
