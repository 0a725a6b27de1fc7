/*
 * Resolving neighbours, after RFC 4861 section 7.3.
 *
 * Anyone on the link can claim an address. So a neighbour with an established connection keeps its
 * MAC until probes sent to that MAC have gone unanswered; only then is the whole link asked.
 * Without one, a claim counts unless it may be a proxy's and the holder has answered too.
 */
#include "net/neighbour.h"

#include <stdlib.h>

#include "net/output.h"

/* RFC 4861 section 10. */
#define SOLICITATIONS 3
#define SOLICIT_INTERVAL_NS NS_PER_S
#define REACHABLE_NS (30 * NS_PER_S)

/* As in Linux, the first of several answers to an ARP request wins. */
#define ANSWER_LOCK_NS NS_PER_S

enum neighbour_state {
    NEIGHBOUR_SETTLED,
    NEIGHBOUR_PROBING,   /* asking the MAC that we know */
    NEIGHBOUR_SEARCHING, /* asking the link; a MAC that we know stays in use meanwhile */
    NEIGHBOUR_LOST,      /* the same, after the probes failed */
};

struct neighbour {
    struct map_node node;
    struct interface *interface;
    struct ip_addr addr;
    struct ip_addr source; /* ours, to ask from */
    uint64_t mac;          /* zero until it is resolved */
    uint64_t confirmed_ns;
    enum neighbour_state state;
    unsigned solicitations;
    struct timer timer;
    struct list connections;
    struct list waiting;
    struct list idle_node;
};

struct waiting_datagram {
    struct list node;
    struct net_datagram datagram;
    uint8_t payload[];
};

static timer_fn on_timer;

/* Sends them if the neighbour is resolved, and frees them in any case. */
static void release_waiting(struct neighbour *neighbour)
{
    struct net *net = neighbour->interface->net;

    while (!list_empty(&neighbour->waiting)) {
        struct waiting_datagram *waiting =
            container_of(list_pop(&neighbour->waiting), struct waiting_datagram, node);

        if (!neighbour->mac ||
            !udp_transmit(neighbour->interface, neighbour->mac, &waiting->datagram))
            COUNT(net, datagrams_refused);
        net->neighbours.waiting_bytes -= sizeof(*waiting) + waiting->datagram.payload.length;
        free(waiting);
    }
}

static void destroy(struct neighbour *neighbour)
{
    release_waiting(neighbour);
    timer_cancel(&neighbour->timer);
    list_remove(&neighbour->idle_node);
    map_remove(&neighbour->interface->net->neighbours.map, &neighbour->node);
    free(neighbour);
}

static uint64_t hash_of(const struct interface *interface, const struct ip_addr *addr)
{
    return ip_addr_hash(&interface->net->table_key, addr, interface->number);
}

static struct neighbour *find(const struct interface *interface, const struct ip_addr *addr)
{
    uint64_t hash = hash_of(interface, addr);

    map_for_each_match(node, &interface->net->neighbours.map, hash) {
        struct neighbour *neighbour = container_of(node, struct neighbour, node);

        if (neighbour->interface == interface && ip_addr_equal(&neighbour->addr, addr))
            return neighbour;
    }
    return NULL;
}

static struct neighbour *create(struct interface *interface, const struct ip_addr *addr)
{
    struct net *net = interface->net;
    struct neighbours *cache = &net->neighbours;

    /* There are more entries than connections, so a full cache has idle ones. */
    if (cache->map.count == cache->capacity) {
        COUNT(net, neighbours_evicted);
        destroy(container_of(list_pop(&cache->idle), struct neighbour, idle_node));
    }

    struct neighbour *neighbour = calloc(1, sizeof(*neighbour));

    if (!neighbour || !map_insert(&cache->map, &neighbour->node, hash_of(interface, addr))) {
        COUNT(net, no_memory);
        free(neighbour);
        return NULL;
    }
    neighbour->interface = interface;
    neighbour->addr = *addr;
    timer_init(&neighbour->timer, on_timer);
    list_init(&neighbour->connections);
    list_init(&neighbour->waiting);
    list_append(&cache->idle, &neighbour->idle_node);
    return neighbour;
}

