/* A rate limit with a burst: the token bucket, kept as the time at which it is full again. */
#pragma once

#include "base/util.h"

struct pace {
    uint64_t interval_ns;
    uint64_t burst_ns;
    uint64_t full_ns;
};

static inline struct pace pace_of(uint64_t per_s, uint64_t burst)
{
    uint64_t interval_ns = NS_PER_S / per_s;

    return (struct pace){.interval_ns = interval_ns, .burst_ns = interval_ns * (burst - 1)};
}

/* From when pace_take succeeds. */
static inline uint64_t pace_next_ns(const struct pace *pace)
{
    return pace->full_ns > pace->burst_ns ? pace->full_ns - pace->burst_ns : 0;
}

static inline bool pace_take(struct pace *pace, uint64_t now_ns)
{
    if (now_ns < pace_next_ns(pace))
        return false;
    pace->full_ns = max_u64(pace->full_ns, now_ns) + pace->interval_ns;
    return true;
}
