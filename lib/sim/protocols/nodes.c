/* The nodes take turns. A beacon that cannot be sent, as before the link is up, is tried again. */
#include "sim/protocols/nodes.h"

#include <inttypes.h>
#include <stdlib.h>

#include "ipnd/node.h"
#include "sim/fleet.h"

#define BURST 64
#define RETRY_NS (10 * NS_PER_MS)
#define TCPCL_PORT 4556 /* RFC 7242 */
#define MAX_NEIGHBORS 1024
#define MAX_HOLD_NS (3600 * NS_PER_S)

struct eid {
    char text[sizeof("ipn:4294967295.0")];
};

/* A node is away until its modem's `offline_until_ns`. */
struct node {
    uint64_t sent_ns;
    uint16_t sequence;
    bool has_sent;
    bool hears; /* its last filter was not empty */
};

struct sim_nodes {
    struct ipnd_node receiver;
    struct io_socket *socket;
    struct ip_endpoint group;
    uint64_t due_ns, beacons;
    uint32_t turn;
    uint8_t heard_filter[IPND_FILTER_BITS_MAX / 8];
    struct node each[];
};

static struct eid eid_of(uint32_t number)
{
    struct eid eid;

    snprintf(eid.text, sizeof(eid.text), "ipn:%u.0", SIM_FIRST_NODE + number);
    return eid;
}

static uint64_t period_s(const struct sim *sim)
{
    return (sim->nodes->receiver.config.interval_ns + NS_PER_S - 1) / NS_PER_S;
}

static bool is_away(const struct sim *sim, uint32_t number)
{
    return sim->now_ns < sim->modems[number].offline_until_ns;
}

/* Whether a router still holds it. */
static bool is_held(const struct sim *sim, const struct node *node)
{
    return node->has_sent &&
           sim->now_ns - node->sent_ns <= SIM_NODE_MISSES * period_s(sim) * NS_PER_S;
}

/* Sending */

static bool send_beacon(struct sim *sim, uint32_t number)
{
    struct sim_nodes *nodes = sim->nodes;
    struct node *node = &nodes->each[number];
    const struct ipnd_config *config = &nodes->receiver.config;
    const struct ip_addr address = sim_modem_address(&sim->modems[number]);
    const struct eid eid = eid_of(number);
    uint8_t service_bytes[IPND_OWN_SERVICES_MAX], bytes[IPND_BEACON_MAX];
    struct writer services = writer_on(service_bytes, sizeof(service_bytes));
    struct writer out = writer_on(bytes, sizeof(bytes));

    ipnd_put_layer(&services, &(struct ipnd_service){.transport = IPND_TCP,
                                                     .address = address,
                                                     .ip_version = ip_addr_is4(&address) ? 4 : 6,
                                                     .port = TCPCL_PORT});
    ipnd_encode(&out,
                &(struct ipnd_beacon){
                    .sequence = node->sequence,
                    .eid = span_of_string(eid.text),
                    .services = span_of_writer(&services),
                    .hash_ids = {&config->hash_id, 1},
                    .filter = {nodes->receiver.filters->bytes, ipnd_filter_length(&config->shape)},
                    .has_period = true,
                    .period_s = period_s(sim),
                });
    if (!io_socket_send(nodes->socket, &(struct io_datagram){.source.addr = address,
                                                             .destination = nodes->group,
                                                             .payload = span_of_writer(&out),
                                                             .ttl = 1}))
        return false;
    *node =
        (struct node){sim->now_ns, node->sequence + 1, true, nodes->receiver.neighbors.count > 0};
    nodes->beacons++;
    return true;
}

/* Flaps fall on the first nodes. One that falls on a node that is away is skipped. */
static void flap(struct sim *sim)
{
    const struct sim_load *load = &sim->config.load;
    uint32_t number =
        rand_below(&sim->rand, max_u64(1, sim->config.modems * load->flappers_bp / SIM_WHOLE_BP));

    if (!is_away(sim, number))
        sim_modem_reboot(&sim->modems[number], load->flap_ns);
    sim->flaps.done++;
}

static uint64_t next_flap_ns(const struct sim *sim)
{
    const struct sim_schedule *flaps = &sim->flaps;

    return flaps->per_s ? flaps->start_ns + (__uint128_t)(flaps->done + 1) * NS_PER_S / flaps->per_s
                        : NEVER;
}

static bool step(struct sim *sim)
{
    struct sim_nodes *nodes = sim->nodes;
    const uint64_t beacons = nodes->beacons;

    if (nodes->due_ns ==
        0) /* not in the first step, as a scenario may begin by keeping some away */
        nodes->due_ns = sim->now_ns + 1;
    for (unsigned i = 0; i < BURST && next_flap_ns(sim) <= sim->now_ns; i++)
        flap(sim);
    for (unsigned i = 0; i < BURST && nodes->due_ns <= sim->now_ns; i++) {
        if (!is_away(sim, nodes->turn) && !send_beacon(sim, nodes->turn)) {
            nodes->due_ns = sim->now_ns + RETRY_NS;
            break;
        }
        nodes->turn = (nodes->turn + 1) % sim->config.modems;
        nodes->due_ns += nodes->receiver.config.interval_ns / sim->config.modems;
    }
    return nodes->beacons > beacons;
}

