/*
 * Whether a change of metrics is worth a controller's attention. A value is compared with the
 * last one published, not the last one reported, so that slow drift gets through in the end.
 */
#pragma once

#include "base/link.h"

#define DAMP_BASIS_POINTS 10000 /* in a whole */

/* All zero publishes every change. */
struct damp_bands {
    uint32_t rate_bp; /* at most DAMP_BASIS_POINTS, of the published value */
    uint32_t latency_bp;
    uint32_t quality; /* points */
    uint32_t resources;
};

enum damp_verdict {
    DAMP_SAME = 0,
    DAMP_HOLD = 1,    /* inside the band: publish it when it has settled */
    DAMP_PUBLISH = 3, /* includes the bit of DAMP_HOLD, so that verdicts combine by OR */
};

/* Free of branches once `kind` is a constant: which way a report jitters cannot be predicted. */
static inline enum damp_verdict damp_judge_one(const struct damp_bands *bands, enum link_kind kind,
                                               uint64_t published, uint64_t reported)
{
    uint64_t distance = max_u64(published, reported) - min_u64(published, reported);
    __uint128_t scaled = (__uint128_t)distance * DAMP_BASIS_POINTS;
    bool zero = (published == 0) | (reported == 0), far = true;

    /* A change to or from zero is always a full relative band. */
    if (kind == LINK_KIND_RATE)
        far = scaled >= (__uint128_t)published * bands->rate_bp;
    else if (kind == LINK_KIND_LATENCY)
        far = scaled >= (__uint128_t)published * bands->latency_bp;
    else if (kind == LINK_KIND_QUALITY)
        far = zero | (distance >= bands->quality);
    else if (kind == LINK_KIND_RESOURCES)
        far = zero | (distance >= bands->resources);
    return -(unsigned)(distance != 0) & (DAMP_HOLD | far << 1);
}

/* Judges the metrics that `reported` has. One that was never published is always news. */
static inline enum damp_verdict damp_judge(const struct damp_bands *bands,
                                           const struct link_metrics *published,
                                           const struct link_metrics *reported)
{
    unsigned verdict = reported->present & ~published->present ? DAMP_PUBLISH : DAMP_SAME;

#define X(constant, field, kind)                \
    if (reported->present & LINK_BIT(constant)) \
        verdict |= damp_judge_one(bands, LINK_KIND_##kind, published->field, reported->field);
    LINK_METRICS(X)
#undef X
    return verdict;
}
