/* Writes single data items and headers, for the encoder and for each extension. */
#include "dlep/codec/codec.h"

void dlep_encode_text(struct writer *writer, unsigned type, uint8_t first, struct span text)
{
    uint8_t *to = dlep_encode_item(writer, type, 1 + text.length);

    if (!to)
        return;
    to[0] = first;
    if (text.length > 0)
        memcpy(to + 1, text.data, text.length);
}

bool dlep_encode_finish(struct writer *writer, size_t start, unsigned type)
{
    size_t size = writer->length - start;

    if (writer->overflow || size > DLEP_MAX_MESSAGE) {
        writer->overflow = true;
        writer->length = start;
        return false;
    }
    store_be32(writer->data + start, dlep_header(type, size - DLEP_HEADER_LENGTH));
    return true;
}

void dlep_encode_bytes(struct writer *writer, unsigned type, struct span value)
{
    uint8_t *to = dlep_encode_item(writer, type, value.length);

    if (to && value.length > 0)
        memcpy(to, value.data, value.length);
}
