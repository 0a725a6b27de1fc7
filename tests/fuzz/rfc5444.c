/* A packet through the reader, and what is good of it through the writer and the reader again. */
#include "../unit/rfc5444/rewrite.h"
#include "base/hash.h"
#include "fuzz.h"

static uint64_t mix(uint64_t hash, const void *data, size_t length)
{
    return hash_bytes(&(struct hash_key){hash, length}, length ? data : "", length);
}

static uint64_t mix_tlvs(uint64_t hash, struct rfc5444_tlvs tlvs)
{
    for (struct rfc5444_tlv tlv; rfc5444_next_tlv(&tlvs, &tlv);) {
        const uint8_t fields[] = {tlv.type, tlv.extension, tlv.first, tlv.last, !tlv.value.data};
        const struct span last = rfc5444_tlv_value(&tlv, tlv.last);

        hash = mix(mix(hash, fields, sizeof(fields)), tlv.value.data, tlv.value.length);
        hash = mix(hash, last.data, last.length);
    }
    check(tlvs.rest.length == 0);
    return hash;
}

/* Of what the good messages say, however they say it. */
static uint64_t meaning_of(struct rfc5444_packet packet)
{
    uint64_t hash = mix_tlvs(packet.sequence, packet.tlvs);

    for (struct rfc5444_message message; packet.messages.length > 0;) {
        if (rfc5444_read_message(&packet, &message) != RFC5444_GOOD)
            continue;
        hash = mix(hash + message.header.sequence, &message.header,
                   offsetof(struct rfc5444_header, hop_count) + 1);
        hash = mix_tlvs(hash, message.tlvs);
        for (struct rfc5444_block block; rfc5444_next_block(&message, &block);) {
            for (unsigned i = 0; i < block.count; i++) {
                const struct rfc5444_address address = rfc5444_block_address(&block, i);

                hash = mix(hash, &address, sizeof(address));
            }
            hash = mix_tlvs(hash, block.tlvs);
        }
        check(message.blocks.length == 0);
    }
    return hash;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t bytes[UINT16_MAX];
    struct writer out = writer_on(bytes, sizeof(bytes));
    struct rfc5444_packet original, copy;

    if (rfc5444_read_packet((struct span){data, size}, &original) != RFC5444_GOOD)
        return 0;
    rewrite_packet((struct span){data, size}, &out);
    if (out.overflow) /* addresses without a mid have grown by a byte each */
        return 0;
    check(rfc5444_read_packet(span_of_writer(&out), &copy) == RFC5444_GOOD);
    check(meaning_of(copy) == meaning_of(original));
    return 0;
}
