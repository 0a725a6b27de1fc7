/*
 * Whether a change of metrics is worth a controller's attention. A value is compared with the
 * last one published, not the last one reported, so that slow drift gets through in the end.
 */
#pragma once

#include "model/link.h"

#define DAMP_BASIS_POINTS 10000 /* in a whole */

/* The change that is published at once. */
struct damp_band_config {
    uint32_t rate_bp; /* at most DAMP_BASIS_POINTS, of the published value */
    uint32_t latency_bp;
    uint32_t quality; /* points */
    uint32_t resources;
};

/* The same, as the largest change that is not. All zero publishes every change. */
struct damp_bands {
    uint64_t rate, latency; /* in 2^-64ths of the published value */
    uint64_t quality, resources;
    bool numbers; /* private items have bands of their own */
};

/* Just under the share. Its product is exact up to 10^15, and from there at most one too small. */
static inline uint64_t damp_fraction(uint32_t basis_points)
{
    return basis_points ? (((__uint128_t)basis_points << 64) - 1) / DAMP_BASIS_POINTS : 0;
}

static inline struct damp_bands damp_bands_of(const struct damp_band_config *config)
{
    return (struct damp_bands){damp_fraction(config->rate_bp), damp_fraction(config->latency_bp),
                               config->quality - (config->quality > 0),
                               config->resources - (config->resources > 0), true};
}

/* All zero is that of a report that changes nothing. */
struct damp_verdict {
    uint64_t differs; /* if not zero, and not `publish`, publish it when it has settled */
    unsigned publish; /* at once, if not zero. Counting reasons is cheaper than or-ing flags */
};

/* Which way a report jitters cannot be predicted, so only leaving the band is a branch. */
static inline void damp_judge_one(struct damp_verdict *verdict, const struct damp_bands *bands,
                                  enum link_kind kind, uint64_t published, uint64_t reported)
{
    uint64_t low = min_u64(published, reported), distance = max_u64(published, reported) - low;
    uint64_t allowed = 0;

    /* A change to or from zero is published. With a relative band that follows by itself. */
    if (kind == LINK_KIND_RATE)
        allowed = (__uint128_t)published * bands->rate >> 64;
    else if (kind == LINK_KIND_LATENCY)
        allowed = (__uint128_t)published * bands->latency >> 64;
    else if (kind == LINK_KIND_QUALITY && low > 0)
        allowed = bands->quality;
    else if (kind == LINK_KIND_RESOURCES && low > 0)
        allowed = bands->resources;
    verdict->differs |= distance;
    verdict->publish += distance > allowed;
}

/*
 * Merges `report` into `reported`, and judges the core metrics that it has: one pass for both,
 * since this is most of an update's work. A metric that was never published is always news.
 */
static inline __attribute__((always_inline)) struct damp_verdict
damp_merge(const struct damp_bands *bands, const struct link_core *published,
           struct link_core *reported, const struct link_core *report)
{
    const unsigned present = report->present;
    struct damp_verdict verdict = {.publish = present & ~published->present};

#define X(constant, field, kind, ...)                                               \
    if (present & LINK_BIT(constant)) {                                             \
        uint64_t value = report->field;                                             \
                                                                                    \
        damp_judge_one(&verdict, bands, LINK_KIND_##kind, published->field, value); \
        reported->field = value;                                                    \
    }
    LINK_CORE_METRICS(X)
#undef X
    reported->present |= present;
    return verdict;
}

/* The same for the extra metrics. The caller derives what follows from them. */
static inline __attribute__((always_inline)) void
damp_merge_extra(struct damp_verdict *verdict, const struct damp_bands *bands,
                 const struct link_extra *published, struct link_extra *reported,
                 const struct link_metrics *report)
{
#define X(constant, field, kind, ...)                                                      \
    if (report->present & LINK_BIT(constant)) {                                            \
        damp_judge_one(verdict, bands, LINK_KIND_##kind, published->field, report->field); \
        reported->field = report->field;                                                   \
    }
    LINK_EXTRA_METRICS(X)
#undef X
}

/* For a private item, which has one of the two bands. Zero may be a value like any other. */
static inline void damp_judge_number(struct damp_verdict *verdict, uint64_t band,
                                     uint64_t relative_band, bool is_signed, uint64_t published,
                                     uint64_t reported)
{
    const uint64_t zero = (uint64_t)is_signed << 63; /* adding it puts signed values in order */
    const uint64_t from = published + zero, to = reported + zero;
    const uint64_t distance = max_u64(from, to) - min_u64(from, to);
    const uint64_t magnitude = max_u64(from, zero) - min_u64(from, zero);

    verdict->differs |= distance;
    verdict->publish += distance > band + (uint64_t)((__uint128_t)magnitude * relative_band >> 64);
}

static inline struct damp_verdict damp_judge(const struct damp_bands *bands,
                                             const struct link_metrics *published,
                                             const struct link_metrics *reported)
{
    struct damp_verdict verdict =
        damp_merge(bands, &published->core, &(struct link_core){0}, &reported->core);

    for_each_bit(metric, reported->present & ~LINK_CORE_BITS)
        damp_judge_one(&verdict, bands, link_metric_info[metric].kind,
                       link_metric_get(published, metric), link_metric_get(reported, metric));
    return verdict;
}
