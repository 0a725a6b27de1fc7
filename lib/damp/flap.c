#include "damp/flap.h"

#include <math.h>

double damp_ceiling(const struct damp_config *config)
{
    return config->reuse * exp2((double)config->max_suppress_ns / (double)config->half_life_ns);
}

/* It may have been earned under a higher ceiling, which a reload has since lowered. */
static double capped(const struct damp_config *config, const struct damp_flap *flap)
{
    return flap->penalty <= (double)config->reuse
               ? flap->penalty
               : fminf(flap->penalty, (float)damp_ceiling(config));
}

double damp_penalty(const struct damp_config *config, const struct damp_flap *flap, uint64_t now_ns)
{
    uint64_t age_ns = now_ns - min_u64(now_ns, flap->at_ns);

    if (flap->penalty == 0)
        return 0;
    return capped(config, flap) * exp2(-(double)age_ns / (double)config->half_life_ns);
}

void damp_down(const struct damp_config *config, struct damp_flap *flap, uint64_t now_ns)
{
    double penalty = damp_penalty(config, flap, now_ns);

    flap->suppressed &= penalty >= config->reuse;
    flap->penalty = (float)fmin(penalty + config->penalty, damp_ceiling(config));
    flap->at_ns = now_ns;
}

/* RFC 2439 section 4.8.3. */
void damp_up(const struct damp_config *config, struct damp_flap *flap, uint64_t now_ns)
{
    double penalty = damp_penalty(config, flap, now_ns);

    flap->suppressed = flap->suppressed ? penalty >= config->reuse : penalty > config->suppress;
}

uint64_t damp_decayed_ns(const struct damp_config *config, const struct damp_flap *flap,
                         double level)
{
    const double penalty = capped(config, flap);

    if (penalty <= level)
        return flap->at_ns;
    return flap->at_ns + (uint64_t)ceil(log2(penalty / level) * (double)config->half_life_ns);
}
