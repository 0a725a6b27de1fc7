/* The fleet as a whole: its memory, its listener and its step. */
#include <stdlib.h>

#include "sim/fleet.h"

#define MIN_HEARTBEAT_MS 1000
#define INIT_TIMEOUT_NS (60 * NS_PER_S)

struct sim_config sim_defaults(void)
{
    return (struct sim_config){
        .port = DLEP_PORT,
        .modems = 1,
        .mac_length = EUI48_LENGTH,
        .profile = sim_profiles,
        .jitter_bp = SIM_WHOLE_BP / 50,
        .heartbeat_ms = 5000,
        .offers_per_s = 20000,
        .seed = 1,
        .load.per_write = 1,
        .load.crossing_bp = SIM_WHOLE_BP / 16,
        .load.flappers_bp = SIM_WHOLE_BP / 100,
        .load.flap_ns = 100 * NS_PER_MS,
    };
}

static bool config_check(const struct sim_config *config, struct error *error)
{
    if (config->modems < 1 || config->modems > SIM_MAX_MODEMS)
        return error_set(error, "a fleet has from 1 to %d modems", SIM_MAX_MODEMS);
    if ((uint64_t)config->modems * config->destinations > SIM_MAX_DESTINATIONS)
        return error_set(error, "%u modems with %u destinations each are more than %d in all",
                         config->modems, config->destinations, SIM_MAX_DESTINATIONS);
    if (config->heartbeat_ms < MIN_HEARTBEAT_MS && config->protocol == LINK_PROTOCOL_DLEP)
        return error_set(error, "RFC 8175's heartbeat interval is 1s at least");
    if (config->addresses + config->addresses4 + config->subnets > SIM_MAX_ADDRESSES)
        return error_set(error, "a destination has at most %d addresses and subnets",
                         SIM_MAX_ADDRESSES);
    if ((uint64_t)config->modems * config->destinations * config->addresses4 > SIM_MAX_ADDRESSES4)
        return error_set(error, "10.0.0.0/8 has addresses for %d destinations; give --addresses4 0",
                         SIM_MAX_ADDRESSES4);
    if (config->jitter_bp > SIM_MAX_JITTER_BP || config->offers_per_s == 0)
        return error_set(error, "the jitter or the offer rate is out of range");
    if (config->profile != sim_profiles && config->protocol != LINK_PROTOCOL_DLEP)
        return error_set(error, "the profile %s is for --protocol dlep", config->profile->name);
    if (config->mac_length != EUI48_LENGTH && config->protocol == LINK_PROTOCOL_STATELESS)
        return error_set(error, "a stateless radio has no EUI-64");
    return true;
}

static bool populate(struct sim *sim)
{
    size_t links = (size_t)sim->config.modems * sim->config.destinations;

    sim->modems = calloc(sim->config.modems, sizeof(*sim->modems));
    sim->links = calloc(links + 1, sizeof(*sim->links));
    if (!sim->modems || !sim->links)
        return false;
    for (size_t i = 0; i < links; i++) {
        sim->links[i].reachable = true;
        sim->links[i].phase = rand_below(&sim->rand, SIM_PHASES);
        sim->links[i].noise = (uint8_t)rand_next(&sim->rand);
    }
    for (uint32_t i = 0; i < sim->config.modems; i++)
        sim_modem_init(sim, i);
    return true;
}

static bool open_tls(struct sim *sim, struct error *error)
{
    struct tls_config tls = sim->config.tls;

    if (!tls.certificate_file && !tls.psk_file)
        return !(tls.key_file || tls.ca_file || tls.peer_name || tls.psk_identity) ||
               error_set(error, "TLS needs --tls-certificate or --tls-psk-file");
    if (sim->config.protocol == LINK_PROTOCOL_STATELESS)
        return error_set(error, "a stateless radio has no connection for TLS");
    tls.server = true;
    tls.verify = tls.ca_file;
    sim->tls_loop = tls_loop_open();
    sim->tls_context = sim->tls_loop ? tls_context_open(&tls, error) : NULL;
    return sim->tls_context;
}

