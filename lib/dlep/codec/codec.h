/* What the signals and the session use of the decoder and the encoder. Private to lib/dlep. */
#pragma once

#include "base/error.h"
#include "dlep/codec/rules.h"

struct dlep_item {
    unsigned type;
    struct span value;
};

/* False at the end, and before an item that overruns `items`. *cursor starts at zero. */
static inline bool dlep_next_item(struct span items, size_t *cursor, struct dlep_item *item)
{
    size_t left = items.length - *cursor;

    if (left < DLEP_HEADER_LENGTH || left < dlep_size(items.data + *cursor))
        return false;

    const uint8_t *at = items.data + *cursor;

    item->type = load_be16(at);
    item->value = (struct span){at + DLEP_HEADER_LENGTH, dlep_size(at) - DLEP_HEADER_LENGTH};
    *cursor += dlep_size(at);
    return true;
}

/* The same for the items of a decoded message that their rules have checked. */
static inline bool dlep_next_taken(const struct dlep_message *message, size_t *cursor,
                                   struct dlep_item *item)
{
    while (dlep_next_item(message->items, cursor, item))
        if (item->type < DLEP_DIALECT_ITEM_LIMIT && message->taken & DLEP_ITEM_BIT(item->type))
            return true;
    return false;
}

/* Whether the value of an address item is a subnet with an impossible prefix length. */
static inline bool dlep_has_long_prefix(const struct dlep_item_rule *rule, const uint8_t *value)
{
    return rule->is_subnet && value[1 + rule->ip_bytes] > rule->ip_bytes * 8;
}

/* Like dlep_next_address, but a subnet keeps its host bits. */
bool dlep_next_address_as_sent(const struct dlep_message *message, size_t *cursor,
                               struct dlep_address_change *change);

/* One signal or message on its way through the decoder. */
struct dlep_decoding {
    const struct dlep_rule *rule;
    enum dlep_role sender;
    uint16_t type;           /* of a message in a session */
    uint16_t declared;       /* the session's metrics */
    uint8_t mac_length;      /* the session's, or zero for either */
    struct dlep_terms terms; /* the session's; an initialization settles them here */
    unsigned refuses;        /* the tolerances at whose need it stops, with the fault */

    /* Out. */
    struct span items;
    unsigned needs;    /* the tolerances without which it must be refused */
    bool is_ambiguous; /* a Session Update names a destination, so may be about that one alone */
};

/*
 * Needed like a tolerance, and granted with unnegotiated-items. It is told apart because it merges
 * the links behind one MAC, so it gets a log line of its own and is never advised.
 */
#define DLEP_SKIP_LINK_IDS (1u << 31)

/* NULL for RFC 8175. */
static inline const struct dlep_dialect *dlep_decoding_dialect(const struct dlep_decoding *decoding)
{
    return decoding->terms.offer ? decoding->terms.offer->dialect : NULL;
}

/* The negotiated private item of that type, or NULL. */
const struct dlep_private *dlep_private_find(const struct dlep_terms *terms, unsigned item_type);

/* From the `length` bytes that it had on the wire to 64 bits. */
static inline uint64_t dlep_private_number(uint64_t number, size_t length, bool is_signed)
{
    const uint64_t sign = (uint64_t)is_signed << (length * 8 - 1);

    return (number ^ sign) - sign;
}

/* What the decoder does with the items of one type. Just one of the last three is set. */
struct dlep_item_use {
    unsigned type;                     /* as the RFC numbers it; see dlep_terms_item */
    const struct dlep_item_rule *rule; /* it checks and takes them by this */
    const struct dlep_private *entry;  /* they are this private item */
    unsigned tolerance;                /* it skips them unread, which needs this */
};

static inline struct dlep_item_use dlep_item_use(const struct dlep_decoding *decoding,
                                                 unsigned type_on_wire)
{
    struct dlep_item_use use = {.type = dlep_terms_item(&decoding->terms, type_on_wire)};
    const struct dlep_item_rule *rule = dlep_item_rule(use.type);

    if (!rule && dlep_decoding_dialect(decoding) && use.type < DLEP_DIALECT_ITEM_LIMIT &&
        draft14_item_rules[use.type].name)
        rule = &draft14_item_rules[use.type];
    if (!rule || (rule->extensions && !(rule->extensions & decoding->terms.extensions))) {
        use.entry = dlep_private_find(&decoding->terms, use.type);
        use.tolerance = use.entry ? 0 : DLEP_TOLERATE_UNNEGOTIATED_ITEMS;
    } else if (dlep_rule_allows(decoding->rule, decoding->sender) & DLEP_ITEM_BIT(use.type)) {
        use.rule = rule;
    } else {
        use.tolerance = DLEP_TOLERATE_MISPLACED_ITEMS;
    }
    return use;
}

