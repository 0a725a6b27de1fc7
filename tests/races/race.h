/*
 * A worker, a reader of its table and a reader of its feed, each on a thread of its own. All values
 * of a record follow from one number, so a torn one shows.
 */
#pragma once

#include "unit.h"

#include <stdatomic.h>

#include "base/rand.h"
#include "links/links.h"

#define MACS 8
#define MAX_ADDRESSES 4
#define RACE_METRICS (LINK_CORE_BITS | LINK_RANGE_BITS)

struct worker {
    struct links links;
    struct links_quota quota;
    struct links_modem modem;
    struct feed *feed;
    struct rand rand;
    bool is_up[MACS];
};

void worker_open(struct worker *worker, const char *feed_name);
void worker_close(struct worker *worker);

/* Stages a few reports and commits. Now and then the session ends, and another begins. */
void worker_turn(struct worker *worker);

static inline struct link_metrics metrics_of(uint64_t version)
{
    struct link_metrics metrics = {0};

    for_each_bit(metric, RACE_METRICS)
        link_metric_set(&metrics, metric, version + metric);
    return metrics;
}

static inline struct link_address address_of(uint64_t mac, uint32_t place)
{
    return link_address_of((uint8_t[]){198, 18, mac, place}, false, false, 0);
}
