/*
 * Reading a packet in place. A packet's header and a message are each checked whole before any of
 * them is handed out, as section 5.5 discards them whole; walking their parts then cannot fail.
 * The work is linear in the packet's length.
 */
#pragma once

#include "rfc5444/rfc5444.h"

enum rfc5444_fault {
    RFC5444_GOOD,
    RFC5444_BAD_VERSION,
    RFC5444_BAD_SIZE,      /* a header is cut short, or a message does not fit its packet */
    RFC5444_BAD_ADDRESSES, /* section 5.3 */
    RFC5444_BAD_TLV,       /* section 5.4 */
};

/* The TLVs of one TLV block that have not been read yet. */
struct rfc5444_tlvs {
    struct span rest;
    uint8_t address_count; /* zero for a packet's or a message's */
};

struct rfc5444_packet {
    uint8_t flags; /* RFC5444_PACKET_HAS_... */
    uint16_t sequence;
    struct rfc5444_tlvs tlvs;
    struct span messages; /* that have not been read yet */
};

struct rfc5444_message {
    struct rfc5444_header header;
    struct rfc5444_tlvs tlvs;
    struct span blocks; /* that have not been read yet */
};

struct rfc5444_block {
    uint8_t count;
    uint8_t address_length;
    struct span head;
    struct span tail; /* `data` is NULL for zeroes */
    struct span mids;
    struct span prefix_lengths; /* none, one for all, or one each */
    struct rfc5444_tlvs tlvs;
};

enum rfc5444_fault rfc5444_read_packet(struct span bytes, struct rfc5444_packet *packet);

/*
 * Call it while packet->messages is not empty. A bad message is stepped over, and takes the rest of
 * the packet with it only if its size cannot be believed.
 */
enum rfc5444_fault rfc5444_read_message(struct rfc5444_packet *packet,
                                        struct rfc5444_message *message);

/* Both are false at the end. */
bool rfc5444_next_block(struct rfc5444_message *message, struct rfc5444_block *block);
bool rfc5444_next_tlv(struct rfc5444_tlvs *tlvs, struct rfc5444_tlv *tlv);

struct rfc5444_address rfc5444_block_address(const struct rfc5444_block *block, unsigned index);
