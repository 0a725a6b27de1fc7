/*
 * The link model that every protocol reports into: a modem, the destinations behind it, and for
 * each of them metrics and addresses. The table, the dampening and the feed know only this.
 */
#pragma once

#include "base/addr.h"

/* What a metric measures, which decides its unit and its hysteresis band. */
enum link_kind {
    LINK_KIND_RATE,      /* bits a second */
    LINK_KIND_LATENCY,   /* microseconds */
    LINK_KIND_RESOURCES, /* percent */
    LINK_KIND_QUALITY,   /* 0 to 100 */
    LINK_KIND_SIZE,      /* bytes */
};

/* X(constant, field of struct link_metrics and name in JSON, kind), in RFC 8175's order. */
#define LINK_METRICS(X)                     \
    X(LINK_MDRR, mdrr, RATE)                \
    X(LINK_MDRT, mdrt, RATE)                \
    X(LINK_CDRR, cdrr, RATE)                \
    X(LINK_CDRT, cdrt, RATE)                \
    X(LINK_LATENCY, latency, LATENCY)       \
    X(LINK_RESOURCES, resources, RESOURCES) \
    X(LINK_RLQR, rlqr, QUALITY)             \
    X(LINK_RLQT, rlqt, QUALITY)             \
    X(LINK_MTU, mtu, SIZE)

enum link_metric {
#define X(constant, field, kind) constant,
    LINK_METRICS(X)
#undef X
    LINK_METRIC_COUNT
};

#define LINK_BIT(metric) (1u << (metric))

/* A metric that is not present is zero. */
struct link_metrics {
    uint64_t mdrr, mdrt, cdrr, cdrt, latency;
    uint8_t resources, rlqr, rlqt;
    uint16_t mtu;
    uint16_t present; /* LINK_BIT of each metric that has a value */
};

struct link_metric_info {
    const char *name;
    enum link_kind kind;
};

extern const struct link_metric_info link_metric_info[LINK_METRIC_COUNT];

/* Visits each metric of a mask of LINK_BITs. */
#define link_for_each_metric(metric, mask)                               \
    for (unsigned metric##_left = (mask), metric;                        \
         metric##_left && (metric = __builtin_ctz(metric##_left), true); \
         metric##_left &= metric##_left - 1)

static inline uint64_t link_metric_get(const struct link_metrics *metrics, enum link_metric metric)
{
    switch (metric) {
#define X(constant, field, kind) \
    case constant:               \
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
#define X(constant, field, kind) \
    case constant:               \
        metrics->field = value;  \
        break;
        LINK_METRICS(X)
#undef X
    default:
        return;
    }
    metrics->present |= LINK_BIT(metric);
}

/* Overwrites the metrics that `from` has. */
static inline void link_metrics_merge(struct link_metrics *into, const struct link_metrics *from)
{
#define X(constant, field, kind) \
    into->field = from->present & LINK_BIT(constant) ? from->field : into->field;
    LINK_METRICS(X)
#undef X
    into->present |= from->present;
}

static inline bool link_metrics_equal(const struct link_metrics *a, const struct link_metrics *b)
{
    uint64_t difference = a->present ^ b->present;

#define X(constant, field, kind) difference |= a->field ^ b->field;
    LINK_METRICS(X)
#undef X
    return difference == 0;
}

/* The usual report: new metrics for one destination. */
struct link_update {
    uint64_t mac;
    struct link_metrics metrics;
};

/* An address or attached subnet. It has no padding, so memcmp orders and compares it. */
struct link_address {
    uint8_t is_subnet;
    uint8_t is_ip6;
    uint8_t bytes[IP6_LENGTH]; /* IPv4 takes the first four; host bits and the rest are zero */
    uint8_t prefix_length;     /* 32 or 128 for an address */
};

/* `bytes` is 4 or 16 long. A subnet's host bits are cleared. */
struct link_address link_address_of(const uint8_t *bytes, bool is_ip6, bool is_subnet,
                                    unsigned prefix_length);

/* With a /LENGTH it is a subnet. */
bool link_address_parse(const char *text, struct link_address *address);
struct addr_text link_address_text(const struct link_address *address);

/* A sorted set, in storage that the caller provides. */
struct link_addresses {
    struct link_address *items;
    uint32_t count;
    uint32_t capacity;
};

enum link_edit {
    LINK_EDIT_DONE,
    LINK_EDIT_INCONSISTENT, /* it adds a member, or drops what is none */
    LINK_EDIT_FULL,
};

enum link_edit link_addresses_edit(struct link_addresses *set, const struct link_address *address,
                                   bool add);
