/*
 * The generalized MANET packet format, RFC 5444 as updated by RFC 8245.
 *
 *     packet:  header, TLVs, messages
 *     message: header, TLVs, address blocks that each have TLVs
 *
 *   reader.h  checks a packet, and walks it in place
 *   writer.h  writes one, and picks the compression
 *   times.h   RFC 5497's times, and RFC 5148's jitter
 */
#pragma once

#include "base/bytes.h"

#define RFC5444_PORT 269 /* these three are RFC 5498's */
#define RFC5444_GROUP4 "224.0.0.109"
#define RFC5444_GROUP6 "ff02::6d"

#define RFC5444_ADDRESS_MAX 16
#define RFC5444_BLOCK_MAX 255 /* addresses */

/* Section 5.1, in one byte with the version. */
enum {
    RFC5444_PACKET_HAS_SEQUENCE = 0x08,
    RFC5444_PACKET_HAS_TLVS = 0x04,
};

/* Section 5.2, in one byte with the length of an address. */
enum {
    RFC5444_MESSAGE_HAS_ORIGINATOR = 0x80,
    RFC5444_MESSAGE_HAS_HOP_LIMIT = 0x40,
    RFC5444_MESSAGE_HAS_HOP_COUNT = 0x20,
    RFC5444_MESSAGE_HAS_SEQUENCE = 0x10,
    RFC5444_MESSAGE_LENGTH_BITS = 0x0f,
};

/* Section 5.3 */
enum {
    RFC5444_BLOCK_HAS_HEAD = 0x80,
    RFC5444_BLOCK_HAS_FULL_TAIL = 0x40,
    RFC5444_BLOCK_HAS_ZERO_TAIL = 0x20,
    RFC5444_BLOCK_HAS_ONE_PREFIX = 0x10,
    RFC5444_BLOCK_HAS_PREFIXES = 0x08,
};

/* Section 5.4.1 */
enum {
    RFC5444_TLV_HAS_EXTENSION = 0x80,
    RFC5444_TLV_HAS_ONE_INDEX = 0x40,
    RFC5444_TLV_HAS_TWO_INDEXES = 0x20,
    RFC5444_TLV_HAS_VALUE = 0x10,
    RFC5444_TLV_HAS_LONG_LENGTH = 0x08,
    RFC5444_TLV_IS_MULTIVALUE = 0x04,
};

/* A field whose flag is not set is zero. */
struct rfc5444_header {
    uint8_t type;
    uint8_t flags; /* RFC5444_MESSAGE_HAS_... */
    uint8_t address_length;
    uint8_t originator[RFC5444_ADDRESS_MAX];
    uint8_t hop_limit;
    uint8_t hop_count;
    uint16_t sequence;
};

struct rfc5444_address {
    uint8_t bytes[RFC5444_ADDRESS_MAX]; /* zero past the message's length of an address */
    uint8_t prefix_length;              /* all of its bits, for a plain address */
};

struct rfc5444_tlv {
    uint8_t type;
    uint8_t extension;
    uint8_t first, last; /* the addresses that it is about; zero in a packet's or a message's */
    bool multivalue;     /* each of them has an equal share of the value */
    struct span value;   /* `data` is NULL without a value, and not for an empty one */
};

/* What the TLV says about address number `index`, from `first` to `last`. */
static inline struct span rfc5444_tlv_value(const struct rfc5444_tlv *tlv, unsigned index)
{
    if (!tlv->multivalue)
        return tlv->value;

    size_t length = tlv->value.length / (tlv->last - tlv->first + 1);

    return (struct span){tlv->value.data + (index - tlv->first) * length, length};
}
