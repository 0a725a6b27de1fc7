/* The wire between two stacks. Each frame has a block of its exact size, for ASan to guard. */
#include "pair.h"

#include <stdlib.h>

#include "unit.h"

#define BURST_MAX 100
#define REORDER_DELAY_MAX_NS (5 * NS_PER_MS)
#define PER_THOUSAND 1000

struct flight {
    struct list node;
    uint64_t arrival_ns;
    size_t length;
    uint8_t data[];
};

static bool happens(struct pair *pair, unsigned per_thousand)
{
    return rand_below(&pair->rand, PER_THOUSAND) < per_thousand;
}

static uint8_t *add_flight(struct pair_host *host, size_t length)
{
    struct pair *pair = host->pair;
    struct flight *flight = malloc(sizeof(*flight) + length);

    assert_non_null(flight);
    *flight = (struct flight){.arrival_ns = pair->now_ns, .length = length};
    if (happens(pair, pair->faults.reordering))
        flight->arrival_ns += rand_below(&pair->rand, REORDER_DELAY_MAX_NS);
    list_append(&host->sent, &flight->node);
    return flight->data;
}

static uint8_t *lend(void *context, UNUSED unsigned port, size_t length)
{
    struct pair_host *host = context;

    assert_in_range(length, 1, NET_LINK_HEADER_MAX + NET_MTU_DEFAULT);
    return happens(host->pair, host->pair->faults.no_buffer) ? NULL : add_flight(host, length);
}

static void open_host(struct pair *pair, const struct pair_config *config, enum pair_side side)
{
    static const char *const addresses[2][SIDES] = {{"198.18.0.1/15", "198.18.0.2/15"},
                                                    {"2001:db8::1/64", "2001:db8::2/64"}};
    struct pair_host *host = &pair->hosts[side];
    struct net_interface_config interface = {
        .vlan = config->vlan,
        .mac = 0x020000000001 + side,
        .address_count = 1,
        .host_count = side == SERVER ? config->connections : 0,
    };
    struct net_config net = {
        .interfaces = &interface,
        .interface_count = 1,
        .key = {config->seed, side},
        .max_connections = config->connections,
        .receive_window = config->window,
    };

    assert_true(ip_prefix_parse(addresses[config->ip6][side], &interface.addresses[0]));
    if (side == SERVER)
        pair->server = interface.addresses[0].addr;
    host->pair = pair;
    list_init(&host->sent);
    host->net =
        net_create(&net, &(struct net_hooks){.lend = lend}, host, &pair->timers, pair->now_ns);
    assert_non_null(host->net);
    net_set_link(host->net, 0, true);
}

struct pair *pair_open(const struct pair_config *config)
{
    struct pair *pair = calloc(1, sizeof(*pair));

    assert_non_null(pair);
    pair->rand.state = config->seed;
    pair->now_ns = config->start_ns;
    timers_init(&pair->timers, pair->now_ns);
    open_host(pair, config, CLIENT);
    open_host(pair, config, SERVER);
    assert_true(net_listen(pair->hosts[SERVER].net, 0, PAIR_PORT, config->accept, config->context));
    pair_step(pair, 0);
    pair_step(pair, 2 * NS_PER_S);
    return pair;
}

static void free_flights(struct list *flights)
{
    while (!list_empty(flights))
        free(container_of(list_pop(flights), struct flight, node));
}

void pair_close(struct pair *pair)
{
    for (unsigned side = 0; side < SIDES; side++) {
        net_destroy(pair->hosts[side].net);
        free_flights(&pair->hosts[side].sent);
    }
    for (size_t slot = 0; slot < TIMER_SLOTS; slot++)
        assert_true(list_empty(&pair->timers.slots[slot]));
    free(pair);
}

/* False if the frame is lost. ARP has no checksum, so only Ethernet's would catch a flipped bit. */
static bool mistreat(struct pair_host *from, struct flight *flight)
{
    const size_t link_header = 18, arp_frame_max = 46, flags4 = 47, seq4 = 38;
    struct pair *pair = from->pair;

    if (flight->length > flags4 && flight->data[flags4] == 0x02)
        pair->client_isn = load_be32(flight->data + seq4);
    if (happens(pair, pair->faults.duplication))
        memcpy(add_flight(from, flight->length), flight->data, flight->length);
    if (flight->length > arp_frame_max && happens(pair, pair->faults.corruption)) {
        size_t at = link_header + rand_below(&pair->rand, flight->length - link_header);

        /* Nor does any cover IPv6's hop limit, and a low one rightly ends the connection. */
        if (flight->data[at] != UINT8_MAX)
            flight->data[at] ^= 1 << rand_below(&pair->rand, 8);
    }
    return !happens(pair, pair->faults.loss);
}

static void deliver(struct pair_host *from, struct net *to)
{
    struct net_frame frames[BURST_MAX];
    struct list pending, done;
    unsigned count = 0;

    list_init(&pending);
    list_init(&done);
    list_splice(&pending, &from->sent);
    while (!list_empty(&pending)) {
        struct flight *flight = container_of(list_pop(&pending), struct flight, node);
        bool arrived = flight->arrival_ns <= from->pair->now_ns;

        list_append(arrived ? &done : &from->sent, &flight->node);
        if (arrived && mistreat(from, flight))
            frames[count++] = (struct net_frame){flight->data, flight->length, false};
        if (count == BURST_MAX || list_empty(&pending)) {
            net_input(to, 0, frames, count);
            count = 0;
        }
    }
    free_flights(&done);
}

void pair_step(struct pair *pair, uint64_t elapsed_ns)
{
    pair->now_ns += elapsed_ns;
    for (unsigned side = 0; side < SIDES; side++) {
        net_flush(pair->hosts[side].net);
        net_set_time(pair->hosts[side].net, pair->now_ns);
    }
    deliver(&pair->hosts[CLIENT], pair->hosts[SERVER].net);
    deliver(&pair->hosts[SERVER], pair->hosts[CLIENT].net);
    timers_run(&pair->timers, pair->now_ns);
}

struct stream *pair_connect(struct pair *pair, uint32_t host, const struct stream_events *events,
                            void *owner)
{
    struct net_connect connect = {
        .remote = {ip_addr_plus(&pair->server, host), PAIR_PORT},
        .events = events,
        .owner = owner,
    };
    enum stream_end why;
    struct stream *stream = net_connect(pair->hosts[CLIENT].net, &connect, &why);

    assert_non_null(stream);
    return stream;
}
