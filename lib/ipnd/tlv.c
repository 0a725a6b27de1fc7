/* Reading and writing SDNVs and fields. */
#include "ipnd/tlv.h"

#define SDNV_BITS 7
#define SDNV_MORE 0x80

/* Zero for a type without a fixed length. */
static size_t fixed_length(uint8_t tag)
{
    static const uint8_t lengths[IPND_PRIMITIVES] = {
        [IPND_BOOLEAN] = 1, [IPND_FIXED16] = 2, [IPND_FIXED32] = 4,
        [IPND_FIXED64] = 8, [IPND_FLOAT] = 4,   [IPND_DOUBLE] = 8,
    };

    return tag < IPND_PRIMITIVES ? lengths[tag] : 0;
}

static bool is_sdnv(uint8_t tag)
{
    return tag == IPND_UINT64 || tag == IPND_SINT64;
}

enum ipnd_fault ipnd_take_bytes(struct span *input, uint64_t length, struct span *bytes)
{
    if (length > input->length)
        return IPND_TRUNCATED;
    *bytes = (struct span){input->data, length};
    *input = (struct span){input->data + length, input->length - length};
    return IPND_GOOD;
}

enum ipnd_fault ipnd_take_sdnv(struct span *input, uint64_t *value)
{
    *value = 0;
    for (size_t i = 0; i < input->length; i++) {
        if (i == IPND_SDNV_MAX || *value > UINT64_MAX >> SDNV_BITS)
            return IPND_BAD_SDNV;
        *value = *value << SDNV_BITS | (input->data[i] & ~SDNV_MORE);
        if (!(input->data[i] & SDNV_MORE))
            return ipnd_take_bytes(input, i + 1, &(struct span){0});
    }
    return IPND_TRUNCATED;
}

static enum ipnd_fault take_explicit(struct span *input, struct ipnd_field *field)
{
    uint64_t length;
    enum ipnd_fault fault =
        ipnd_take_sdnv(input, &length) ?: ipnd_take_bytes(input, length, &field->content);

    if (!fault && field->tag < IPND_PRIMITIVES && length == 1 && field->content.data[0] == 0)
        field->content.length = 0;
    return fault;
}

enum ipnd_fault ipnd_take_field(struct span *input, struct ipnd_field *field)
{
    struct span tag;

    if (ipnd_take_bytes(input, 1, &tag))
        return IPND_TRUNCATED;
    *field = (struct ipnd_field){.tag = tag.data[0], .content.data = input->data};
    /* Only its type tells how long a primitive is, so an unknown one cannot be skipped. */
    if (field->tag >= IPND_PRIMITIVES && field->tag < IPND_FIRST_CONSTRUCTED)
        return IPND_UNKNOWN_TYPE;
    if (field->tag >= IPND_STRING)
        return take_explicit(input, field);
    if (is_sdnv(field->tag)) {
        enum ipnd_fault fault = ipnd_take_sdnv(input, &field->number);

        field->content.length = input->data - field->content.data;
        return fault;
    }
    if (ipnd_take_bytes(input, fixed_length(field->tag), &field->content))
        return IPND_TRUNCATED;
    field->number = load_be(field->content.data, field->content.length);
    return IPND_GOOD;
}

enum ipnd_fault ipnd_check_fields(struct span content)
{
    struct span open[IPND_DEPTH_MAX] = {content};
    struct ipnd_field field;

    for (unsigned depth = 1; depth > 0;) {
        if (open[depth - 1].length == 0) {
            depth--;
            continue;
        }

        enum ipnd_fault fault = ipnd_take_field(&open[depth - 1], &field);

        if (fault)
            return fault;
        if (field.tag < IPND_FIRST_CONSTRUCTED)
            continue;
        if (depth == IPND_DEPTH_MAX)
            return IPND_TOO_DEEP;
        open[depth++] = field.content;
    }
    return IPND_GOOD;
}

void ipnd_put_sdnv(struct writer *out, uint64_t value)
{
    uint8_t bytes[IPND_SDNV_MAX], *end = bytes + sizeof(bytes), *first = end;

    for (uint8_t more = 0; value || first == end; value >>= SDNV_BITS, more = SDNV_MORE)
        *--first = (value & (SDNV_MORE - 1)) | more;
    writer_bytes(out, first, end - first);
}

void ipnd_put_field(struct writer *out, const struct ipnd_field *field)
{
    struct span content = field->content;

    writer_be(out, field->tag, 1);
    if (is_sdnv(field->tag)) {
        ipnd_put_sdnv(out, field->number);
    } else if (field->tag < IPND_STRING) {
        writer_be(out, field->number, fixed_length(field->tag));
    } else {
        if (field->tag < IPND_PRIMITIVES && content.length == 0)
            content = (struct span){(const uint8_t *)"", 1};
        ipnd_put_sdnv(out, content.length);
        writer_bytes(out, content.data, content.length);
    }
}
