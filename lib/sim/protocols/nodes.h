/*
 * The fleet as DTN nodes that speak IPND, for a sim_config whose protocol is that.
 *
 * `modems` is the number of nodes and `heartbeat_ms` their beacon interval, over which their
 * beacons are spread. Node number i, from zero, has the EID ipn:N.0, where N is SIM_FIRST_NODE plus
 * i. It advertises TCP at its own address. The nodes hear together, so all send one Bloom filter,
 * of the others on the link. IPND has no goodbye: a node that leaves just falls silent.
 */
#pragma once

#define SIM_FIRST_NODE 1001
#define SIM_NODE_MISSES 3 /* periods of silence after which a router has ended a node */
