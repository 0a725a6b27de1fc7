/* IPND's counters. A set's fields are in the order of its names, as one list made both. */
#include "modules/ipnd/neighbors.h"

static const struct counter_info node_info[] = {
#define X(constant, counter, help) {"ipnd_drop_" #counter, help},
    IPND_COUNTERS(COUNTER_INFO) IPND_FAULTS(X)
#undef X
};

static const struct counter_info own_info[] = {NEIGHBORS_COUNTERS(COUNTER_INFO)};

/* One of its `struct links` that means something for neighbours. */
#define OF_LINKS(name, help, field, gauge)                                                    \
    {                                                                                         \
        &(const struct counter_info){name, help}, 1, offsetof(struct neighbors, links.field), \
            gauge                                                                             \
    }

static const struct counter_set sets[] = {
    OF_LINKS("ipnd_neighbors", "DTN neighbours in the table", gauges.destinations, true),
    OF_LINKS("ipnd_neighbors_suppressed", "Of those, withheld from the feed now",
             gauges.destinations_suppressed, true),
    OF_LINKS("ipnd_ups", "Neighbours added to the table", counters.ups_in, false),
    OF_LINKS("ipnd_downs", "Neighbours removed from it", counters.downs_in, false),
    OF_LINKS("ipnd_feed_full", "Writes of a neighbour that found no shared memory",
             counters.feed_full, false),
    COUNTER_SET(node_info, struct neighbors, node.counters),
    COUNTER_SET(own_info, struct neighbors, counters),
};

void ipnd_visit_counters(const void *state, const struct counter_visitor *visitor)
{
    const struct ipnd_state *ipnd = state;
    const void *owner = ipnd ? ipnd->neighbors : NULL;

    counters_visit(visitor, sets, ARRAY_SIZE(sets), &owner, owner != NULL);
    counters_visit_one(visitor, "ipnd_probes_dropped",
                       "Reported addresses left to the groups' beacons, by ipnd.probe-rate",
                       ipnd ? address_counts_dropped(ipnd->counts) : 0, false);
    counters_visit_one(visitor, "ipnd_addresses_uncounted",
                       "Reported addresses whose destinations are not counted, at a limit",
                       ipnd ? address_counts_uncounted(ipnd->counts) : 0, false);
}