static uint64_t deadline(const struct sim *sim)
{
    return min_u64(sim->nodes->due_ns, next_flap_ns(sim));
}

/* Scenarios and the truth */

static bool ready(const struct sim *sim)
{
    for (uint32_t i = 0; i < sim->config.modems; i++)
        if (!is_away(sim, i) && !(sim->nodes->each[i].hears &&
                                  sim->nodes->each[i].sent_ns >= sim->modems[i].offline_until_ns))
            return false;
    return true;
}

static enum sim_outcome sync_nodes(struct sim_script *script, const struct sim *sim)
{
    if (!script->begun)
        script->until_ns = sim->now_ns;
    for (; script->modems_done < sim->config.modems; script->modems_done++) {
        const struct node *node = &sim->nodes->each[script->modems_done];

        if (is_away(sim, script->modems_done) ? is_held(sim, node)
                                              : node->sent_ns <= script->until_ns)
            return SIM_WAITING;
    }
    return SIM_DONE;
}

static uint64_t sync_ns(const struct sim *sim)
{
    return (SIM_NODE_MISSES + 1) * period_s(sim) * NS_PER_S;
}

static bool check_verb(const struct sim_command *command, struct error *error)
{
    return ((command->verb < SIM_DO_UP || command->verb > SIM_DO_GRANT) &&
            command->verb != SIM_DO_DIGEST) ||
           error_set(error, "that is for modems; a DTN node comes and goes by reboot TIME");
}

static void write_truth(const struct sim *sim, FILE *file)
{
    for (uint32_t i = 0; i < sim->config.modems; i++) {
        const struct node *node = &sim->nodes->each[i];
        const struct ip_addr address = sim_modem_address(&sim->modems[i]);

        if (is_held(sim, node))
            fprintf(
                file,
                "{\"event\":\"neighbor-up\",\"eid\":\"%s\",\"address\":\"%s\",\"bidirectional\":%s,"
                "\"period\":%" PRIu64
                ",\"services\":[{\"type\":\"tcp\",\"address\":\"%s\",\"port\":%d}]}\n",
                eid_of(i).text, ip_addr_text(&address).text, node->hears ? "true" : "false",
                period_s(sim), ip_addr_text(&address).text, TCPCL_PORT);
    }
}

/* Hearing */

static void received(void *context, UNUSED unsigned interface, const struct io_datagram *datagram)
{
    const struct sim *sim = context;
    struct sim_nodes *nodes = sim->nodes;
    uint8_t services[IPND_BEACON_MAX];
    struct ipnd_beacon beacon;

    ipnd_receive(&nodes->receiver, 0, &datagram->source.addr, datagram->payload, sim->now_ns);
    if (ipnd_decode(datagram->payload, &beacon, services) == IPND_GOOD &&
        beacon.filter.length == ipnd_filter_length(&nodes->receiver.config.shape))
        memcpy(nodes->heard_filter, beacon.filter.data, beacon.filter.length);
}

static void node_stats(const struct sim *sim, struct sim_node_stats *stats)
{
    const struct sim_nodes *nodes = sim->nodes;
    const struct ipnd_filter_shape *shape = &nodes->receiver.config.shape;

    *stats = (struct sim_node_stats){nodes->beacons, nodes->receiver.counters.ipnd_beacons_in,
                                     nodes->receiver.neighbors.count, 0};
    for (uint32_t i = 0; i < sim->config.modems; i++) {
        const struct eid eid = eid_of(i);

        stats->two_way += ipnd_filter_has(nodes->heard_filter, shape,
                                          ipnd_filter_hash(shape, span_of_string(eid.text)));
    }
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

static bool open_nodes(struct sim *sim, struct io *io, struct error *error)
{
    static const struct ipnd_events events = {added, changed, ended};
    const struct sim_config *config = &sim->config;
    const struct ipnd_config receiver = {
        .eid = span_of_string("dtn:none"),
        .interval_ns = config->heartbeat_ms * NS_PER_MS,
        .misses = SIM_NODE_MISSES,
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

    struct sim_nodes *nodes = sim->nodes =
        calloc(1, sizeof(*nodes) + config->modems * sizeof(*nodes->each));

    if (!nodes || !ipnd_init(&nodes->receiver, &receiver, &events, nodes, sim->timers))
        return error_set(error, "out of memory");
    nodes->group.port = config->port;
    ip_addr_parse(ip_addr_is4(&config->first_address) ? IPND_GROUP4 : IPND_GROUP6,
                  &nodes->group.addr);
    nodes->socket = io_socket_open(io, config->interface, config->port, received, sim, error);
    return nodes->socket && io_socket_join(nodes->socket, &nodes->group.addr, error);
}

static void close_nodes(struct sim *sim)
{
    if (sim->nodes)
        ipnd_free(&sim->nodes->receiver);
    free(sim->nodes);
    sim->nodes = NULL;
}

const struct sim_protocol sim_ipnd = {
    .default_port = IPND_PORT,
    .open = open_nodes,
    .close = close_nodes,
    .check_verb = check_verb,
    .step = step,
    .deadline = deadline,
    .ready = ready,
    .sync = sync_nodes,
    .sync_ns = sync_ns,
    .node_stats = node_stats,
    .write_truth = write_truth,
};
