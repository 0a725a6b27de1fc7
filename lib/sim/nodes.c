/* The nodes take turns. A beacon that cannot be sent, as before the link is up, is tried again. */
#include "sim/nodes.h"

#include <stdio.h>
#include <stdlib.h>

#include "ipnd/node.h"

#define BURST 64
#define RETRY_NS (10 * NS_PER_MS)
#define TCPCL_PORT 4556 /* RFC 7242 */
#define MISSES 3
#define MAX_NEIGHBORS 1024
#define MAX_HOLD_NS (3600 * NS_PER_S)

struct eid {
    char text[sizeof("ipn:4294967295.0")];
};

struct sim_nodes {
    struct sim_config config;
    struct ipnd_node ear;
    struct io_socket *socket;
    struct ip_endpoint group;
    uint64_t now_ns, due_ns;
    uint64_t beacons; /* tells whose turn it is, and the sequence number */
    uint8_t heard_filter[IPND_FILTER_BITS_MAX / 8];
};

static struct eid eid_of(uint32_t number)
{
    struct eid eid;

    snprintf(eid.text, sizeof(eid.text), "ipn:%u.0", SIM_FIRST_NODE + number);
    return eid;
}

static bool send_beacon(struct sim_nodes *nodes)
{
    uint32_t number = nodes->beacons % nodes->config.modems;
    const struct ip_addr address = ip_addr_plus(&nodes->config.first_address, number);
    const struct eid eid = eid_of(number);
    uint8_t service_bytes[IPND_OWN_SERVICES_MAX], bytes[IPND_BEACON_MAX];
    struct writer services = writer_on(service_bytes, sizeof(service_bytes));
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct ipnd_config *speaker = &nodes->ear.config, listener = *speaker;

    ipnd_put_layer(&services, &(struct ipnd_service){.transport = IPND_TCP,
                                                     .address = address,
                                                     .ip_version = ip_addr_is4(&address) ? 4 : 6,
                                                     .port = TCPCL_PORT});
    speaker->eid = span_of_string(eid.text);
    speaker->services = span_of_writer(&services);
    ipnd_compose(&nodes->ear, 0,
                 &(struct ipnd_audience){.sequence = nodes->beacons / nodes->config.modems}, &out);
    *speaker = listener;
    return io_socket_send(nodes->socket, &(struct io_datagram){.source.addr = address,
                                                               .destination = nodes->group,
                                                               .payload = span_of_writer(&out),
                                                               .ttl = 1});
}

uint64_t sim_nodes_step(struct sim_nodes *nodes, uint64_t now_ns)
{
    nodes->now_ns = now_ns;
    for (unsigned i = 0; i < BURST && nodes->due_ns <= now_ns; i++) {
        if (!send_beacon(nodes))
            return nodes->due_ns = now_ns + RETRY_NS;
        nodes->beacons++;
        nodes->due_ns += nodes->ear.config.interval_ns / nodes->config.modems;
    }
    return nodes->due_ns;
}

static void received(void *context, UNUSED unsigned interface, const struct io_datagram *datagram)
{
    struct sim_nodes *nodes = context;
    uint8_t services[IPND_BEACON_MAX];
    struct ipnd_beacon beacon;

    ipnd_receive(&nodes->ear, 0, &datagram->source.addr, datagram->payload, nodes->now_ns);
    if (ipnd_decode(datagram->payload, &beacon, services) == IPND_GOOD &&
        beacon.filter.length == ipnd_filter_length(&nodes->ear.config.shape))
        memcpy(nodes->heard_filter, beacon.filter.data, beacon.filter.length);
}

struct sim_node_stats sim_nodes_stats(const struct sim_nodes *nodes)
{
    const struct ipnd_filter_shape *shape = &nodes->ear.config.shape;
    struct sim_node_stats stats = {nodes->beacons, nodes->ear.counters.ipnd_beacons_in,
                                   nodes->ear.neighbors.count, 0};

    for (uint32_t i = 0; i < nodes->config.modems; i++) {
        const struct eid eid = eid_of(i);

        stats.two_way += ipnd_filter_has(nodes->heard_filter, shape,
                                         ipnd_print_of(shape, span_of_string(eid.text)));
    }
    return stats;
}

static bool added(UNUSED void *context, UNUSED struct ipnd_neighbor *neighbor)
{
    return true;
}

static bool changed(UNUSED void *context, UNUSED struct ipnd_neighbor *neighbor, UNUSED bool urgent)
{
    return true;
}

static void ended(UNUSED void *context, UNUSED struct ipnd_neighbor *neighbor)
{
}

static bool open_parts(struct sim_nodes *nodes, struct io *io, struct timers *timers,
                       struct error *error)
{
    static const struct ipnd_events events = {added, changed, ended};
    const struct sim_config *config = &nodes->config;
    const struct ipnd_config ear = {
        .eid = span_of_string("dtn:none"),
        .interval_ns = config->heartbeat_ms * NS_PER_MS,
        .misses = MISSES,
        .max_hold_ns = MAX_HOLD_NS,
        .use_filter = true,
        .shape = {IPND_FILTER_BITS, IPND_FILTER_PROBES, IPND_FILTER_SEED},
        .hash_id = 1,
        .interfaces = 1,
        .max_neighbors = MAX_NEIGHBORS,
        .max_per_sender = MAX_NEIGHBORS,
        .changes_per_s = MAX_NEIGHBORS,
        .bytes_per_s = MAX_NEIGHBORS * IPND_BEACON_MAX,
        .key = {config->seed, ~config->seed},
    };

    if (config->heartbeat_ms == 0)
        return error_set(error, "DTN nodes need a --heartbeat, as the interval of their beacons");
    if (!ipnd_init(&nodes->ear, &ear, &events, nodes, timers))
        return error_set(error, "out of memory");
    nodes->group.port = config->port;
    ip_addr_parse(ip_addr_is4(&config->first_address) ? IPND_GROUP4 : IPND_GROUP6,
                  &nodes->group.addr);
    nodes->socket = io_socket_open(io, config->interface, config->port, received, nodes, error);
    return nodes->socket && io_socket_join(nodes->socket, &nodes->group.addr, error);
}

struct sim_nodes *sim_nodes_open(const struct sim_config *config, struct io *io,
                                 struct timers *timers, uint64_t now_ns, struct error *error)
{
    struct sim_nodes *nodes = calloc(1, sizeof(*nodes));

    if (!nodes) {
        error_format(error, "out of memory");
        return NULL;
    }
    nodes->config = *config;
    nodes->now_ns = nodes->due_ns = now_ns;
    if (open_parts(nodes, io, timers, error))
        return nodes;
    sim_nodes_close(nodes);
    return NULL;
}

void sim_nodes_close(struct sim_nodes *nodes)
{
    ipnd_free(&nodes->ear);
    free(nodes);
}
