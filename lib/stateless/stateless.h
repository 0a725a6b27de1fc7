/*
 * Stateless DLEP, draft-rogge-stateless-rfc5444-dlep-00. There is no session: each side repeats
 * what it knows in orders, and the other keeps that for as long as the order says.
 *
 * Whatever an order says about one address is an entry, and each of the draft's protocol sets is a
 * set of entries. The data sets of sections 6.4, 6.5, 9.3 and 9.5 are the entries' values, since
 * they always change and expire with them.
 *
 *   decode.h  from a packet to entries, with the rules for discarding
 *   encode.h  from entries to a packet
 *   values.h  an entry's values, and what they mean in the link model
 *   set.h     entries that expire
 *   advertiser.h  entries that are sent again and again
 *   router.h, radio.h  the two roles
 */
#pragma once

#include "base/addr.h"
#include "base/counter.h"

/* A MAC address or a Radio Interface ID has 48 bits, so this is neither. */
#define STATELESS_NO_ID UINT64_MAX

#define STATELESS_MAX_LOCAL_DESTINATIONS 32 /* of one radio interface */

/* Each of these is in the order of the draft's table. */

enum stateless_order {
    STATELESS_INTERFACE_UPDATE,
    STATELESS_LOCAL_DESTINATION,
    STATELESS_NEIGHBOR_UPDATE,
    STATELESS_SETUP_RADIO,
    STATELESS_SETUP_DESTINATION,
    STATELESS_ORDERS,
};

enum stateless_message_tlv {
    STATELESS_VALIDITY_TIME,
    STATELESS_ORDER,
    STATELESS_MESSAGE_TLVS,
};

enum stateless_tlv {
    STATELESS_RADIOIF_STATUS,
    STATELESS_DESCRIPTION,
    STATELESS_ADD_ADDRESS,
    STATELESS_NETWORK_DATA,
    STATELESS_NEIGHBOR_DATA,
    STATELESS_TLVS,
};

enum stateless_address_kind {
    STATELESS_MAC,
    STATELESS_IPV4_PREFIX,
    STATELESS_IPV6_PREFIX,
    STATELESS_ADDRESS_KINDS,
};

enum stateless_network_datum {
    STATELESS_NETWORK_ID,
    STATELESS_NETWORK_DESCR,
    STATELESS_SUPPORTED_RATES,
    STATELESS_RESOURCES,
    STATELESS_NETWORK_LAST_ACTIVE,
    STATELESS_FREQUENCY,
    STATELESS_BANDWIDTH,
    STATELESS_NETWORK_DATA_KINDS,
};

enum stateless_neighbor_datum {
    STATELESS_RELATIVE_LQ,
    STATELESS_MAXIMUM_DATARATE,
    STATELESS_CURRENT_DATARATE,
    STATELESS_TRAFFIC,
    STATELESS_PACKETS,
    STATELESS_FRAMES,
    STATELESS_TX_RETRIES,
    STATELESS_TX_FAILS,
    STATELESS_NEIGHBOR_LAST_ACTIVE,
    STATELESS_NEIGHBOR_DATA_KINDS,
};

/* The draft assigns no numbers. Those of one array all differ. */
struct stateless_codes {
    uint8_t message_type;
    uint8_t message_tlvs[STATELESS_MESSAGE_TLVS];
    uint8_t address_tlvs[STATELESS_TLVS];
    uint8_t orders[STATELESS_ORDERS];
    uint8_t statuses[2]; /* down, up */
    uint8_t address_kinds[STATELESS_ADDRESS_KINDS];
    uint8_t network_data[STATELESS_NETWORK_DATA_KINDS];
    uint8_t neighbor_data[STATELESS_NEIGHBOR_DATA_KINDS];
};

extern const struct stateless_codes stateless_default_codes;

/* The place of `code` in one of those arrays, or the array's length. */
#define stateless_code_index(array, code) stateless_find_code(array, sizeof(array), code)

static inline unsigned stateless_find_code(const uint8_t *codes, unsigned count, unsigned code)
{
    unsigned index = 0;

    while (index < count && codes[index] != code)
        index++;
    return index;
}

/*
 *   order                               address          peer                      up
 *   Interface Update, Setup Radio       radio interface  none                      its status
 *   Neighbor Update                     neighbour        its interface, or none    its status
 *   Local and Setup Destination         destination      radio interface           true
 */
struct stateless_entry {
    uint64_t address;
    uint64_t peer; /* ADD_ADDRESS of the kind MAC, or STATELESS_NO_ID */
    bool up;
    struct span values; /* its other TLVs; see values.h */
};

/* Whether its entries need a RADIOIF_STATUS. The others' need a peer. */
static inline bool stateless_has_status(enum stateless_order order)
{
    return order != STATELESS_LOCAL_DESTINATION && order != STATELESS_SETUP_DESTINATION;
}

/* What an order says about all of its entries. */
struct stateless_order_header {
    enum stateless_order order;
    uint64_t validity_ns;
    uint64_t originator; /* or STATELESS_NO_ID */
};

#define STATELESS_COUNTERS(X)                                                                     \
    X(stateless_packets_in, "Stateless DLEP: packets read")                                       \
    X(stateless_orders_in, "Orders processed")                                                    \
    X(stateless_messages_foreign, "Messages of another protocol, or orders for the other role")   \
    X(stateless_addresses_ignored, "Addresses without the TLV that their order needs")            \
    X(stateless_values_invalid, "Values of a length or in a range that the draft does not allow") \
    X(stateless_values_over_limit, "Values, attributes or prefixes left out for want of room")    \
    X(stateless_entries_over_limit, "Radios, neighbours and destinations refused at a limit")     \
    X(stateless_entries_expired, "Entries whose validity time ran out")                           \
    X(stateless_packets_out, "Packets of orders sent")                                            \
    X(stateless_drop_denied, "Packets from a sender that access.allow or access.deny refuses")    \
    X(stateless_drop_off_link, "Unicast packets from a sender that is not on the link")           \
    X(stateless_drop_rate, "Packets dropped unread at stateless.max-work")                        \
    X(stateless_drop_version, "Packets of an RFC 5444 version other than 0")                      \
    X(stateless_drop_size, "Packets and messages cut short, or of an impossible size")            \
    X(stateless_drop_address_block, "Messages with a malformed address block")                    \
    X(stateless_drop_tlv, "Packets and messages with a malformed TLV block")                      \
    X(stateless_drop_address_length, "Messages whose addresses are not 6 bytes long")             \
    X(stateless_drop_hop_limit, "Messages with a hop limit other than 1")                         \
    X(stateless_drop_validity, "Messages without exactly one valid VALIDITY_TIME")                \
    X(stateless_drop_order, "Messages without exactly one known ORDER")                           \
    X(stateless_drop_originator, "Neighbor Updates without an originator")                        \
    X(stateless_drop_repeated_tlv, "Messages that give one address the same TLV twice")           \
    X(stateless_drop_too_large, "Messages that say more than one packet may")

struct stateless_counters {
    STATELESS_COUNTERS(COUNTER_FIELD)
};
