/*
 * The grammar of DLEP as data: what each data item looks like, and which items each signal and
 * message may carry. The decoder, the encoder and the session all read it; an extension adds rows.
 */
#pragma once

#include "dlep/dlep.h"

/* Messages and items both start with a 16-bit type and a 16-bit length (sections 11.2, 11.3). */
#define DLEP_HEADER_LENGTH 4
#define DLEP_MAX_MESSAGE (DLEP_HEADER_LENGTH + UINT16_MAX)

/* The one flag that RFC 8175 gives an item: TLS, Secured Medium or Add. */
#define DLEP_FLAG 1

enum dlep_item_type {
    DLEP_ITEM_STATUS = 1,
    DLEP_ITEM_POINT4,
    DLEP_ITEM_POINT6,
    DLEP_ITEM_PEER_TYPE,
    DLEP_ITEM_HEARTBEAT,
    DLEP_ITEM_EXTENSIONS,
    DLEP_ITEM_MAC,
    DLEP_ITEM_ADDRESS4,
    DLEP_ITEM_ADDRESS6,
    DLEP_ITEM_SUBNET4,
    DLEP_ITEM_SUBNET6,
    DLEP_ITEM_MDRR,
    DLEP_ITEM_MDRT,
    DLEP_ITEM_CDRR,
    DLEP_ITEM_CDRT,
    DLEP_ITEM_LATENCY,
    DLEP_ITEM_RESOURCES,
    DLEP_ITEM_RLQR,
    DLEP_ITEM_RLQT,
    DLEP_ITEM_MTU,
    DLEP_ITEM_HOP_COUNT,
    DLEP_ITEM_HOP_CONTROL,
    DLEP_ITEM_QUEUES,
    DLEP_ITEM_PAUSE,
    DLEP_ITEM_RESTART,
    DLEP_ITEM_LINK_ID_LENGTH,
    DLEP_ITEM_LINK_ID,
    DLEP_ITEM_LATENCY_RANGE,
    DLEP_ITEM_CLASSIFICATION,
    DLEP_ITEM_WINDOW,
    DLEP_ITEM_ASSOCIATION,
    DLEP_ITEM_GRANT,
    DLEP_ITEM_CREDIT_STATUS,
    DLEP_ITEM_CREDIT_REQUEST,
    DLEP_ITEM_LIMIT,
};

#define DLEP_DIALECT_ITEM_LIMIT 64 /* draft 14 adds types up to this; see translate.h */

/* Sets of items are masks of these. */
#define DLEP_ITEM_BIT(type) (UINT64_C(1) << (type))

/*
 * The rows of the metrics, as a list so that the hot paths can be unrolled from it:
 * X(suffix of DLEP_ITEM_ and LINK_, field, bits on the wire, extensions that allow it or 0, name).
 */
#define DLEP_METRIC_ITEMS(X)                                \
    X(MDRR, mdrr, 64, 0, "Maximum Data Rate (Receive)")     \
    X(MDRT, mdrt, 64, 0, "Maximum Data Rate (Transmit)")    \
    X(CDRR, cdrr, 64, 0, "Current Data Rate (Receive)")     \
    X(CDRT, cdrt, 64, 0, "Current Data Rate (Transmit)")    \
    X(LATENCY, latency, 64, 0, "Latency")                   \
    X(RESOURCES, resources, 8, 0, "Resources")              \
    X(RLQR, rlqr, 8, 0, "Relative Link Quality (Receive)")  \
    X(RLQT, rlqt, 8, 0, "Relative Link Quality (Transmit)") \
    X(MTU, mtu, 16, 0, "Maximum Transmission Unit")

/* How an item's value is checked, and where it goes. */
enum dlep_form {
    DLEP_FORM_STATUS,
    DLEP_FORM_POINT,
    DLEP_FORM_PEER_TYPE,
    DLEP_FORM_HEARTBEAT,
    DLEP_FORM_EXTENSIONS,
    DLEP_FORM_MAC,
    DLEP_FORM_ADDRESS,
    DLEP_FORM_METRIC,
    DLEP_FORM_EXTENSION, /* by its rule's `take` */
};