static void solicit(struct neighbour *neighbour)
{
    struct interface *interface = neighbour->interface;
    const struct ip_addr *source = &neighbour->source, *target = &neighbour->addr;
    uint64_t mac = neighbour->state == NEIGHBOUR_PROBING ? neighbour->mac : 0;
    enum address_state state = *interface_address(interface, source);
    /* From a duplicate address nothing may be sent, so the attempts just run out. */
    bool spent = state == ADDRESS_DUPLICATE;

    if (state == ADDRESS_USABLE)
        spent = ip_addr_is4(target)
                    ? arp_request(interface, mac ? mac : MAC_BROADCAST, source, target)
                    : nd_solicit(interface, mac, source, target);
    neighbour->solicitations += spent;
    timer_set(interface->net->timers, &neighbour->timer,
              interface->net->now_ns + (spent ? SOLICIT_INTERVAL_NS : NO_BUFFER_RETRY_NS));
}

static void ask(struct neighbour *neighbour, enum neighbour_state state)
{
    neighbour->state = state;
    neighbour->solicitations = 0;
    solicit(neighbour);
}

static struct connection *connection_at(struct list *node)
{
    return container_of(node, struct connection, neighbour_node);
}

static bool is_protected(struct neighbour *neighbour)
{
    list_for_each(node, &neighbour->connections)
        if (connection_at(node)->state == TCP_ESTABLISHED)
            return neighbour->mac != 0;
    return false;
}

/* Handshakes end. An established connection outlasts an outage, on TCP's own time limit. */
static void fail(struct neighbour *neighbour)
{
    struct list doomed;

    COUNT(neighbour->interface->net, neighbours_failed);
    list_init(&doomed);
    list_for_each(node, &neighbour->connections) {
        if (tcp_is_synchronized(connection_at(node)) && connection_at(node)->mac)
            continue;
        connection_at(node)->neighbour = NULL;
        list_remove(node);
        list_append(&doomed, node);
    }
    neighbour->state = NEIGHBOUR_SETTLED;
    /* Closing connections keep their copy, but a new one must not start out with a dead MAC. */
    if (!is_protected(neighbour)) {
        neighbour->mac = 0;
        release_waiting(neighbour);
    }
    if (list_empty(&neighbour->connections))
        destroy(neighbour);
    /* Last, since an owner may connect to the same address again. */
    while (!list_empty(&doomed))
        tcp_end(connection_at(list_pop(&doomed)), STREAM_END_UNREACHABLE);
}

static void on_timer(struct timer *timer, uint64_t now_ns)
{
    struct neighbour *neighbour = container_of(timer, struct neighbour, timer);

    stack_set_time(neighbour->interface->net, now_ns);
    if (neighbour->solicitations < SOLICITATIONS)
        solicit(neighbour);
    else if (neighbour->state == NEIGHBOUR_PROBING)
        ask(neighbour, NEIGHBOUR_LOST);
    else
        fail(neighbour);
}

static void check_if_older(struct neighbour *neighbour, uint64_t age_ns)
{
    if (neighbour->state == NEIGHBOUR_SETTLED &&
        (!neighbour->mac || neighbour->interface->net->now_ns - neighbour->confirmed_ns >= age_ns))
        ask(neighbour, is_protected(neighbour) ? NEIGHBOUR_PROBING : NEIGHBOUR_SEARCHING);
}

void neighbour_doubt(struct neighbour *neighbour)
{
    check_if_older(neighbour, SOLICIT_INTERVAL_NS);
}

/* Moves it to the end of the idle list, or out of it. */
static void refile(struct neighbour *neighbour)
{
    list_remove(&neighbour->idle_node);
    if (list_empty(&neighbour->connections))
        list_append(&neighbour->interface->net->neighbours.idle, &neighbour->idle_node);
}

static struct neighbour *use(struct interface *interface, const struct ip_addr *source,
                             const struct ip_addr *addr)
{
    struct neighbour *neighbour = find(interface, addr);

    if (!neighbour && !(neighbour = create(interface, addr)))
        return NULL;
    neighbour->source = *source;
    refile(neighbour);
    check_if_older(neighbour, REACHABLE_NS);
    return neighbour;
}

