/*
 * The metrics of a link. Each is declared once, in LINK_METRICS. Its storage, range, unit, band and
 * name, in every program and in the feed, follow from that line.
 */
#pragma once

#include "base/error.h"

/* What a metric measures. That decides its type, range, unit and hysteresis band. */
enum link_kind {
    LINK_KIND_RATE,      /* bits per second */
    LINK_KIND_LATENCY,   /* microseconds */
    LINK_KIND_RESOURCES, /* percent */
    LINK_KIND_QUALITY,   /* 0 to 100 */
    LINK_KIND_SIZE,      /* bytes */
    LINK_KIND_HOPS,      /* transmissions to get there; zero for one that cannot be reached now */
};

#define LINK_TYPE_RATE uint64_t
#define LINK_TYPE_LATENCY uint64_t
#define LINK_TYPE_RESOURCES uint8_t
#define LINK_TYPE_QUALITY uint8_t
#define LINK_TYPE_SIZE uint16_t
#define LINK_TYPE_HOPS uint8_t

#define LINK_HIGHEST_RATE UINT64_MAX
#define LINK_HIGHEST_LATENCY UINT64_MAX
#define LINK_HIGHEST_RESOURCES 100
#define LINK_HIGHEST_QUALITY 100
#define LINK_HIGHEST_SIZE UINT16_MAX
#define LINK_HIGHEST_HOPS UINT8_MAX

/*
 * X(constant, field and name, kind, meaning of an abbreviated name). The core is RFC 8175's; the
 * table keeps the extra ones on a cache line of their own. The feed and the public header have this
 * order, so a new metric goes last.
 */
#define LINK_CORE_METRICS(X)                        \
    X(LINK_MDRR, mdrr, RATE, "maximum receive")     \
    X(LINK_MDRT, mdrt, RATE, "maximum transmit")    \
    X(LINK_CDRR, cdrr, RATE, "current receive")     \
    X(LINK_CDRT, cdrt, RATE, "current transmit")    \
    X(LINK_LATENCY, latency, LATENCY, NULL)         \
    X(LINK_RESOURCES, resources, RESOURCES, NULL)   \
    X(LINK_RLQR, rlqr, QUALITY, "receive quality")  \
    X(LINK_RLQT, rlqt, QUALITY, "transmit quality") \
    X(LINK_MTU, mtu, SIZE, NULL)

#define LINK_EXTRA_METRICS(X)                           \
    X(LINK_LATENCY_MIN, latency_min, LATENCY, NULL)     \
    X(LINK_LATENCY_MAX, latency_max, LATENCY, NULL)     \
    X(LINK_HOP_COUNT, hop_count, HOPS, NULL)            \
    X(LINK_RESOURCES_RX, resources_rx, RESOURCES, NULL) \
    X(LINK_RESOURCES_TX, resources_tx, RESOURCES, NULL)

#define LINK_METRICS(X) LINK_CORE_METRICS(X) LINK_EXTRA_METRICS(X)

enum link_metric {
#define X(constant, ...) constant,
    LINK_METRICS(X)
#undef X
    LINK_METRIC_COUNT
};

/* LINK_MDRR_HIGHEST and so on, for constant expressions. */
enum {
#define X(constant, field, kind, ...) constant##_HIGHEST = LINK_HIGHEST_##kind,
    LINK_METRICS(X)
#undef X
};

#define LINK_BIT(metric) (1u << (metric))

#define LINK_CORE_COUNT (LINK_MTU + 1)
#define LINK_CORE_BITS (LINK_BIT(LINK_CORE_COUNT) - 1)
#define LINK_ALL_BITS (LINK_BIT(LINK_METRIC_COUNT) - 1)
#define LINK_EXTRA_BITS (LINK_ALL_BITS - LINK_CORE_BITS)
#define LINK_SIDED_BITS (LINK_BIT(LINK_RESOURCES_RX) | LINK_BIT(LINK_RESOURCES_TX))
#define LINK_RANGE_BITS (LINK_BIT(LINK_LATENCY_MIN) | LINK_BIT(LINK_LATENCY_MAX))
#define LINK_REQUESTABLE_BITS \
    (LINK_BIT(LINK_CDRR) | LINK_BIT(LINK_CDRT) | LINK_BIT(LINK_LATENCY) | LINK_RANGE_BITS)

_Static_assert(LINK_ALL_BITS <= UINT16_MAX, "`present` has 16 bits, in the feed's records too");

#define LINK_FIELD(constant, field, kind, ...) LINK_TYPE_##kind field;