struct dlep_decoding;

/* Checks a value whose length the rule allows, and puts it into the message. */
typedef bool dlep_take_fn(struct dlep_decoding *decoding, struct span value,
                          struct dlep_message *message, struct dlep_fault *fault);

/* Checks, or completes, a message whose items have all been taken. */
typedef bool dlep_finish_fn(struct dlep_decoding *decoding, struct dlep_message *message,
                            struct dlep_fault *fault);

/* Appends those of an extension's items that the message has. */
typedef void dlep_put_fn(struct writer *writer, const struct dlep_message *message);

struct dlep_extension_rule {
    uint16_t number;
    uint16_t metrics; /* LINK_BIT of each that it adds */
    dlep_finish_fn *finish;
    dlep_put_fn *put; /* or NULL */
};

/* Each extension has a file of its own. */
dlep_take_fn dlep_hop_count_take, dlep_hop_control_take;
dlep_finish_fn dlep_multi_hop_finish;
dlep_put_fn dlep_multi_hop_put;

dlep_take_fn dlep_link_id_length_take, dlep_link_id_take;
dlep_finish_fn dlep_link_id_finish;
dlep_put_fn dlep_link_id_put;

dlep_take_fn dlep_latency_range_take;
dlep_finish_fn dlep_latency_range_finish;
dlep_put_fn dlep_latency_range_put;

dlep_take_fn dlep_flow_take, dlep_queues_take, dlep_classification_take, dlep_window_take,
    dlep_association_take;
dlep_finish_fn dlep_pause_finish, dlep_credit_finish;
dlep_put_fn dlep_credit_put;

struct dlep_item_rule {
    const char *name;
    enum dlep_form form;
    uint16_t min_length, max_length;
    bool in_pairs;       /* lengths go up from min_length in twos */
    bool repeats;        /* with different values */
    bool repeats_freely; /* with any values */
    bool stands;         /* the same ones again tell nothing new about a destination */
    bool has_flags;      /* in its first byte */
    bool is_subnet;      /* a prefix length follows the address */
    uint8_t ip_bytes;    /* of the address after the flags */
    uint8_t metric;      /* enum link_metric */
    uint16_t extensions; /* of which one must have been negotiated, if there are any */
    uint64_t highest;    /* value of a metric */
    dlep_take_fn *take;
};

#define DLEP_FROM(role) (1u << (role))

/* Of a signal or a message. Each mask is of DLEP_ITEM_BITs. */
struct dlep_rule {
    const char *name;
    uint8_t senders;     /* DLEP_FROM each role that may send it */
    uint8_t response;    /* the type that answers it, or zero */
    bool initializes;    /* it comes first and only then, declares metrics, and drops no address */
    bool reports_all;    /* it must have a Status and each declared metric (section 12.19) */
    uint16_t extensions; /* as in an item's rule */
    uint64_t required;   /* each of these */
    uint64_t one_of;     /* at least one of these, if there are any */
    uint64_t optional;   /* any of these */
    uint64_t modem_only; /* and from a modem, any of these */
    uint64_t router_only;
};

#define DLEP_SIGNAL_LIMIT (DLEP_PEER_OFFER + 1)
#define DLEP_MESSAGE_LIMIT (DLEP_CREDIT_RESPONSE + 1)

extern const struct dlep_item_rule dlep_item_rules[DLEP_ITEM_LIMIT];
extern const struct dlep_item_rule draft14_item_rules[DLEP_DIALECT_ITEM_LIMIT]; /* its own */
extern const struct dlep_extension_rule dlep_extension_rules[DLEP_EXTENSION_COUNT];
extern const struct dlep_rule dlep_signal_rules[DLEP_SIGNAL_LIMIT];
extern const struct dlep_rule dlep_message_rules[DLEP_MESSAGE_LIMIT];

