/*
 * The fleet as DTN nodes that speak IPND, for a sim_config whose protocol is that.
 *
 * `modems` is the number of nodes and `heartbeat_ms` their beacon interval, over which their
 * beacons are spread. Node number i, from zero, has the EID ipn:N.0, where N is SIM_FIRST_NODE plus
 * i. It advertises TCP at its own address. The nodes hear together, so all send one Bloom filter,
 * of the others on the link. IPND has no goodbye: a node that leaves just falls silent.
 */
#pragma once

#include "sim/command.h"
#include "sim/sim.h"

#define SIM_FIRST_NODE 1001
#define SIM_NODE_MISSES 3 /* periods of silence after which a router has ended a node */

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

/* The rest is for lib/sim, where each stands in for its namesake. */

/* Call sim_nodes_close also after a failure. It is harmless in any other fleet. */
bool sim_nodes_open(struct sim *sim, struct io *io, struct error *error);
void sim_nodes_close(struct sim *sim);

bool sim_nodes_step(struct sim *sim);
uint64_t sim_nodes_deadline(const struct sim *sim);

/* Whether the fleet hears a router, and each node that is not away has said so. */
bool sim_nodes_ready(const struct sim *sim);

/* Done when each node has sent a beacon since it began, or has been silent for long enough. */
enum sim_outcome sim_nodes_sync(struct sim_script *script, const struct sim *sim);

bool sim_nodes_fit_command(const struct sim_command *command, struct error *error);
void sim_nodes_write_truth(const struct sim *sim, FILE *file);
