/* The neighbours: their coming, their changes and their expiry (sections 2.1, 2.4, 2.5, 2.8). */
#include "ipnd/node.h"

#include <stdlib.h>

#include "base/text.h"

#define DATAGRAM_OVERHEAD 128 /* what any datagram costs, in bytes of a long one */
#define READ_BURST_NS (2 * NS_PER_S)

/* Who was heard, and what it said. */
struct reception {
    unsigned interface;
    const struct ip_addr *from;
    struct span eid;
    const struct ipnd_beacon *beacon; /* NULL for data, which changes no service and no period */
    bool tells_direction, bidirectional;
    uint64_t now_ns;
};

bool ipnd_init(struct ipnd_node *node, const struct ipnd_config *config,
               const struct ipnd_events *events, void *context, struct timers *timers)
{
    *node = (struct ipnd_node){
        .config = *config,
        .events = events,
        .context = context,
        .timers = timers,
        .changes = pace_of(config->changes_per_s, config->changes_per_s + config->max_neighbors),
        .hashes = ipnd_filter_hash(&config->shape, config->eid),
        .filters = calloc(config->interfaces, sizeof(*node->filters)),
    };
    return node->filters;
}

static void destroy(struct ipnd_neighbor *neighbor)
{
    timer_cancel(&neighbor->expiry);
    map_remove(&neighbor->node->neighbors, &neighbor->by_address);
    free((void *)neighbor->services.data);
    free(neighbor);
}

void ipnd_free(struct ipnd_node *node)
{
    map_for_each(each, &node->neighbors)
        destroy(container_of(each, struct ipnd_neighbor, by_address));
    map_free(&node->neighbors);
    free(node->filters);
}

static uint64_t hash_of(const struct ipnd_node *node, const struct ip_addr *address)
{
    return ip_addr_hash(&node->config.key, address, 0);
}

struct ipnd_neighbor *ipnd_next_at(const struct ipnd_node *node, const struct ip_addr *address,
                                   const struct ipnd_neighbor *after)
{
    const struct map_node *at = after ? &after->by_address : NULL;

    while ((at = map_match(&node->neighbors, hash_of(node, address), at))) {
        struct ipnd_neighbor *neighbor = container_of(at, struct ipnd_neighbor, by_address);

        if (ip_addr_equal(&neighbor->address, address))
            return neighbor;
    }
    return NULL;
}

static void count_in_filter(const struct ipnd_neighbor *neighbor, int change)
{
    const struct ipnd_node *node = neighbor->node;

    if (node->config.use_filter && neighbor->eid[0])
        ipnd_filter_count(&node->filters[neighbor->interface], &node->config.shape,
                          neighbor->hashes, change);
}

void ipnd_end(struct ipnd_neighbor *neighbor)
{
    neighbor->node->events->ended(neighbor->node->context, neighbor);
    count_in_filter(neighbor, -1);
    destroy(neighbor);
}

static void expire(struct timer *timer, UNUSED uint64_t now_ns)
{
    struct ipnd_neighbor *neighbor = container_of(timer, struct ipnd_neighbor, expiry);

    counter_inc(&neighbor->node->counters.ipnd_expired);
    ipnd_end(neighbor);
}

static uint32_t period_of(const struct ipnd_beacon *beacon)
{
    return min_u64(beacon->period_s, UINT32_MAX);
}

/* By the beacon's own period, even if the change of that has to wait. */
static void hold(struct ipnd_neighbor *neighbor, const struct reception *reception)
{
    const struct ipnd_config *config = &neighbor->node->config;
    bool has_period = reception->beacon ? reception->beacon->has_period : neighbor->has_period;
    uint64_t period_s = reception->beacon ? period_of(reception->beacon) : neighbor->period_s;
    uint64_t period_ns = has_period ? period_s * NS_PER_S : config->interval_ns;
    bool is_capped = period_ns == 0 || period_ns > config->max_hold_ns / config->misses;

    neighbor->heard_ns = reception->now_ns;
    timer_set(neighbor->node->timers, &neighbor->expiry,
              reception->now_ns + (is_capped ? config->max_hold_ns : period_ns * config->misses));
}

/* False, with nothing changed, when memory is out. */
static bool take(struct ipnd_neighbor *neighbor, const struct reception *reception)
{
    const struct ipnd_beacon *beacon = reception->beacon;

    if (beacon && !span_equal(beacon->services, neighbor->services)) {
        size_t length = beacon->services.length;
        uint8_t *copy = length ? malloc(length) : NULL;

        if (length && !copy)
            return false;
        free((void *)neighbor->services.data);
        neighbor->services =
            (struct span){copy ? memcpy(copy, beacon->services.data, length) : NULL, length};
    }
    if (beacon) {
        neighbor->has_period = beacon->has_period;
        neighbor->period_s = period_of(beacon);
    }
    if (reception->tells_direction)
        neighbor->bidirectional = reception->bidirectional;
    return true;
}

/* A flood of changes must not fill the feed's ring. It cannot keep a neighbour from being held. */
static bool may_change(struct ipnd_node *node, uint64_t now_ns)
{
    if (pace_take(&node->changes, now_ns))
        return true;
    counter_inc(&node->counters.ipnd_over_rate);
    return false;
}

static void refresh(struct ipnd_neighbor *neighbor, const struct reception *reception)
{
    struct ipnd_node *node = neighbor->node;
    const struct ipnd_beacon *beacon = reception->beacon;
    bool urgent =
        neighbor->has_pending_change ||
        (reception->tells_direction && reception->bidirectional != neighbor->bidirectional) ||
        (beacon && !span_equal(beacon->services, neighbor->services));
    bool new_period = beacon && (beacon->has_period != neighbor->has_period ||
                                 period_of(beacon) != neighbor->period_s);

    hold(neighbor, reception);
    if ((urgent || new_period) && may_change(node, reception->now_ns) && take(neighbor, reception))
        neighbor->has_pending_change = !node->events->changed(node->context, neighbor, urgent);
}

