/*
 * The link model that every protocol reports into: a modem, the destinations behind it, and for
 * each of them metrics and addresses. The table, the dampening and the feed know only this.
 */
#pragma once

#include "base/addr.h"

enum link_protocol {
    LINK_PROTOCOL_DLEP,
    LINK_PROTOCOL_DRAFT14,
    LINK_PROTOCOL_STATELESS,
    LINK_PROTOCOL_IPND,
    LINK_PROTOCOLS,
};

/* As JSON and the feed spell them; ends with NULL. */
extern const char *const link_protocol_names[];

/* What a metric measures, which decides its unit and its hysteresis band. */
enum link_kind {
    LINK_KIND_RATE,      /* bits a second */
    LINK_KIND_LATENCY,   /* microseconds */
    LINK_KIND_RESOURCES, /* percent */
    LINK_KIND_QUALITY,   /* 0 to 100 */
    LINK_KIND_SIZE,      /* bytes */
    LINK_KIND_HOPS,      /* transmissions to get there; zero for one that cannot be reached now */
};

/*
 * X(constant, field of struct link_metrics and name in JSON, kind), in the feed's order. The core
 * is RFC 8175's; the table keeps the extra ones on a cache line of their own.
 */
#define LINK_CORE_METRICS(X)                \
    X(LINK_MDRR, mdrr, RATE)                \
    X(LINK_MDRT, mdrt, RATE)                \
    X(LINK_CDRR, cdrr, RATE)                \
    X(LINK_CDRT, cdrt, RATE)                \
    X(LINK_LATENCY, latency, LATENCY)       \
    X(LINK_RESOURCES, resources, RESOURCES) \
    X(LINK_RLQR, rlqr, QUALITY)             \
    X(LINK_RLQT, rlqt, QUALITY)             \
    X(LINK_MTU, mtu, SIZE)

#define LINK_EXTRA_METRICS(X)                     \
    X(LINK_LATENCY_MIN, latency_min, LATENCY)     \
    X(LINK_LATENCY_MAX, latency_max, LATENCY)     \
    X(LINK_HOP_COUNT, hop_count, HOPS)            \
    X(LINK_RESOURCES_RX, resources_rx, RESOURCES) \
    X(LINK_RESOURCES_TX, resources_tx, RESOURCES)

#define LINK_METRICS(X) LINK_CORE_METRICS(X) LINK_EXTRA_METRICS(X)

enum link_metric {
#define X(constant, field, kind) constant,
    LINK_METRICS(X)
#undef X
    LINK_METRIC_COUNT
};

#define LINK_BIT(metric) (1u << (metric))

#define LINK_CORE_COUNT (LINK_MTU + 1)
#define LINK_CORE_BITS (LINK_BIT(LINK_CORE_COUNT) - 1)
#define LINK_EXTRA_BITS (LINK_BIT(LINK_METRIC_COUNT) - 1 - LINK_CORE_BITS)
#define LINK_SIDED_BITS (LINK_BIT(LINK_RESOURCES_RX) | LINK_BIT(LINK_RESOURCES_TX))
#define LINK_RANGE_BITS (LINK_BIT(LINK_LATENCY_MIN) | LINK_BIT(LINK_LATENCY_MAX))

/* `present` has the LINK_BIT of each metric that has a value, core or extra. The others are zero.
 */
#define LINK_CORE_FIELDS                      \
    uint64_t mdrr, mdrt, cdrr, cdrt, latency; \
    uint8_t resources, rlqr, rlqt;            \
    uint16_t mtu, present;

#define LINK_EXTRA_FIELDS              \
    uint64_t latency_min, latency_max; \
    uint8_t hop_count, resources_rx, resources_tx;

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

struct link_metric_info {
    const char *name;
    enum link_kind kind;
};

extern const struct link_metric_info link_metric_info[LINK_METRIC_COUNT];

/* Visits each metric of a mask of LINK_BITs. */
#define for_each_bit(metric, mask)                                       \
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
#define X(constant, field, kind) \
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

#define X(constant, field, kind) difference |= a->field ^ b->field;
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

#define LINK_ID_MAX 32

/* Which of a modem's destinations. Several behind one MAC have link identifiers (RFC 8703). */
struct link_key {
    uint64_t mac;
    uint8_t mac_length;
    uint8_t id_length; /* zero for none */
    uint8_t id[LINK_ID_MAX];
};

static inline struct span link_key_id(const struct link_key *key)
{
    return (struct span){key->id, key->id_length};
}

static inline bool link_key_equal(const struct link_key *a, const struct link_key *b)
{
    return a->mac == b->mac && a->mac_length == b->mac_length &&
           span_equal(link_key_id(a), link_key_id(b));
}

/* Of the MAC and the identifier, not of the MAC's length. */
static inline uint64_t link_key_hash(const struct hash_key *secret, const struct link_key *key)
{
    return hash_words(secret, key->mac,
                      likely(key->id_length == 0) ? 0
                                                  : hash_more(secret, 0, key->id, key->id_length));
}

struct link_key_text {
    char text[sizeof(struct addr_text) + 2 * (size_t)LINK_ID_MAX];
};

/* MAC, or MAC/IDENTIFIER in hex. */
struct link_key_text link_key_text(const struct link_key *key);

/* Reads that form, with an EUI-48 or an EUI-64. */
bool link_key_parse(const char *text, struct link_key *key);

/* Bytes that the table and the feed carry for a modem or a destination, without looking inside. */
enum link_attachment {
    LINK_ATTACHMENT_ATTRIBUTES, /* see attribute.h */
    LINK_ATTACHMENT_FLOW,       /* see flow.h */
    LINK_ATTACHMENT_NEIGHBOR,   /* see neighbor.h; only in the table of DTN neighbours */
    LINK_ATTACHMENTS,
};

static inline bool link_has_attachment(const struct span attachments[static LINK_ATTACHMENTS])
{
    size_t lengths = 0;

#pragma GCC unroll 8
    for (size_t i = 0; i < LINK_ATTACHMENTS; i++)
        lengths |= attachments[i].length;
    return unlikely(lengths);
}

/* An address or attached subnet. It has no padding, so memcmp orders and compares it. */
struct link_address {
    uint8_t is_ip6 : 1, is_subnet : 7; /* each 0 or 1 */
    uint8_t bytes[IP6_LENGTH]; /* IPv4 takes the first four; host bits and the rest are zero */
    uint8_t prefix_length;     /* 32 or 128 for an address */
};

/* `bytes` is 4 or 16 long. A subnet's host bits are cleared. */
static inline struct link_address link_address_of(const uint8_t *bytes, bool is_ip6, bool is_subnet,
                                                  unsigned prefix_length)
{
    const unsigned whole = (is_ip6 ? IP6_LENGTH : IP4_LENGTH) * 8;
    const unsigned bits = is_subnet ? min_u64(prefix_length, whole) : whole;
    uint64_t high = is_ip6 ? load_be64(bytes) : (uint64_t)load_be32(bytes) << 32;
    uint64_t low = is_ip6 ? load_be64(bytes + sizeof(high)) : 0;
    struct link_address address = {.is_subnet = is_subnet, .is_ip6 = is_ip6, .prefix_length = bits};

    if (bits < whole) {
        high &= bits >= 64 ? UINT64_MAX : ~(UINT64_MAX >> bits);
        low &= bits <= 64 ? 0 : ~(UINT64_MAX >> (bits - 64));
    }
    store_be64(address.bytes, high);
    store_be64(address.bytes + sizeof(high), low);
    return address;
}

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
