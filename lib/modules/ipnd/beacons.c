/* Our beacons: to the groups and listed neighbours by the clock, and to what modems report at once.
 */
#include <stdlib.h>

#include "modules/ipnd/neighbors.h"

/* After a failure, as while an IPv6 address is tested; and the least between a group's beacons. */
#define RETRY_NS NS_PER_S
#define GROUPS_PER_PORT 3

static bool is_listed(const struct target *target)
{
    return ip_addr_is_unicast(&target->to.addr);
}

int beacons_find_port(const struct neighbors *neighbors, unsigned first,
                      const struct ip_addr *address)
{
    for (unsigned i = 0; i < neighbors->port_count; i++) {
        unsigned port = (first + i) % neighbors->port_count;

        if (neighbors->ports[port].up &&
            io_system_on_link(neighbors->worker->setup.io, port, address))
            return (int)port;
    }
    return -1;
}

static bool transmit(struct neighbors *neighbors, unsigned interface, struct io_datagram datagram,
                     struct ipnd_destination *recipient)
{
    uint8_t bytes[IPND_BEACON_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));

    ipnd_compose(&neighbors->node, interface, recipient, &out);
    datagram.payload = span_of_writer(&out);
    if (!neighbors->ports[interface].up ||
        !io_socket_send(neighbors->ports[interface].socket, &datagram))
        return false;
    ipnd_sent(&neighbors->node, interface, recipient);
    counter_inc(&neighbors->counters.ipnd_beacons_out);
    return true;
}

/*
 * Section 2.3: a listed neighbour may be several hops away, behind one of ipnd.routers. Without one
 * it stays with the first port, where Linux may have a route.
 */
static void route(struct target *target, struct io_datagram *datagram)
{
    const struct endpoint_list *routers = &target->neighbors->settings->routers;
    int port = beacons_find_port(target->neighbors, target->interface, &target->to.addr);

    for (uint32_t i = 0; port < 0 && i < routers->count; i++) {
        const struct ip_addr *router = &routers->items[i].addr;

        if (ip_addr_is4(router) == ip_addr_is4(&target->to.addr) &&
            (port = beacons_find_port(target->neighbors, target->interface, router)) >= 0)
            datagram->next_hop = *router;
    }
    target->interface = port < 0 ? 0 : port;
}

static void beacon(struct timer *timer, uint64_t now_ns)
{
    struct target *target = container_of(timer, struct target, timer);
    struct neighbors *neighbors = target->neighbors;
    const struct ipnd_settings *settings = neighbors->settings;
    struct io_datagram datagram = {
        .destination = target->to,
        .ttl = is_listed(target) ? settings->unicast_ttl : settings->ttl,
    };
    uint64_t next_ns = now_ns + settings->interval_ns;

    if (is_listed(target))
        route(target, &datagram);
    if (ipnd_suppress(&neighbors->node, target->interface, &target->recipient, now_ns)) {
        next_ns = target->recipient.suppressed_till_ns;
    } else if (transmit(neighbors, target->interface, datagram, &target->recipient)) {
        target->sent_ns = now_ns;
    } else {
        counter_add(&neighbors->counters.ipnd_unreachable, is_listed(target));
        next_ns = now_ns + RETRY_NS;
    }
    timer_set(&neighbors->worker->timers, timer, next_ns);
}

static void hasten(struct target *target)
{
    target->recipient.suppressed_till_ns = 0;
    timer_set(&target->neighbors->worker->timers, &target->timer,
              target->recipient.has_beacon ? target->sent_ns + RETRY_NS : 0);
}

void beacons_start(struct neighbors *neighbors, unsigned interface)
{
    for (unsigned i = 0; i < neighbors->target_count; i++)
        if (is_listed(&neighbors->targets[i]) || neighbors->targets[i].interface == interface)
            hasten(&neighbors->targets[i]);
}

static struct target *find_listed(const struct neighbors *neighbors, const struct ip_addr *address)
{
    /* They come first. */
    for (unsigned i = 0; i < neighbors->settings->listed.count; i++)
        if (ip_addr_equal(&neighbors->targets[i].to.addr, address))
            return &neighbors->targets[i];
    return NULL;
}

