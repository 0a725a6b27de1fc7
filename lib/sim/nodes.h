/*
 * A fleet of DTN nodes that speak IPND, on one event loop. It reads no clock.
 *
 * Of a struct sim_config, `modems` is the number of nodes and `heartbeat_ms` their beacon interval,
 * over which their beacons are spread. Node number i, from zero, has the first address plus i and
 * the EID ipn:N.0, where N is SIM_FIRST_NODE plus i. It advertises TCP at its own address. The
 * nodes hear together, so all send one Bloom filter, of the others on the link.
 */
#pragma once

#include "sim/sim.h"

#define SIM_FIRST_NODE 1001

#define SIM_NODE_COUNTERS(X)                         \
    X(beacons, "Beacons sent")                       \
    X(beacons_heard, "Well-formed beacons received") \
    X(neighbors, "Other nodes that are up now")      \
    X(two_way, "Nodes of the fleet in the last filter that came")

struct sim_node_stats {
    SIM_NODE_COUNTERS(COUNTER_FIELD)
};

struct sim_nodes;

struct sim_nodes *sim_nodes_open(const struct sim_config *config, struct io *io,
                                 struct timers *timers, uint64_t now_ns, struct error *error);

/* The io keeps the fleet's socket, so io_close must follow unpolled. */
void sim_nodes_close(struct sim_nodes *nodes);

/* Sets the time, and sends one bounded burst of what is due. Returns when the next is. */
uint64_t sim_nodes_step(struct sim_nodes *nodes, uint64_t now_ns);

struct sim_node_stats sim_nodes_stats(const struct sim_nodes *nodes);