static bool add(struct ipnd_node *node, const struct reception *reception, const char *eid,
                uint64_t eid_hash)
{
    struct ipnd_neighbor *neighbor = calloc(1, sizeof(*neighbor) + strlen(eid) + 1);

    if (!neighbor ||
        !map_insert(&node->neighbors, &neighbor->by_address, hash_of(node, reception->from))) {
        free(neighbor);
        return false;
    }
    neighbor->node = node;
    neighbor->interface = reception->interface;
    neighbor->address = *reception->from;
    neighbor->eid_hash = eid_hash;
    neighbor->hashes = ipnd_filter_hash(&node->config.shape, reception->eid);
    memcpy(neighbor->eid, eid, strlen(eid) + 1);
    timer_init(&neighbor->expiry, expire);
    if (!take(neighbor, reception) || !node->events->added(node->context, neighbor)) {
        destroy(neighbor);
        return false;
    }
    count_in_filter(neighbor, 1);
    hold(neighbor, reception);
    return true;
}

/* EIDs that read alike are one, as consumers could not tell them apart. */
static bool hear(struct ipnd_node *node, const struct reception *reception)
{
    struct ipnd_neighbor *known = NULL, *nameless = NULL;
    char eid[IPND_EID_TEXT_MAX];
    size_t length = strlen(text_sanitize(eid, sizeof(eid), reception->eid));
    bool has_eid = length > 0;
    uint64_t eid_hash = has_eid ? hash_bytes(&node->config.key, eid, length) : 0;
    uint32_t others = 0;

    for (struct ipnd_neighbor *each = NULL; (each = ipnd_next_at(node, reception->from, each));) {
        if (each->interface != reception->interface)
            continue;
        if (has_eid ? each->eid_hash == eid_hash : !known || each->heard_ns > known->heard_ns)
            known = each;
        else if (!each->eid[0])
            nameless = each;
        else
            others++;
    }
    if (known) {
        refresh(known, reception);
        return true;
    }
    if (others >= node->config.max_per_sender) {
        counter_inc(&node->counters.ipnd_over_sender_limit);
        return false;
    }
    if (nameless || node->neighbors.count < node->config.max_neighbors) {
        if (!may_change(node, reception->now_ns))
            return false;
        if (nameless) /* it has told its name */
            ipnd_end(nameless);
        if (add(node, reception, eid, eid_hash))
            return true;
    }
    counter_inc(&node->counters.ipnd_over_limit);
    return false;
}

static uint64_t *fault_counter(struct ipnd_counters *counters, enum ipnd_fault fault)
{
    uint64_t *const by_fault[] = {
#define X(constant, counter, help) [constant] = &counters->ipnd_drop_##counter,
        IPND_FAULTS(X)
#undef X
    };

    return by_fault[fault];
}

/* Strangers have a budget apart, so that a flood from forged addresses ends no neighbour. */
static bool may_read(struct ipnd_node *node, const struct ip_addr *from, size_t length,
                     uint64_t now_ns)
{
    bool is_known = ipnd_next_at(node, from, NULL);
    uint64_t *all_ns = &node->paid[is_known].all_ns;
    uint64_t *sender_ns =
        &node->paid[is_known].sender_ns[hash_of(node, from) % IPND_SENDER_BUCKETS];
    uint64_t cost_ns = (DATAGRAM_OVERHEAD + min_u64(length, IPND_BEACON_MAX)) * NS_PER_S /
                       node->config.bytes_per_s;

    if (max_u64(*all_ns, *sender_ns) > now_ns + READ_BURST_NS) {
        counter_inc(&node->counters.ipnd_unread);
        return false;
    }
    *all_ns = max_u64(*all_ns, now_ns) + cost_ns;
    *sender_ns = max_u64(*sender_ns, now_ns) + 2 * cost_ns;
    return true;
}

void ipnd_receive(struct ipnd_node *node, unsigned interface, const struct ip_addr *from,
                  struct span datagram, uint64_t now_ns)
{
    const struct ipnd_config *config = &node->config;
    uint8_t services[IPND_BEACON_MAX];
    struct ipnd_beacon beacon;

    if (!may_read(node, from, datagram.length, now_ns))
        return;

    enum ipnd_fault fault = ipnd_decode(datagram, &beacon, services);

    if (fault) {
        counter_inc(fault_counter(&node->counters, fault));
        return;
    }
    counter_inc(&node->counters.ipnd_beacons_in);
    if (span_equal(beacon.eid, config->eid)) {
        counter_inc(&node->counters.ipnd_own_eid);
        return;
    }

    struct reception reception = {interface, from, beacon.eid, &beacon, .now_ns = now_ns};

    /* No hash identifier is assigned, and ION's are whatever its operator wrote. */
    if (config->use_filter && beacon.filter.length == ipnd_filter_length(&config->shape)) {
        reception.tells_direction = true;
        reception.bidirectional = ipnd_filter_has(beacon.filter.data, &config->shape, node->hashes);
    } else if (config->use_filter && beacon.filter.length > 0) {
        counter_inc(&node->counters.ipnd_filters_ignored);
    }
    hear(node, &reception);
}

bool ipnd_data_received(struct ipnd_node *node, unsigned interface, const struct ip_addr *from,
                        struct span eid, bool unicast, uint64_t now_ns)
{
    return hear(node, &(struct reception){interface, from, eid, .tells_direction = unicast,
                                          .bidirectional = true, .now_ns = now_ns});
}
