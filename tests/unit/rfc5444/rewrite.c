#include "rewrite.h"

#include "rfc5444/writer.h"

static void rewrite_tlvs(struct rfc5444_tlvs tlvs, struct writer *out)
{
    const size_t mark = rfc5444_begin_tlvs(out);

    for (struct rfc5444_tlv tlv; rfc5444_next_tlv(&tlvs, &tlv);)
        rfc5444_write_tlv(out, &tlv, tlvs.address_count);
    rfc5444_end_tlvs(out, mark);
}

static void rewrite_message(struct rfc5444_message *message, struct writer *out)
{
    const size_t mark = rfc5444_begin_message(out, &message->header);
    struct rfc5444_address addresses[RFC5444_BLOCK_MAX];

    rewrite_tlvs(message->tlvs, out);
    for (struct rfc5444_block block; rfc5444_next_block(message, &block);) {
        for (unsigned i = 0; i < block.count; i++)
            addresses[i] = rfc5444_block_address(&block, i);
        rfc5444_write_addresses(out, addresses, block.count, block.address_length);
        rewrite_tlvs(block.tlvs, out);
    }
    rfc5444_end_message(out, mark);
}

bool rewrite_packet(struct span bytes, struct writer *out)
{
    struct rfc5444_packet packet;
    struct rfc5444_message message;
    bool good = true;

    if (rfc5444_read_packet(bytes, &packet) != RFC5444_GOOD)
        return false;
    rfc5444_write_packet_header(out, packet.flags, packet.sequence);
    if (packet.flags & RFC5444_PACKET_HAS_TLVS)
        rewrite_tlvs(packet.tlvs, out);
    while (packet.messages.length > 0) {
        if (rfc5444_read_message(&packet, &message) == RFC5444_GOOD)
            rewrite_message(&message, out);
        else
            good = false;
    }
    return good;
}