/* `present` has the LINK_BIT of each metric with a value, core or extra. The others are zero. */
#define LINK_CORE_FIELDS LINK_CORE_METRICS(LINK_FIELD) uint16_t present;
#define LINK_EXTRA_FIELDS LINK_EXTRA_METRICS(LINK_FIELD)

struct link_core {
    LINK_CORE_FIELDS
};

struct link_extra {
    LINK_EXTRA_FIELDS
};

struct link_metrics {
    union {
        struct {
            LINK_CORE_FIELDS
        };
        struct link_core core;
    };
    union {
        struct {
            LINK_EXTRA_FIELDS
        };
        struct link_extra extra;
    };
};

struct link_kind_info {
    uint64_t lowest, highest; /* that a modem may report */
    const char *const *units; /* each 1,000 times the one before; ends with NULL */
    const char *placeholder;  /* that stands for a value in a synopsis */
    const char *hint;         /* how to write a value, for error messages */
};

struct link_metric_info {
    const char *name;
    enum link_kind kind;
    const char *meaning; /* of a name that is an abbreviation, or NULL */
};

extern const struct link_metric_info link_metric_info[LINK_METRIC_COUNT];

const struct link_kind_info *link_kind_of(enum link_metric metric);

/* The metric of that name, in any letter case, or LINK_METRIC_COUNT. */
enum link_metric link_metric_find(const char *name);

/* Reads "10M", "10Mb/s", "5ms", "80%" and so on. A time needs its unit. Any size is accepted. */
bool link_metric_parse(enum link_metric metric, const char *text, uint64_t *value);

struct link_names_text {
    char text[256];
};

/* A mask of LINK_BITs as "cdrr, cdrt or latency" for " or ", or as "cdrr=RATE, ..." */
struct link_names_text link_names_text(unsigned metrics, const char *conjunction,
                                       bool with_placeholders);

/* RFC 8757 has one data item for both ends of a Latency Range, so neither comes alone. */
bool link_range_check(const struct link_metrics *metrics, struct error *error);

static inline bool link_range_is_inverted(const struct link_metrics *metrics)
{
    return metrics->latency_min > metrics->latency_max;
}

/* Visits each metric of a mask of LINK_BITs. */
#define for_each_bit(metric, mask)                                       \
    for (unsigned metric##_left = (mask), metric;                        \
         metric##_left && (metric = __builtin_ctz(metric##_left), true); \
         metric##_left &= metric##_left - 1)

static inline uint64_t link_metric_get(const struct link_metrics *metrics, enum link_metric metric)
{
    switch (metric) {
#define X(constant, field, ...) \
    case constant:              \
        return metrics->field;
        LINK_METRICS(X)
#undef X
    default:
        return 0;
    }
}

static inline void link_metric_set(struct link_metrics *metrics, enum link_metric metric,
                                   uint64_t value)
{
    switch (metric) {
#define X(constant, field, ...) \
    case constant:              \
        metrics->field = value; \
        break;
        LINK_METRICS(X)
#undef X
    default:
        return;
    }
    metrics->present |= LINK_BIT(metric);
}

/* Where resources are reported for each direction, `resources` is the lower of them. */
static inline void link_metrics_derive(struct link_metrics *metrics)
{
    bool has_rx = metrics->present & LINK_BIT(LINK_RESOURCES_RX);
    bool has_tx = metrics->present & LINK_BIT(LINK_RESOURCES_TX);

    if (has_rx || has_tx)
        link_metric_set(metrics, LINK_RESOURCES,
                        min_u64(has_rx ? metrics->resources_rx : UINT8_MAX,
                                has_tx ? metrics->resources_tx : UINT8_MAX));
}

/* Overwrites the metrics that `from` has. */
static inline __attribute__((always_inline)) void
link_metrics_merge(struct link_metrics *into, const struct link_metrics *from)
{
#define X(constant, field, ...) \
    into->field = from->present & LINK_BIT(constant) ? from->field : into->field;
    LINK_CORE_METRICS(X)
    into->present |= from->present;
    if (unlikely(from->present & ~LINK_CORE_BITS)) {
        LINK_EXTRA_METRICS(X)
        link_metrics_derive(into);
    }
#undef X
}

static inline bool link_extra_equal(const struct link_extra *a, const struct link_extra *b)
{
    uint64_t difference = 0;

#define X(constant, field, ...) difference |= a->field ^ b->field;
    LINK_EXTRA_METRICS(X)
    return difference == 0;
}

static inline bool link_metrics_equal(const struct link_metrics *a, const struct link_metrics *b)
{
    uint64_t difference = a->present ^ b->present;

    LINK_METRICS(X)
#undef X
    return difference == 0;
}