bool neighbour_attach(struct connection *connection)
{
    const struct flow *flow = &connection->flow;
    struct neighbour *neighbour =
        use(&connection->net->interfaces[flow->interface], &flow->local, &flow->remote);

    if (!neighbour)
        return false;
    connection->neighbour = neighbour;
    connection->mac = neighbour->mac;
    list_append(&neighbour->connections, &connection->neighbour_node);
    refile(neighbour);
    return true;
}

void neighbour_detach(struct connection *connection)
{
    list_remove(&connection->neighbour_node);
    if (connection->neighbour)
        refile(connection->neighbour);
    connection->neighbour = NULL;
}

bool neighbour_send(struct interface *interface, const struct net_datagram *datagram)
{
    struct net *net = interface->net;
    struct neighbour *neighbour = use(interface, &datagram->source.addr, &datagram->next_hop);
    size_t size = sizeof(struct waiting_datagram) + datagram->payload.length;

    if (!neighbour)
        return false;
    if (neighbour->mac)
        return udp_transmit(interface, neighbour->mac, datagram);

    struct waiting_datagram *waiting =
        net->neighbours.waiting_bytes + size <= NEIGHBOUR_WAITING_BYTES_MAX ? malloc(size) : NULL;

    if (!waiting) {
        COUNT(net, datagrams_refused);
        return false;
    }
    waiting->datagram = *datagram;
    waiting->datagram.payload.data = waiting->payload;
    if (datagram->payload.length > 0)
        memcpy(waiting->payload, datagram->payload.data, datagram->payload.length);
    list_append(&neighbour->waiting, &waiting->node);
    net->neighbours.waiting_bytes += size;
    return true;
}

/* RFC 4861 section 7.2.5. A MAC that has failed its probes is as good as none. */
static bool may_replace(const struct neighbour *neighbour, enum neighbour_claim claim)
{
    if (claim == CLAIM_BARE)
        return false;
    if (!neighbour->mac || neighbour->state == NEIGHBOUR_LOST || claim >= CLAIM_OWN)
        return true;
    return claim == CLAIM_ANSWER &&
           neighbour->interface->net->now_ns - neighbour->confirmed_ns >= ANSWER_LOCK_NS;
}

static void move_to(struct neighbour *neighbour, uint64_t mac)
{
    neighbour->mac = mac;
    list_for_each(node, &neighbour->connections) {
        struct connection *connection = connection_at(node);

        if (connection->mac == mac)
            continue;
        connection->mac = mac;
        tcp_restart_flight(connection);
    }
}

void neighbour_learn(struct interface *interface, const struct ip_addr *addr, uint64_t mac,
                     enum neighbour_claim claim)
{
    struct net *net = interface->net;
    struct neighbour *neighbour = find(interface, addr);

    if (!neighbour && claim == CLAIM_ASKS_US && !net->secondary &&
        net_on_link(&interface->config, addr))
        neighbour = create(interface, addr);
    if (!neighbour)
        return;
    if (mac != neighbour->mac) {
        if (neighbour->state != NEIGHBOUR_LOST && is_protected(neighbour)) {
            COUNT(net, neighbour_changes_refused);
            neighbour_doubt(neighbour);
            return;
        }
        if (!may_replace(neighbour, claim))
            return;
        move_to(neighbour, mac);
    }
    neighbour->state = NEIGHBOUR_SETTLED;
    neighbour->confirmed_ns = net->now_ns;
    timer_cancel(&neighbour->timer);
    release_waiting(neighbour);
}

void neighbours_init(struct net *net, size_t max_connections)
{
    net->neighbours.capacity = max_connections + NEIGHBOURS_SPARE;
    list_init(&net->neighbours.idle);
}

void neighbours_forget_port(struct net *net, unsigned port)
{
    list_for_each(node, &net->neighbours.idle) {
        struct neighbour *neighbour = container_of(node, struct neighbour, idle_node);

        if (neighbour->interface->config.port == port)
            destroy(neighbour);
    }
}

void neighbours_free(struct net *net)
{
    list_for_each(node, &net->neighbours.idle)
        destroy(container_of(node, struct neighbour, idle_node));
    map_free(&net->neighbours.map);
}
