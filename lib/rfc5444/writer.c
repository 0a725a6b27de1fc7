/* The elements of section 5, each in its shortest form. */
#include "rfc5444/writer.h"

#define SIZE_AT 2 /* in a message's header */

void rfc5444_write_packet_header(struct writer *out, unsigned flags, uint16_t sequence)
{
    writer_be(out, flags, 1);
    if (flags & RFC5444_PACKET_HAS_SEQUENCE)
        writer_be(out, sequence, sizeof(sequence));
}

size_t rfc5444_begin_message(struct writer *out, const struct rfc5444_header *header)
{
    const size_t mark = out->length;

    writer_be(out, header->type, 1);
    writer_be(out, header->flags | (header->address_length - 1), 1);
    writer_be(out, 0, sizeof(uint16_t));
    if (header->flags & RFC5444_MESSAGE_HAS_ORIGINATOR)
        writer_bytes(out, header->originator, header->address_length);
    if (header->flags & RFC5444_MESSAGE_HAS_HOP_LIMIT)
        writer_be(out, header->hop_limit, 1);
    if (header->flags & RFC5444_MESSAGE_HAS_HOP_COUNT)
        writer_be(out, header->hop_count, 1);
    if (header->flags & RFC5444_MESSAGE_HAS_SEQUENCE)
        writer_be(out, header->sequence, sizeof(header->sequence));
    return mark;
}

static void fill_in_length(struct writer *out, size_t at, size_t length)
{
    out->overflow |= length > UINT16_MAX;
    if (!out->overflow)
        store_be16(out->data + at, length);
}

void rfc5444_end_message(struct writer *out, size_t mark)
{
    fill_in_length(out, mark + SIZE_AT, out->length - mark);
}

size_t rfc5444_begin_tlvs(struct writer *out)
{
    writer_be(out, 0, sizeof(uint16_t));
    return out->length;
}

void rfc5444_end_tlvs(struct writer *out, size_t mark)
{
    fill_in_length(out, mark - sizeof(uint16_t), out->length - mark);
}

struct shape {
    unsigned head, tail;
    bool zero_tail;
};

static bool all_have(const struct rfc5444_address *addresses, unsigned count, unsigned at,
                     uint8_t byte)
{
    for (unsigned i = 0; i < count; i++)
        if (addresses[i].bytes[at] != byte)
            return false;
    return true;
}

static unsigned size_of(struct shape shape, unsigned count, unsigned length)
{
    return (shape.head > 0) + shape.head + (shape.tail > 0) + (shape.zero_tail ? 0 : shape.tail) +
           count * (length - shape.head - shape.tail);
}

/*
 * Ties go to compression, as in appendix C.1. A byte of mid always stays: the format allows none,
 * but that is the form that readers get wrong.
 */
static struct shape best_shape(const struct rfc5444_address *addresses, unsigned count,
                               unsigned length)
{
    const uint8_t *first = addresses[0].bytes;
    struct shape best = {0}, shape = {0};
    unsigned common_head = 0;

    while (common_head < length && all_have(addresses, count, common_head, first[common_head]))
        common_head++;
    for (bool zeroes = true;; shape.tail++) {
        const unsigned next = length - 1 - shape.tail;

        shape.head = count > 1 ? min_u64(common_head, next) : 0;
        shape.zero_tail = zeroes && shape.tail > 0;
        if (size_of(shape, count, length) < size_of(best, count, length) + (count > 1))
            best = shape;
        if (next == 0 || !all_have(addresses, count, next, first[next]))
            return best;
        zeroes &= first[next] == 0;
    }
}

static unsigned prefix_flags(const struct rfc5444_address *addresses, unsigned count,
                             unsigned length)
{
    for (unsigned i = 1; i < count; i++)
        if (addresses[i].prefix_length != addresses[0].prefix_length)
            return RFC5444_BLOCK_HAS_PREFIXES;
    return addresses[0].prefix_length == 8 * length ? 0 : RFC5444_BLOCK_HAS_ONE_PREFIX;
}

