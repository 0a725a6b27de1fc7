/* One parser for each element. It runs once to check, and again when the caller walks. */
#include "rfc5444/reader.h"

#define VERSION_SHIFT 4
#define FIXED_HEADER_BYTES 4 /* of a message: type, flags and size */

/* Reading past the end yields nothing and sets `cut`, so a parser checks once. */
struct cursor {
    struct span rest;
    bool cut;
};

static struct span take(struct cursor *in, size_t length)
{
    in->cut |= length > in->rest.length;

    const struct span taken = {in->rest.data, min_u64(length, in->rest.length)};

    in->rest = (struct span){taken.data + taken.length, in->rest.length - taken.length};
    return taken;
}

static unsigned take_number(struct cursor *in, size_t length)
{
    const struct span bytes = take(in, length);

    return load_be(bytes.data, bytes.length);
}

static bool has_both(unsigned flags, unsigned one, unsigned other)
{
    return flags & one && flags & other;
}

/*
 * Tables 3 and 4. Section 5.4.1 also forbids a multivalue TLV without indexes, but the RFC's own
 * appendix C.2 recommends one, and everybody sends them.
 */
static bool tlv_flags_are_valid(unsigned flags, bool about_addresses)
{
    const unsigned indexes = RFC5444_TLV_HAS_ONE_INDEX | RFC5444_TLV_HAS_TWO_INDEXES;

    if (!about_addresses && flags & (indexes | RFC5444_TLV_IS_MULTIVALUE))
        return false;
    if (has_both(flags, RFC5444_TLV_HAS_ONE_INDEX,
                 RFC5444_TLV_HAS_TWO_INDEXES | RFC5444_TLV_IS_MULTIVALUE))
        return false;
    return flags & RFC5444_TLV_HAS_VALUE ||
           !(flags & (RFC5444_TLV_HAS_LONG_LENGTH | RFC5444_TLV_IS_MULTIVALUE));
}

bool rfc5444_next_tlv(struct rfc5444_tlvs *tlvs, struct rfc5444_tlv *tlv)
{
    if (tlvs->rest.length == 0)
        return false;

    const unsigned end_index = tlvs->address_count - (tlvs->address_count > 0);
    struct cursor in = {.rest = tlvs->rest};

    *tlv = (struct rfc5444_tlv){.type = take_number(&in, 1), .last = end_index};

    const unsigned flags = take_number(&in, 1);

    if (flags & RFC5444_TLV_HAS_EXTENSION)
        tlv->extension = take_number(&in, 1);
    if (flags & (RFC5444_TLV_HAS_ONE_INDEX | RFC5444_TLV_HAS_TWO_INDEXES))
        tlv->first = tlv->last = take_number(&in, 1);
    if (flags & RFC5444_TLV_HAS_TWO_INDEXES)
        tlv->last = take_number(&in, 1);
    if (flags & RFC5444_TLV_HAS_VALUE)
        tlv->value = take(&in, take_number(&in, flags & RFC5444_TLV_HAS_LONG_LENGTH ? 2 : 1));
    tlv->multivalue = flags & RFC5444_TLV_IS_MULTIVALUE;
    if (in.cut || !tlv_flags_are_valid(flags, tlvs->address_count > 0) || tlv->first > tlv->last ||
        tlv->last > end_index ||
        (tlv->multivalue && tlv->value.length % (tlv->last - tlv->first + 1) != 0))
        return false;
    tlvs->rest = in.rest;
    return true;
}

static struct rfc5444_tlvs take_tlvs(struct cursor *in, unsigned address_count)
{
    return (struct rfc5444_tlvs){take(in, take_number(in, sizeof(uint16_t))), address_count};
}

static bool tlvs_are_valid(struct rfc5444_tlvs tlvs)
{
    for (struct rfc5444_tlv tlv; rfc5444_next_tlv(&tlvs, &tlv);)
        continue;
    return tlvs.rest.length == 0;
}

static bool take_addresses(struct cursor *in, unsigned length, struct rfc5444_block *block)
{
    *block = (struct rfc5444_block){.count = take_number(in, 1), .address_length = length};

    const unsigned flags = take_number(in, 1);

    if (flags & RFC5444_BLOCK_HAS_HEAD)
        block->head = take(in, take_number(in, 1));
    if (flags & RFC5444_BLOCK_HAS_FULL_TAIL)
        block->tail = take(in, take_number(in, 1));
    else if (flags & RFC5444_BLOCK_HAS_ZERO_TAIL)
        block->tail.length = take_number(in, 1);
    if (block->count == 0 || block->head.length + block->tail.length > length ||
        has_both(flags, RFC5444_BLOCK_HAS_FULL_TAIL, RFC5444_BLOCK_HAS_ZERO_TAIL) ||
        has_both(flags, RFC5444_BLOCK_HAS_ONE_PREFIX, RFC5444_BLOCK_HAS_PREFIXES))
        return false;
    block->mids = take(in, block->count * (length - block->head.length - block->tail.length));
    if (flags & (RFC5444_BLOCK_HAS_ONE_PREFIX | RFC5444_BLOCK_HAS_PREFIXES))
        block->prefix_lengths = take(in, flags & RFC5444_BLOCK_HAS_PREFIXES ? block->count : 1);
    for (size_t i = 0; i < block->prefix_lengths.length; i++)
        if (block->prefix_lengths.data[i] > 8 * length)
            return false;
    return !in->cut;
}

