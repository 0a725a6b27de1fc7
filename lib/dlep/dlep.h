/* RFC 8175's numbers, and signals and messages in decoded form. */
#pragma once

#include "dlep/extensions/extension.h"
#include "dlep/tolerance.h"
#include "model/report.h"

#define DLEP_PORT 854
#define DLEP_GROUP4 "224.0.0.117"
#define DLEP_GROUP6 "ff02::1:7"
#define DLEP_TTL 255

enum dlep_role {
    DLEP_ROUTER,
    DLEP_MODEM,
};

enum dlep_signal_type {
    DLEP_PEER_DISCOVERY = 1,
    DLEP_PEER_OFFER,
};

enum dlep_message_type {
    DLEP_SESSION_INIT = 1,
    DLEP_SESSION_INIT_RESPONSE,
    DLEP_SESSION_UPDATE,
    DLEP_SESSION_UPDATE_RESPONSE,
    DLEP_SESSION_TERMINATION,
    DLEP_SESSION_TERMINATION_RESPONSE,
    DLEP_DESTINATION_UP,
    DLEP_DESTINATION_UP_RESPONSE,
    DLEP_DESTINATION_ANNOUNCE,
    DLEP_DESTINATION_ANNOUNCE_RESPONSE,
    DLEP_DESTINATION_DOWN,
    DLEP_DESTINATION_DOWN_RESPONSE,
    DLEP_DESTINATION_UPDATE,
    DLEP_LINK_REQUEST,
    DLEP_LINK_RESPONSE,
    DLEP_HEARTBEAT,
    DLEP_CREDIT_CONTROL, /* RFC 9893 */
    DLEP_CREDIT_RESPONSE,
};

/* A code from DLEP_UNKNOWN_MESSAGE up ends the session (section 12.2, erratum 6877). */
enum dlep_status {
    DLEP_SUCCESS = 0,
    DLEP_NOT_INTERESTED,
    DLEP_REQUEST_DENIED,
    DLEP_INCONSISTENT_DATA,
    DLEP_UNKNOWN_MESSAGE = 128,
    DLEP_UNEXPECTED_MESSAGE,
    DLEP_INVALID_DATA,
    DLEP_INVALID_DESTINATION,
    DLEP_TIMED_OUT,
    DLEP_SHUTTING_DOWN = 255,
};

/* The RFC's names, or "unknown". */
const char *dlep_status_name(unsigned status);
const char *dlep_message_name(unsigned type);

/* Why input was refused. */
struct dlep_fault {
    uint8_t status;
    unsigned tolerances; /* that together would have let it in, or zero */
    char text[200];      /* names the message and the item */
};

struct dlep_address_change {
    struct link_address address;
    bool add;
};

/* What a message does not carry is zero. Spans point into the input, for the length of a call. */
struct dlep_message {
    uint16_t type;
    uint8_t status;
    bool secured_medium;
    bool is_withdrawn; /* of an Announce Response; see dlep_handlers.answered */
    uint32_t heartbeat_ms;
    struct link_key key;
    struct link_metrics metrics;
    struct span status_text;
    struct span peer_type;
    struct span extensions; /* big-endian 16-bit numbers */
    uint32_t address_count;
    uint16_t addresses_from, addresses_to;       /* of a received one: where in `items` they lie */
    bool has_adds, has_drops;                    /* among those */
    const struct dlep_address_change *addresses; /* of a message to send */
    /* Of a received message all items, for dlep_next_address and its like. */
    struct span items;
    uint64_t taken;         /* a bit for each type among them that its rule has checked */
    struct span more_items; /* of one to send: whole ones, which go last as they are */

    /* The extensions'. A link identifier is in `key`, and their metrics are among `metrics`. */
    uint8_t link_id_length;
    bool potentially_direct; /* Hop Count's P bit */
    bool has_privates;       /* other than numbers */
    bool has_hop_action;
    uint16_t hop_action; /* enum dlep_hop_action, or one that we do not know */
    bool has_flow;       /* a received one has items of flow control; see flow.h */
    bool has_tid;
    uint16_t tid; /* of its Credit Window Association */
    /* Its numeric private items, by their places in the offer. The last of each type counts. */
    struct link_numbers numbers;
};

/*
 * Brings a list of attributes up to date with a received message: its private items other than
 * numbers, of which the last of each type counts, and its P bit. False if a value was left out for
 * want of room.
 */
bool dlep_message_annotate(const struct dlep_message *message, const struct dlep_terms *terms,
                           struct writer *list);

/*
 * Walks a received message's addresses and subnets. Items have no order (section 11), so those
 * that it drops come first, and make room for those that it adds. *cursor starts at zero.
 */
bool dlep_next_address(const struct dlep_message *message, size_t *cursor,
                       struct dlep_address_change *change);

static inline struct link_address dlep_without_host_bits(const struct link_address *address)
{
    return link_address_of(address->bytes, address->is_ip6, address->is_subnet,
                           address->prefix_length);
}

/* Appends an item with that value, as for `more_items`. */
void dlep_encode_bytes(struct writer *writer, unsigned type, struct span value);

/* Appends the message. False when it does not fit the writer or its 16-bit length. */
bool dlep_encode_message(struct writer *writer, const struct dlep_message *message);

#define DLEP_MAX_POINTS 8

struct dlep_point {
    struct ip_endpoint endpoint;
    bool tls;
};

struct dlep_signal {
    uint16_t type;
    bool secured_medium;
    struct span peer_type; /* `data` is NULL without the item */
    /* Decoding keeps the best DLEP_MAX_POINTS, in section 7.1's order: TLS, then IPv6, first. */
    struct dlep_point points[DLEP_MAX_POINTS];
    unsigned point_count;
    struct span point_items; /* of a received one: the items among which all of its points are */
};

/* Completes a point, whose port is zero if the offer names none. A higher rank is a better one. */
typedef unsigned dlep_rank_fn(void *context, struct dlep_point *point);

/* Chooses among all of a decoded offer's points again, by their rank before section 7.1's order. */
void dlep_signal_rank_points(struct dlep_signal *signal, dlep_rank_fn *rank, void *context);

/* False, with the fault, for a signal that `receiver` must ignore. The caller checks the TTL. */
bool dlep_decode_signal(struct span datagram, enum dlep_role receiver, unsigned tolerances,
                        struct dlep_signal *signal, struct dlep_fault *fault);
bool dlep_encode_signal(struct writer *writer, const struct dlep_signal *signal);
