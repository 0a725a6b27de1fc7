/*
 * From a packet to the entries of its orders. Each message is checked whole, against RFC 5444 and
 * the draft's sections 11 and 14.2, before any of its entries is handed out.
 *
 * RFC 5444 compresses well: a dozen bytes can give 255 addresses a value each. So the work that a
 * packet makes is measured as its weight, and limited: one for each address, one for each value of
 * each address, and one for every STATELESS_BYTES_PER_WEIGHT of those values and of the packet.
 */
#pragma once

#include "rfc5444/reader.h"
#include "stateless/values.h"

#define STATELESS_BYTES_PER_WEIGHT 16
#define STATELESS_MAX_WEIGHT 32768   /* of a packet */
#define STATELESS_MAX_ADDRESSES 4096 /* of a message */

/* A TLV's share for one address. */
struct stateless_address_tlv {
    const uint8_t *data;
    uint16_t length;
    uint16_t next; /* of that address; zero for none */
    uint8_t tlv, extension;
};

/* An address, where a block has it. */
struct stateless_object {
    uint64_t address, peer;
    uint16_t first, last; /* its TLVs */
    bool has_status, is_down;
};

/* Set the first three fields; the rest is scratch. */
struct stateless_decoder {
    const struct stateless_codes *codes;
    struct stateless_counters *counters;
    bool downs_first; /* among an order's neighbours, which otherwise come by their addresses */

    uint64_t weight; /* of the packet so far */
    bool as_router;
    struct rfc5444_packet packet;
    struct stateless_order_header heading;
    unsigned object_count, objects_read, tlv_count;
    struct stateless_object objects[STATELESS_MAX_ADDRESSES];
    struct stateless_address_tlv tlvs[STATELESS_MAX_WEIGHT + 1]; /* from 1 */
    uint8_t values[STATELESS_VALUES_MAX];
};

/* The entry has only the values that belong in its order, and lasts as long as the call. */
typedef void stateless_entry_fn(void *context, const struct stateless_order_header *heading,
                                const struct stateless_entry *entry);

/* Visits the entries of the orders that a router receives, or else of those that a radio does. */
void stateless_decode(struct stateless_decoder *decoder, struct span packet, bool as_router,
                      stateless_entry_fn *visit, void *context);

/*
 * The same in steps, each of which checks one message or visits one entry. The packet is borrowed
 * until a step is false, because nothing was left.
 */
void stateless_decode_begin(struct stateless_decoder *decoder, struct span packet, bool as_router);
bool stateless_decode_step(struct stateless_decoder *decoder, stateless_entry_fn *visit,
                           void *context);
