/* Our own beacons, and when data stands in for them. */
#include "ipnd/node.h"

void ipnd_compose(const struct ipnd_node *node, unsigned interface,
                  const struct ipnd_destination *destination, struct writer *out)
{
    const struct ipnd_config *config = &node->config;
    const struct ipnd_beacon beacon = {
        .sequence = destination->sequence,
        .eid = config->eid,
        .services = config->services,
        .hash_ids = {&config->hash_id, 1},
        .filter = {node->filters[interface].bytes,
                   config->use_filter ? ipnd_filter_length(&config->shape) : 0},
        .has_period = true,
        .period_s = (config->interval_ns + NS_PER_S - 1) / NS_PER_S,
    };

    ipnd_encode(out, &beacon);
}

void ipnd_sent(const struct ipnd_node *node, unsigned interface,
               struct ipnd_destination *destination)
{
    destination->sequence++;
    destination->generation = node->filters[interface].generation;
    destination->has_beacon = true;
}

void ipnd_data_sent(const struct ipnd_node *node, struct ipnd_destination *destination,
                    uint64_t now_ns)
{
    destination->suppressed_till_ns = now_ns + node->config.interval_ns;
}

bool ipnd_suppress(struct ipnd_node *node, unsigned interface,
                   const struct ipnd_destination *destination, uint64_t now_ns)
{
    bool suppressed = destination->has_beacon && now_ns < destination->suppressed_till_ns &&
                      destination->generation == node->filters[interface].generation;

    counter_add(&node->counters.ipnd_beacons_spared, suppressed);
    return suppressed;
}