void rfc5444_write_addresses(struct writer *out, const struct rfc5444_address *addresses,
                             unsigned count, unsigned address_length)
{
    if (count == 0 || count > RFC5444_BLOCK_MAX) {
        out->overflow = true;
        return;
    }

    const struct shape shape = best_shape(addresses, count, address_length);
    unsigned flags = prefix_flags(addresses, count, address_length);

    if (shape.head > 0)
        flags |= RFC5444_BLOCK_HAS_HEAD;
    if (shape.tail > 0)
        flags |= shape.zero_tail ? RFC5444_BLOCK_HAS_ZERO_TAIL : RFC5444_BLOCK_HAS_FULL_TAIL;
    writer_be(out, count, 1);
    writer_be(out, flags, 1);
    if (shape.head > 0)
        writer_be(out, shape.head, 1);
    writer_bytes(out, addresses[0].bytes, shape.head);
    if (shape.tail > 0)
        writer_be(out, shape.tail, 1);
    if (!shape.zero_tail)
        writer_bytes(out, addresses[0].bytes + address_length - shape.tail, shape.tail);
    for (unsigned i = 0; i < count; i++)
        writer_bytes(out, addresses[i].bytes + shape.head,
                     address_length - shape.head - shape.tail);
    if (flags & RFC5444_BLOCK_HAS_ONE_PREFIX)
        writer_be(out, addresses[0].prefix_length, 1);
    for (unsigned i = 0; flags & RFC5444_BLOCK_HAS_PREFIXES && i < count; i++)
        writer_be(out, addresses[i].prefix_length, 1);
}

/* All but the value's bytes. */
static void write_tlv_header(struct writer *out, const struct rfc5444_tlv *tlv,
                             unsigned address_count)
{
    const unsigned covered = tlv->last - tlv->first + 1;
    unsigned flags = tlv->extension ? RFC5444_TLV_HAS_EXTENSION : 0;

    if (covered < address_count)
        flags |= covered == 1 ? RFC5444_TLV_HAS_ONE_INDEX : RFC5444_TLV_HAS_TWO_INDEXES;
    if (tlv->value.data)
        flags |= RFC5444_TLV_HAS_VALUE;
    if (tlv->value.length > UINT8_MAX)
        flags |= RFC5444_TLV_HAS_LONG_LENGTH;
    if (tlv->multivalue && covered > 1)
        flags |= RFC5444_TLV_IS_MULTIVALUE;
    out->overflow |= tlv->value.length > UINT16_MAX;
    writer_be(out, tlv->type, 1);
    writer_be(out, flags, 1);
    if (tlv->extension)
        writer_be(out, tlv->extension, 1);
    if (covered < address_count)
        writer_be(out, tlv->first, 1);
    if (flags & RFC5444_TLV_HAS_TWO_INDEXES)
        writer_be(out, tlv->last, 1);
    if (tlv->value.data)
        writer_be(out, tlv->value.length, flags & RFC5444_TLV_HAS_LONG_LENGTH ? 2 : 1);
}

void rfc5444_write_tlv(struct writer *out, const struct rfc5444_tlv *tlv, unsigned address_count)
{
    write_tlv_header(out, tlv, address_count);
    if (tlv->value.data)
        writer_bytes(out, tlv->value.data, tlv->value.length);
}

void rfc5444_write_attribute(struct writer *out, uint8_t type, uint8_t extension,
                             const struct span *values, unsigned address_count)
{
    for (unsigned first = 0, end = 1; first < address_count; first = end++) {
        struct rfc5444_tlv tlv = {type, extension, first, first, .value = values[first]};

        if (!tlv.value.data)
            continue;
        for (; end < address_count && values[end].data && values[end].length == tlv.value.length;
             end++)
            tlv.multivalue |= !span_equal(values[end], tlv.value);
        tlv.last = end - 1;

        const unsigned written = tlv.multivalue ? end - first : 1;

        tlv.value.length *= written;
        write_tlv_header(out, &tlv, address_count);
        for (unsigned i = first; i < first + written; i++)
            writer_bytes(out, values[i].data, values[i].length);
    }
}
