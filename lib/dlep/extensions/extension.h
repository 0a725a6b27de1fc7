/* The extensions that a peer offers, and those that a session has agreed on (RFC 8175 section 9).
 */
#pragma once

#include "model/attribute.h"
#include "model/report.h"

enum dlep_extension {
    DLEP_MULTI_HOP,       /* RFC 8629 */
    DLEP_LINK_ID,         /* RFC 8703 */
    DLEP_LATENCY_RANGE,   /* RFC 8757 */
    DLEP_PAUSE,           /* RFC 8651 */
    DLEP_DIFFSERV_CREDIT, /* RFC 9894 */
    DLEP_ETHERNET_CREDIT, /* RFC 9895 */
    DLEP_EXTENSION_COUNT,
};

/* Sets of extensions are masks of these. */
#define DLEP_EXTENSION_BIT(extension) (1u << (extension))
#define DLEP_UNKNOWN_EXTENSIONS DLEP_EXTENSION_BIT(DLEP_EXTENSION_COUNT) /* not of Private Use */
#define DLEP_CREDIT_EXTENSIONS \
    (DLEP_EXTENSION_BIT(DLEP_DIFFSERV_CREDIT) | DLEP_EXTENSION_BIT(DLEP_ETHERNET_CREDIT))
#define DLEP_FLOW_EXTENSIONS (DLEP_EXTENSION_BIT(DLEP_PAUSE) | DLEP_CREDIT_EXTENSIONS)

/* As the settings spell them; ends with NULL. */
extern const char *const dlep_extension_names[];

/* The name of an Extension Type Value, or NULL. */
const char *dlep_extension_name(unsigned number);

/* RFC 8629 section 3.2. */
enum dlep_hop_action {
    DLEP_HOP_RESET,
    DLEP_HOP_TERMINATE,
    DLEP_HOP_DIRECT,
    DLEP_HOP_SUPPRESS,
};

/* As commands spell them; ends with NULL. */
extern const char *const dlep_hop_action_names[];

/* The attribute of a destination whose Hop Count has the P bit. */
#define DLEP_DIRECT_ATTRIBUTE "potentially_direct"

#define DLEP_DEFAULT_LINK_ID_LENGTH 4

/* OONF's link identifiers: RFC 8703 under this number, with the types of its two items swapped. */
#define DLEP_OONF_LINK_ID 65523

#define DLEP_ANY_EXTENSION 0 /* of a private item that no extension announces */
#define DLEP_MAX_PRIVATES LINK_NUMBERS_MAX
#define DLEP_MAX_EXTENSIONS (DLEP_EXTENSION_COUNT + DLEP_MAX_PRIVATES)

/* An extension that the operator has named, and one of its items unless `item` is zero. */
struct dlep_private {
    uint16_t extension, item;
    uint8_t type; /* enum attribute_type */
    char name[ATTRIBUTE_NAME_MAX];
    bool band_is_relative; /* it is in basis points */
    uint64_t band;         /* a number's hysteresis; with zero, each change is published */
};

struct dlep_privates {
    uint32_t count;
    struct dlep_private entries[DLEP_MAX_PRIVATES];
};

struct error;

/* Adds EXTENSION[:ITEM:NAME[:TYPE[:BAND]]]. */
bool dlep_privates_add(struct dlep_privates *privates, const char *text, struct error *error);

/* The entry with the same item or name, or if `entry` has no item the same extension; or NULL. */
const struct dlep_private *dlep_privates_conflict(const struct dlep_privates *privates,
                                                  const struct dlep_private *entry);

struct dlep_private_text {
    char text[sizeof("65535:65535::unsigned:18446744073709551615") + ATTRIBUTE_NAME_MAX];
};

struct dlep_private_text dlep_private_text(const struct dlep_private *entry);

#define DLEP_MAX_OWN_ADDRESSES 64

struct dlep_own_addresses {
    uint32_t count;
    struct link_address items[DLEP_MAX_OWN_ADDRESSES];
};

#define DLEP_MIN_HEARTBEAT_THRESHOLD 2 /* section 7.3.1 */

/* What we bring to a session. All zero offers nothing. */
struct dlep_offer {
    uint32_t extensions;
    uint32_t link_id_length;      /* a modem's; zero for the default */
    uint32_t heartbeat_threshold; /* how many the peer may miss in a row; zero for the least */
    struct dlep_privates privates;
    struct dlep_own_addresses addresses; /* for our initialization */
    const struct dlep_dialect *dialect;  /* NULL for RFC 8175; see dialect.h */
};

/* What both sides have offered. */
struct dlep_terms {
    const struct dlep_offer *offer; /* ours */
    uint32_t privates;              /* a bit for each of its entries */
    uint16_t extensions;
    uint8_t link_id_length;
    uint8_t listed;         /* by the peer, offered or not; may have DLEP_UNKNOWN_EXTENSIONS */
    bool has_windows;       /* the dialect's credit windowing */
    bool has_oonf_link_ids; /* DLEP_LINK_ID is among `extensions` as DLEP_OONF_LINK_ID */
};

static inline bool dlep_terms_have(const struct dlep_terms *terms, enum dlep_extension extension)
{
    return terms->extensions & DLEP_EXTENSION_BIT(extension);
}

static inline bool dlep_terms_use_credit(const struct dlep_terms *terms)
{
    return terms->extensions & DLEP_CREDIT_EXTENSIONS;
}

/* The Extension Type Values, in ascending order. Returns how many. */
unsigned dlep_terms_numbers(const struct dlep_terms *terms,
                            uint16_t numbers[static DLEP_MAX_EXTENSIONS]);

/* LINK_BIT of each metric that a session on these terms can carry. */
unsigned dlep_terms_metrics(const struct dlep_terms *terms);