/*
 * Checks all of `items`, which lie behind their header, and fills in `message`, its type aside.
 * False, with the fault, for what no tolerance admits; the rest is left to dlep_decode_admit.
 */
bool dlep_decode_items(struct dlep_decoding *decoding, struct span items,
                       struct dlep_message *message, struct dlep_fault *fault);

/* False, with the fault, unless `tolerances` has all that the decoded input needs. */
bool dlep_decode_admit(const struct dlep_decoding *decoding, unsigned tolerances,
                       struct dlep_fault *fault);

/* Says why the input needs these tolerances. */
void dlep_decode_explain(const struct dlep_decoding *decoding, unsigned tolerances,
                         struct dlep_fault *fault);

void dlep_fault_format(struct dlep_fault *fault, enum dlep_status status, const char *format, ...)
    PRINTF(3, 4) __attribute__((cold));

void dlep_fault_reused_link_id(struct dlep_fault *fault, const struct link_key *key);

/* Sets the fault and is false, for `return dlep_fault_set(...)`. */
#define dlep_fault_set(fault, ...) (dlep_fault_format(fault, __VA_ARGS__), error_false())

/* The same with Invalid Data. The format's first %s is the name of what `decoding` is about. */
#define DLEP_INVALID(format, ...) \
    dlep_fault_set(fault, DLEP_INVALID_DATA, format, decoding->rule->name, ##__VA_ARGS__)

/*
 * Notes that the input needs DLEP_TOLERATE_ and that suffix, and is true: the caller reads on as if
 * it were granted. If the decoding refuses it, this is DLEP_INVALID instead.
 */
#define DLEP_DEPARTS(suffix, ...)               \
    (decoding->needs |= DLEP_TOLERATE_##suffix, \
     likely(!(decoding->refuses & DLEP_TOLERATE_##suffix)) || DLEP_INVALID(__VA_ARGS__))

/* A signal behind its magic. `port` is that of a point which names none. The type is set already.
 */
bool dlep_signal_read(struct dlep_decoding *decoding, struct span items, unsigned tolerances,
                      uint16_t port, struct dlep_signal *signal, struct dlep_fault *fault);
bool dlep_signal_write(struct writer *writer, const struct dlep_signal *signal);

/* Adds to the terms what both our offer and the Extensions Supported among `items` have. */
void dlep_terms_negotiate(struct dlep_terms *terms, struct span items);

/* Appends the value of our Extensions Supported. */
void dlep_offer_list(const struct dlep_offer *offer, struct writer *list);

bool dlep_private_take(struct dlep_decoding *decoding, const struct dlep_private *entry,
                       struct span value, struct dlep_message *message, struct dlep_fault *fault);

/* Appends an item's header, and returns its `length` bytes for the caller to fill, or NULL. */
static inline uint8_t *dlep_encode_item(struct writer *writer, unsigned type, size_t length)
{
    uint8_t *to = writer_claim(writer, DLEP_HEADER_LENGTH + length);

    if (!to)
        return NULL;
    store_be32(to, dlep_header(type, length));
    return to + DLEP_HEADER_LENGTH;
}

static inline void dlep_encode_number(struct writer *writer, unsigned type, uint64_t value,
                                      size_t length)
{
    uint8_t *to = dlep_encode_item(writer, type, length);

    if (to && length == sizeof(value))
        store_be64(to, value);
    else if (to)
        store_be(to, value, length);
}

/* dlep_encode_message, with the items' types as a session on these terms has them. */
bool dlep_encode_on_terms(struct writer *writer, const struct dlep_message *message,
                          const struct dlep_terms *terms);

/* Appends an item of one byte and a text: a Status or a Peer Type. */
void dlep_encode_text(struct writer *writer, unsigned type, uint8_t first, struct span text);

/* Fills in the header that was claimed at `start`, for all that has been appended after it. */
bool dlep_encode_finish(struct writer *writer, size_t start, unsigned type);
