#include "policy/cost.h"

#include <math.h>

#define FRAME_BITS (1500 * 8)
#define US_PER_S 1e6
#define US_PER_MS 1e3
#define CISCO_REFERENCE_BPS 1e8
#define CISCO_SCALE 65536

static bool has(const struct dlepfeed_metrics *metrics, enum dlepfeed_metric metric)
{
    return metrics->present >> metric & 1;
}

static double quality_of(const struct dlepfeed_metrics *metrics)
{
    if (has(metrics, DLEPFEED_RLQT))
        return metrics->rlqt / PERCENT;
    return has(metrics, DLEPFEED_RLQR) ? metrics->rlqr / PERCENT : 1;
}

double cost_airtime_us(const struct dlepfeed_metrics *metrics)
{
    double quality = quality_of(metrics);

    if (metrics->cdrt == 0 || quality == 0)
        return INFINITY;
    return (metrics->latency + FRAME_BITS * US_PER_S / metrics->cdrt) / quality;
}

/* Cisco's dynamic cost for OSPFv3. Its latency is in milliseconds, as RFC 5578 reports it. */
static double cisco_cost(const struct cost_policy *policy, const struct dlepfeed_metrics *metrics)
{
    double maximum = max_u64(metrics->mdrt, metrics->cdrt); /* real modems leave MDRT at zero */
    double used = has(metrics, DLEPFEED_RESOURCES) ? 1 - metrics->resources / PERCENT : 0;

    if (metrics->cdrt == 0)
        return INFINITY;

    double penalties = policy->weights_bp.throughput * CISCO_SCALE * (1 - metrics->cdrt / maximum) +
                       policy->weights_bp.resources * CISCO_SCALE * used * used * used +
                       policy->weights_bp.latency * (metrics->latency / US_PER_MS) +
                       policy->weights_bp.quality * CISCO_SCALE * (1 - quality_of(metrics));

    return CISCO_REFERENCE_BPS / maximum + penalties / BASIS_POINTS;
}

uint32_t cost_for_igp(const struct cost_policy *policy, const struct dlepfeed_metrics *metrics)
{
    double cost = policy->formula == COST_CISCO
                      ? cisco_cost(policy, metrics)
                      : cost_airtime_us(metrics) * NS_PER_US / policy->unit_ns;

    return lround(fmin(fmax(cost, 1), IGP_COST_MAX));
}

uint64_t cost_due_ns(const struct cost_policy *policy, const struct advertised_cost *advertised,
                     uint32_t cost)
{
    double change = fabs((double)cost - advertised->cost);

    if (advertised->cost == 0)
        return 0;
    if (change == 0 || change * BASIS_POINTS < (double)advertised->cost * policy->threshold_bp)
        return NEVER;
    return advertised->since_ns + policy->interval_ns;
}
