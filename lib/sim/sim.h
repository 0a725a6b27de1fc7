/*
 * A fleet of DLEP modems on one event loop. It reads no clock, so it runs on virtual time too:
 *
 *     sim_step(sim, now_ns);  io_poll(io, now_ns);  timers_run(timers, now_ns);  io_flush(io);
 *
 * Modem number i, from zero, has the first address plus i. Generated destinations have the MACs
 * 02:00:00:00:00:01 and up, counted through the fleet, and take four bytes each. The load and
 * command.h's commands change them, and truth.h tells what the router should know by then.
 */
#pragma once

#include "base/counter.h"
#include "dlep/extensions/extension.h"
#include "io/tls.h"
#include "model/link.h"
#include "sim/profile.h"

#define SIM_MAX_MODEMS 1000000
#define SIM_MAX_DESTINATIONS 100000000 /* generated ones, in the whole fleet */
#define SIM_MAX_ADDRESSES 256          /* of one destination or modem */
#define SIM_MAX_ADDRESSES4 0xfffffe    /* generated ones, in the whole fleet */
#define SIM_MAX_PER_WRITE 1024
#define SIM_MAX_RATE 1000000000
#define SIM_UNLIMITED UINT64_MAX
#define SIM_WHOLE_BP 10000 /* shares are in basis points, hundredths of a percent */
#define SIM_MAX_JITTER_BP 5000

/*
 * Probes are updates that cross any usual band, and carry as `mdrt` the time at which they were
 * due, so that a consumer on the same clock can tell their latency. They go round destinations of
 * their own, one on each modem or more in a small fleet, so that a router has no two to merge.
 */
#define SIM_PROBE_MAC UINT64_C(0x02ff00000000) /* a modem's first */
#define SIM_PROBE_LINKS 1000

/* What the fleet does by itself. Rates are for the whole fleet, and open loop. */
struct sim_load {
    uint64_t updates_per_s; /* or SIM_UNLIMITED: as fast as the router takes them */
    uint64_t per_write;     /* updates that one modem writes together */
    uint64_t crossing_bp;   /* share of the updates that move a link by 20 % or more */
    uint64_t fades_per_s;   /* links that fall to their worst at once */
    uint64_t flaps_per_s;
    uint64_t flappers_bp; /* share of each modem's destinations that the flaps fall on */
    uint64_t flap_ns;     /* from a flap's Down to its Up */
    uint64_t probes_per_s;
};

struct sim_config {
    enum link_protocol protocol; /* one that sim_protocols has */
    unsigned interface;          /* of the io; its host_count covers the fleet */
    struct ip_addr first_address;
    uint16_t port; /* for discovery and sessions */
    uint32_t modems;
    uint32_t destinations; /* generated, for each modem */
    /* Of each generated destination: IPv6 addresses, and up to one IPv4 address and subnet. */
    uint32_t addresses, addresses4, subnets;
    uint8_t mac_length;
    uint32_t jitter_bp; /* how far an update strays from its link's level, either way */
    uint32_t heartbeat_ms;
    uint32_t offers_per_s;
    unsigned tolerances; /* enum dlep_tolerance */
    struct dlep_offer offer;
    const struct sim_profile *profile;
    struct tls_config tls; /* sessions use it if it names a certificate or a pre-shared key */
    uint64_t seed;
    struct sim_load load;
    struct log *log; /* may be NULL */
};

#define SIM_COUNTERS(X)                                                     \
    X(sessions, "Sessions that are open now")                               \
    X(destinations, "Destinations that the router has accepted and holds")  \
    X(sessions_opened, "Sessions opened")                                   \
    X(sessions_ended, "Sessions ended")                                     \
    X(sessions_lost, "Sessions that ended without the simulator asking")    \
    X(offers, "Peer Offers sent")                                           \
    X(ups, "Destination Ups sent")                                          \
    X(updates, "Destination Updates sent")                                  \
    X(rounds, "Session Updates that began a round of them")                 \
    X(downs, "Destination Downs sent")                                      \
    X(crossings, "Updates that moved a link to another level")              \
    X(updates_missed, "Updates given up on after being due for a second")   \
    X(declined, "Ups that the router refused, and Downs that it asked for") \
    X(requests, "Announces, Link Characteristics Requests, Downs and Session Updates answered")

struct sim_stats {
#define X(name, help) uint64_t name;
    SIM_COUNTERS(X)
#undef X
    uint64_t first_session_ns; /* when the first connection came */
    uint64_t started_ns;       /* when the load last started */
    uint64_t answered_ns;      /* when the router last answered an Up */
};

struct sim;

/* One quiet modem without destinations, on DLEP's port. The caller adds the address. */
struct sim_config sim_defaults(void);

/* Sets the profile, and adds its private items to the offer. */
bool sim_profile_apply(struct sim_config *config, const struct sim_profile *profile,
                       struct error *error);

/* Listens on `io`. The load is running. */
struct sim *sim_open(const struct sim_config *config, struct io *io, struct timers *timers,
                     uint64_t now_ns, struct error *error);

/* Resets the connections. The io keeps the fleet's listener, so io_close must follow unpolled. */
void sim_close(struct sim *sim);

/*
 * Sets the time for the events that follow, and writes one bounded burst of what is due.
 * Returns whether it wrote anything: if so, there may be more.
 */
bool sim_step(struct sim *sim, uint64_t now_ns);

/* When sim_step is next due, if no input or command comes first. */
uint64_t sim_deadline(const struct sim *sim);

/* Changes the load and starts its schedule anew. Flapping links come up again in any case. */
void sim_set_load(struct sim *sim, const struct sim_load *load, bool running);

/* Whether each modem has a session, and has nothing to announce or to wait for. */
bool sim_ready(const struct sim *sim);

/* Ends each session with Shutting Down, and takes no new ones. */
void sim_shut_down(struct sim *sim);

/* Connections that remain, in any state. */
uint32_t sim_connections(const struct sim *sim);

const struct sim_stats *sim_stats(const struct sim *sim);

/* Of a fleet of DTN nodes. */
#define SIM_NODE_COUNTERS(X)                         \
    X(beacons, "Beacons sent")                       \
    X(beacons_heard, "Well-formed beacons received") \
    X(neighbors, "Other nodes that are up now")      \
    X(two_way, "Nodes of the fleet in the last filter that came")

struct sim_node_stats {
    SIM_NODE_COUNTERS(COUNTER_FIELD)
};

/* False for a fleet of modems. */
bool sim_nodes_stats(const struct sim *sim, struct sim_node_stats *stats);

/* The longest that `sync` takes once the load has stopped; zero for a fleet of modems. */
uint64_t sim_nodes_sync_ns(const struct sim *sim);
