/*
 * A small fleet on virtual time, facing a plain model of a router. world.c stands in for lib/io.
 * The router fails the test on any message that RFC 8175 forbids in a destination's state.
 */
#pragma once

#include "dlep/session/session.h"
#include "sim/scenario/command.h"
#include "sim/truth.h"

#define WORLD_MODEMS 200
#define WORLD_LINKS 1100 /* of one modem */
#define WORLD_ADDRESSES 4

struct world_link {
    uint64_t mac;
    bool up;
    struct link_metrics metrics;
    struct link_address addresses[WORLD_ADDRESSES];
    uint32_t address_count;
};

/* The router's end of one modem's connection. */
struct world_peer {
    struct world *world;
    struct stream stream; /* the modem's */
    struct queue to_router, to_modem;
    bool connected;
    bool deaf; /* reads nothing */
    struct dlep_session session;
    struct link_metrics metrics;
    struct world_link links[WORLD_LINKS];
    uint32_t link_count;
    uint8_t status;    /* of the last response, or of the Termination */
    uint8_t hop_count; /* of the last response */
};

struct world {
    struct sim_config config;
    struct sim *sim;
    struct sim_script script;
    struct timers timers;
    uint64_t now_ns;
    struct error error;

    struct dlep_config router;
    struct dlep_offer offer;
    struct dlep_counters counters;
    uint64_t refused_mac; /* gets Not Interested */
    uint64_t updates, downs, writes;
    uint64_t crossings; /* updates whose `cdrr` is 10 % or more from the one before */
    struct world_peer peers[WORLD_MODEMS];

    io_accept_fn *accept;
    io_datagram_fn *datagram;
    struct ip_endpoint offered[WORLD_MODEMS];
    uint32_t offer_count;
};

/* The first modem is 198.18.0.1. */
struct sim_config world_config(uint32_t modems, uint32_t destinations);

/* With no connection yet. */
struct world *world_open(const struct sim_config *config);
/* With every session open, on all of the fleet's extensions, and every destination up. */
struct world *world_start(const struct sim_config *config);
void world_close(struct world *world);

bool world_connect(struct world *world, uint32_t modem);
void world_discover(struct world *world, uint8_t ttl);

/* In turns of a millisecond. */
void world_run(struct world *world, uint64_t ns);

/* Runs one line of a scenario, for a minute at most. */
enum sim_outcome world_try(struct world *world, const char *line);
void world_do(struct world *world, const char *line);

/* Sends the first modem a request, and returns the response's status. */
uint8_t world_request(struct world *world, uint16_t type, uint64_t mac,
                      struct link_metrics metrics);

/* The same for a Hop Control, which with a `mac` of zero is for the whole modem. */
uint8_t world_control_hops(struct world *world, uint64_t mac, unsigned action);

struct world_link *world_link(struct world_peer *peer, uint64_t mac);
/* Zero for one that is down or cannot be reached. */
unsigned world_hops(const struct world_link *link);
struct sim_digest world_digest(struct world *world);

/* Stops the load, and checks that the router's view is the fleet's truth. */
void world_assert_truth(struct world *world, uint64_t destinations);