static bool listen_on(struct sim *sim, struct io *io, struct error *error)
{
    const struct sim_config *config = &sim->config;

    if (sim->protocol->open)
        return sim->protocol->open(sim, io, error);
    return sim_offers_open(sim, io, error) &&
           io_listen(io, config->interface, config->port, sim_modem_accept, sim, error);
}

static void release(struct sim *sim)
{
    if (sim->protocol->close)
        sim->protocol->close(sim);
    tls_loop_close(sim->tls_loop);
    tls_context_close(sim->tls_context);
    queue_clear(&sim->recoveries);
    queue_clear(&sim->announced);
    map_free(&sim->stored);
    free(sim->links);
    free(sim->modems);
    free(sim);
}

struct sim *sim_open(const struct sim_config *config, struct io *io, struct timers *timers,
                     uint64_t now_ns, struct error *error)
{
    if (!config_check(config, error))
        return NULL;

    struct sim *sim = calloc(1, sizeof(*sim));

    error_format(error, "out of memory for the fleet");
    if (!sim)
        return NULL;
    sim->config = *config;
    sim->protocol = sim_protocols[config->protocol];
    sim->timers = timers;
    sim->now_ns = now_ns;
    sim->rand.state = config->seed;
    sim->dlep = (struct dlep_config){
        .role = DLEP_MODEM,
        .handlers = &sim_modem_handlers,
        .counters = &sim->dlep_counters,
        .peer_type = config->profile->peer_type,
        .heartbeat_ms = config->heartbeat_ms,
        .init_timeout_ns = INIT_TIMEOUT_NS,
        .max_addresses = SIM_MAX_ADDRESSES,
        .declared = *config->profile->declared,
    };
    list_init(&sim->work);
    if ((config->protocol == LINK_PROTOCOL_DRAFT14 && !sim_draft14_open(sim, error)) ||
        !open_tls(sim, error) || !populate(sim) || !listen_on(sim, io, error)) {
        release(sim);
        return NULL;
    }
    sim_levels_init(sim);
    sim_load_init(sim);
    sim_set_load(sim, &config->load, true);
    return sim;
}

void sim_close(struct sim *sim)
{
    for (uint32_t i = 0; i < sim->config.modems; i++)
        sim_modem_free(&sim->modems[i]);
    if (sim->protocol->close)
        sim->protocol->close(sim);
    release(sim);
}

bool sim_step(struct sim *sim, uint64_t now_ns)
{
    sim->now_ns = now_ns;
    if (sim->protocol->step)
        return sim->protocol->step(sim);

    bool shaking = sim->tls_loop && tls_loop_step(sim->tls_loop);
    bool offered = sim_offers_step(sim);
    bool announced = sim_announce_step(sim);

    return sim_load_step(sim) || announced || offered || shaking;
}

uint64_t sim_deadline(const struct sim *sim)
{
    if (sim->protocol->deadline)
        return sim->protocol->deadline(sim);

    uint64_t announce_ns = list_empty(&sim->work) ? NEVER : sim->now_ns + TIMER_TICK_NS;

    return min_u64(announce_ns, min_u64(sim_offers_deadline(sim), sim_load_deadline(sim)));
}

bool sim_ready(const struct sim *sim)
{
    if (sim->protocol->ready)
        return sim->protocol->ready(sim);
    return sim->reporting == sim->config.modems && list_empty(&sim->work) && sim->open == 0 &&
           sim->recoveries.length == 0;
}

void sim_shut_down(struct sim *sim)
{
    sim->shutting_down = true;
    for (uint32_t i = 0; i < sim->config.modems; i++)
        sim_modem_terminate(&sim->modems[i]);
}

uint32_t sim_connections(const struct sim *sim)
{
    return sim->connections;
}

const struct sim_stats *sim_stats(const struct sim *sim)
{
    return &sim->stats;
}

bool sim_nodes_stats(const struct sim *sim, struct sim_node_stats *stats)
{
    if (sim->protocol->node_stats)
        sim->protocol->node_stats(sim, stats);
    return sim->protocol->node_stats;
}

uint64_t sim_nodes_sync_ns(const struct sim *sim)
{
    return sim->protocol->sync_ns ? sim->protocol->sync_ns(sim) : 0;
}
