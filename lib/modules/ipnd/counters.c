/* IPND's counters. A set's fields are in the order of its names, as one list made both. */
#include "modules/ipnd/neighbors.h"

static const struct counter_info node_info[] = {
#define X(constant, counter, help) {"ipnd_drop_" #counter, help},
    IPND_COUNTERS(COUNTER_INFO) IPND_FAULTS(X)
#undef X
};

static const struct counter_info own_info[] = {NEIGHBORS_COUNTERS(COUNTER_INFO)};

#define OF_LINKS(field) offsetof(struct links, field)

/* Those of its `struct links` that mean something for neighbours. */
static const struct {
    struct counter_info info;
    size_t offset;
    bool gauge;
} links_info[] = {
    {{"ipnd_neighbors", "DTN neighbours in the table"}, OF_LINKS(gauges.destinations), true},
    {{"ipnd_neighbors_suppressed", "Of those, withheld from the feed now"},
     OF_LINKS(gauges.destinations_suppressed),
     true},
    {{"ipnd_ups", "Neighbours added to the table"}, OF_LINKS(counters.ups_in), false},
    {{"ipnd_downs", "Neighbours removed from it"}, OF_LINKS(counters.downs_in), false},
    {{"ipnd_feed_full", "Writes of a neighbour that found no shared memory"},
     OF_LINKS(counters.feed_full),
     false},
};

static const struct counter_info reach_info[] = {
    {"ipnd_probes_dropped", "Reported addresses left to the groups' beacons, by ipnd.probe-rate"},
    {"ipnd_addresses_uncounted",
     "Reported addresses whose destinations are not counted, at a limit"},
};

static uint64_t read_at(const void *set, size_t offset)
{
    return set ? counter_read((const uint64_t *)((const char *)set + offset)) : 0;
}

void neighbors_counters(const struct neighbors *neighbors,
                        void (*visit)(void *context, const struct counter_info *info,
                                      uint64_t value, bool gauge),
                        void *context)
{
    for (size_t i = 0; i < ARRAY_SIZE(links_info); i++)
        visit(context, &links_info[i].info,
              read_at(neighbors, offsetof(struct neighbors, links) + links_info[i].offset),
              links_info[i].gauge);
    for (size_t i = 0; i < ARRAY_SIZE(node_info); i++)
        visit(context, &node_info[i],
              read_at(neighbors, offsetof(struct neighbors, node.counters) + i * sizeof(uint64_t)),
              false);
    for (size_t i = 0; i < ARRAY_SIZE(own_info); i++)
        visit(context, &own_info[i],
              read_at(neighbors, offsetof(struct neighbors, counters) + i * sizeof(uint64_t)),
              false);
    visit(context, &reach_info[0], neighbors ? address_counts_dropped(neighbors->reach) : 0, false);
    visit(context, &reach_info[1], neighbors ? address_counts_uncounted(neighbors->reach) : 0,
          false);
}
