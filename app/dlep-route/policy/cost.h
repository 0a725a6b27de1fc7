/* What a link costs: for our own choice of a next hop, and for a routing protocol. */
#pragma once

#include "base/util.h"
#include "libdlepfeed/dlepfeed.h"

#define IGP_COST_MAX 65535 /* OSPF's, which IS-IS's wide metrics also hold */
#define PERCENT 100.0
#define BASIS_POINTS 10000.0 /* settings hold percentages in hundredths */

/*
 * The microseconds to deliver a full frame, if quality is the chance that an attempt succeeds.
 * It is infinite without a rate or quality. dlep-steer uses the same.
 */
double cost_airtime_us(const struct dlepfeed_metrics *metrics);

enum cost_formula {
    COST_AIRTIME,
    COST_CISCO,
};

struct cost_policy {
    enum cost_formula formula;
    uint64_t unit_ns; /* the airtime that costs 1 */
    struct {
        uint32_t throughput, resources, latency, quality;
    } weights_bp;
    uint32_t threshold_bp;
    uint64_t interval_ns;
};

/* From 1 to IGP_COST_MAX. */
uint32_t cost_for_igp(const struct cost_policy *policy, const struct dlepfeed_metrics *metrics);

/* The cost that the routing protocol has for one interface. It starts as all zero. */
struct advertised_cost {
    uint32_t cost;
    uint64_t since_ns;
};

/*
 * When `cost` is to take the place of the advertised one: at once if there is none, after the
 * interval if it differs by the threshold, and otherwise NEVER.
 */
uint64_t cost_due_ns(const struct cost_policy *policy, const struct advertised_cost *advertised,
                     uint32_t cost);