/* Copying it clears a message in vector moves. GCC's own way is a slow string instruction. */
extern const struct dlep_message dlep_empty_message;

/* Each of the three is NULL for a type that is not known. */
static inline const struct dlep_item_rule *dlep_item_rule(unsigned type)
{
    return type < DLEP_ITEM_LIMIT && dlep_item_rules[type].name ? &dlep_item_rules[type] : NULL;
}

static inline const struct dlep_rule *dlep_signal_rule(unsigned type)
{
    return type > 0 && type < DLEP_SIGNAL_LIMIT ? &dlep_signal_rules[type] : NULL;
}

static inline const struct dlep_rule *dlep_message_rule(unsigned type)
{
    return type > 0 && type < DLEP_MESSAGE_LIMIT ? &dlep_message_rules[type] : NULL;
}

/* For a type that the RFC or the dialect knows. */
static inline const struct dlep_item_rule *dlep_any_item_rule(unsigned type)
{
    return &(type < DLEP_ITEM_LIMIT ? dlep_item_rules : draft14_item_rules)[type];
}

static inline uint64_t dlep_rule_allows(const struct dlep_rule *rule, enum dlep_role sender)
{
    return rule->required | rule->one_of | rule->optional |
           (sender == DLEP_MODEM ? rule->modem_only : rule->router_only);
}

/* From the RFC's type of an item to the one that it has on these terms, and back. */
static inline unsigned dlep_terms_item(const struct dlep_terms *terms, unsigned type)
{
    if (likely(!terms->has_oonf_link_ids) ||
        (type != DLEP_ITEM_LINK_ID && type != DLEP_ITEM_LINK_ID_LENGTH))
        return type;
    return type == DLEP_ITEM_LINK_ID ? DLEP_ITEM_LINK_ID_LENGTH : DLEP_ITEM_LINK_ID;
}

static inline enum dlep_role dlep_other_role(enum dlep_role role)
{
    return role == DLEP_ROUTER ? DLEP_MODEM : DLEP_ROUTER;
}

static inline const char *dlep_role_name(enum dlep_role role)
{
    return role == DLEP_ROUTER ? "router" : "modem";
}

/* A message's or an item's header, as one big-endian number. */
static inline uint32_t dlep_header(unsigned type, size_t length)
{
    return (uint32_t)(type << 16 | length);
}

/* The bytes of the message or item that starts at `header`, the header included. */
static inline size_t dlep_size(const uint8_t *header)
{
    return DLEP_HEADER_LENGTH + load_be16(header + sizeof(uint16_t));
}

/*
 * An item's value of one to eight bytes, in one load. The bytes that it takes in too many are
 * there to read: the item's header and the message's both lie before the value.
 */
static inline uint64_t dlep_load_number(const uint8_t *value, size_t length)
{
    const size_t spare = sizeof(uint64_t) - length;

    return load_be64(value - spare) & UINT64_MAX >> spare * 8;
}

#define DLEP_P_BIT 0x80

/* Of a Hop Count's value. The reserved bits are ignored, and so is the P bit of a single hop. */
static inline bool dlep_hops_are_potentially_direct(const uint8_t *value)
{
    return value[0] & DLEP_P_BIT && value[1] != 1;
}

/* From LINK_BITs to DLEP_ITEM_BITs. */
static inline uint64_t dlep_items_of(unsigned metrics)
{
    uint64_t items = metrics & LINK_RANGE_BITS ? DLEP_ITEM_BIT(DLEP_ITEM_LATENCY_RANGE) : 0;

#define X(id, ...) items |= metrics & LINK_BIT(LINK_##id) ? DLEP_ITEM_BIT(DLEP_ITEM_##id) : 0;
    DLEP_METRIC_ITEMS(X)
#undef X
    return items;
}