bool rfc5444_next_block(struct rfc5444_message *message, struct rfc5444_block *block)
{
    struct cursor in = {.rest = message->blocks};

    if (!take_addresses(&in, message->header.address_length, block))
        return false;
    block->tlvs = take_tlvs(&in, block->count);
    message->blocks = in.rest;
    return true;
}

struct rfc5444_address rfc5444_block_address(const struct rfc5444_block *block, unsigned index)
{
    const size_t mid_length = block->address_length - block->head.length - block->tail.length;
    const struct span lengths = block->prefix_lengths;
    struct rfc5444_address address = {.prefix_length = 8 * block->address_length};
    struct writer out = writer_on(address.bytes, sizeof(address.bytes));

    writer_bytes(&out, block->head.data, block->head.length);
    writer_bytes(&out, block->mids.data + index * mid_length, mid_length);
    if (block->tail.data)
        writer_bytes(&out, block->tail.data, block->tail.length);
    if (lengths.length > 0)
        address.prefix_length = lengths.data[lengths.length > 1 ? index : 0];
    return address;
}

enum rfc5444_fault rfc5444_read_packet(struct span bytes, struct rfc5444_packet *packet)
{
    if (bytes.length == 0)
        return RFC5444_BAD_SIZE;

    struct cursor in = {.rest = bytes};
    const unsigned first = take_number(&in, 1);

    *packet = (struct rfc5444_packet){
        .flags = first & (RFC5444_PACKET_HAS_SEQUENCE | RFC5444_PACKET_HAS_TLVS)};
    if (first >> VERSION_SHIFT != 0)
        return RFC5444_BAD_VERSION;
    if (first & RFC5444_PACKET_HAS_SEQUENCE)
        packet->sequence = take_number(&in, sizeof(uint16_t));
    if (in.cut)
        return RFC5444_BAD_SIZE;
    if (first & RFC5444_PACKET_HAS_TLVS)
        packet->tlvs = take_tlvs(&in, 0);
    if (in.cut || !tlvs_are_valid(packet->tlvs))
        return RFC5444_BAD_TLV;
    packet->messages = in.rest;
    return RFC5444_GOOD;
}

static void take_header(struct cursor *in, struct rfc5444_header *header)
{
    header->type = take_number(in, 1);

    const unsigned flags = take_number(in, 1);

    header->flags = flags & ~RFC5444_MESSAGE_LENGTH_BITS;
    header->address_length = (flags & RFC5444_MESSAGE_LENGTH_BITS) + 1;
    take(in, sizeof(uint16_t)); /* the size */
    if (flags & RFC5444_MESSAGE_HAS_ORIGINATOR) {
        const struct span originator = take(in, header->address_length);

        memcpy(header->originator, originator.data, originator.length);
    }
    if (flags & RFC5444_MESSAGE_HAS_HOP_LIMIT)
        header->hop_limit = take_number(in, 1);
    if (flags & RFC5444_MESSAGE_HAS_HOP_COUNT)
        header->hop_count = take_number(in, 1);
    if (flags & RFC5444_MESSAGE_HAS_SEQUENCE)
        header->sequence = take_number(in, sizeof(uint16_t));
}

static enum rfc5444_fault check_blocks(struct cursor *in, unsigned address_length)
{
    for (struct rfc5444_block block; in->rest.length > 0;) {
        if (!take_addresses(in, address_length, &block))
            return RFC5444_BAD_ADDRESSES;
        if (!tlvs_are_valid(take_tlvs(in, block.count)) || in->cut)
            return RFC5444_BAD_TLV;
    }
    return RFC5444_GOOD;
}

enum rfc5444_fault rfc5444_read_message(struct rfc5444_packet *packet,
                                        struct rfc5444_message *message)
{
    struct cursor all = {.rest = packet->messages};
    size_t size = all.rest.length < FIXED_HEADER_BYTES ? 0 : load_be16(all.rest.data + 2);
    struct cursor in = {.rest = take(&all, size)};

    *message = (struct rfc5444_message){0};
    take_header(&in, &message->header);
    if (all.cut || in.cut) {
        packet->messages.length = 0;
        return RFC5444_BAD_SIZE;
    }
    packet->messages = all.rest;
    message->tlvs = take_tlvs(&in, 0);
    message->blocks = in.rest;
    if (in.cut || !tlvs_are_valid(message->tlvs))
        return RFC5444_BAD_TLV;
    return check_blocks(&in, message->header.address_length);
}