/* Addresses that hash alike share a sequence, which then skips numbers but never goes back. */
static bool probe(struct neighbors *neighbors, unsigned interface, struct io_datagram datagram)
{
    const struct ip_addr *to = &datagram.destination.addr;
    struct target *listed = find_listed(neighbors, to);
    uint16_t *sequence =
        &neighbors
             ->sequences[ip_addr_hash(&neighbors->node.config.key, to, 0) % NEIGHBORS_SEQUENCES];

    datagram.ttl = neighbors->settings->ttl; /* a forged report must not aim us past a router */
    datagram.destination.port = listed ? listed->to.port : neighbors->settings->port;
    return transmit(neighbors, interface, datagram,
                    listed ? &listed->recipient
                           : &(struct ipnd_destination){.sequence = (*sequence)++});
}

/*
 * A host on one of our subnets is resolved as usual. Any other is sent to at its destination's MAC,
 * through its modem's port; and where that fails, the port's groups get their beacon early. So
 * they do for IPv6 in any case, as Linux takes no MAC and may have sent it to a default router.
 */
void beacons_probe(struct neighbors *neighbors, const struct address_counts_news *news)
{
    int found = beacons_find_port(neighbors, news->interface, &news->address);
    unsigned interface = found < 0 ? news->interface : (unsigned)found;
    const struct io_datagram datagram = {.destination.addr = news->address,
                                         .destination_mac = found < 0 ? news->mac : 0};

    if (policy_denial(&neighbors->config->policies[interface], &news->address))
        return;

    bool sent = (found >= 0 || news->mac) && probe(neighbors, interface, datagram);

    counter_inc(sent ? &neighbors->counters.ipnd_probes_out
                     : &neighbors->counters.ipnd_unreachable);
    if (sent && (found >= 0 || ip_addr_is4(&news->address)))
        return;
    for (unsigned i = neighbors->settings->listed.count; i < neighbors->target_count; i++)
        if (neighbors->targets[i].interface == interface)
            hasten(&neighbors->targets[i]);
}

void beacons_data_sent(struct neighbors *neighbors, int interface, const struct ip_addr *to)
{
    for (unsigned i = 0; i < neighbors->target_count; i++) {
        struct target *target = &neighbors->targets[i];

        if (ip_addr_equal(&target->to.addr, to) &&
            (interface < 0 || target->interface == (unsigned)interface))
            ipnd_data_sent(&neighbors->node, &target->recipient, neighbors->worker->now_ns);
    }
}

static void add_target(struct neighbors *neighbors, unsigned interface, struct ip_endpoint to)
{
    struct target *target = &neighbors->targets[neighbors->target_count++];

    *target = (struct target){.neighbors = neighbors, .to = to, .interface = interface};
    target->to.port = to.port ?: neighbors->settings->port;
    timer_init(&target->timer, beacon);
}

bool beacons_open(struct neighbors *neighbors, struct error *error)
{
    const struct ipnd_settings *settings = neighbors->settings;
    const struct ip_addr everyone = ip_addr_from4((const uint8_t[]){255, 255, 255, 255});

    neighbors->targets = calloc(settings->listed.count + neighbors->port_count * GROUPS_PER_PORT,
                                sizeof(*neighbors->targets));
    if (!neighbors->targets)
        return error_set(error, "out of memory");
    for (uint32_t i = 0; i < settings->listed.count; i++)
        add_target(neighbors, 0, settings->listed.items[i]);
    for (unsigned port = 0; port < neighbors->port_count; port++) {
        for (size_t i = 0; i < ARRAY_SIZE(settings->groups); i++) {
            if (ip_addr_is_none(&settings->groups[i]))
                continue;
            if (!io_socket_join(neighbors->ports[port].socket, &settings->groups[i], error))
                return false;
            add_target(neighbors, port, (struct ip_endpoint){.addr = settings->groups[i]});
        }
        if (settings->broadcast)
            add_target(neighbors, port, (struct ip_endpoint){.addr = everyone});
    }
    return true;
}

void beacons_close(struct neighbors *neighbors)
{
    for (unsigned i = 0; i < neighbors->target_count; i++)
        timer_cancel(&neighbors->targets[i].timer);
    free(neighbors->targets);
}
