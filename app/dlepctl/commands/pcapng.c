/* The blocks of draft-ietf-opsawg-pcapng. DPDK's writer would need the EAL, and frames in mbufs. */
#include "commands/pcapng.h"

#define BYTE_ORDER_MAGIC 0x1a2b3c4d
#define LINKTYPE_ETHERNET 1
#define NANOSECONDS 9 /* the power of ten */
#define FIELDS_MAX 256

enum block_type {
    BLOCK_INTERFACE = 1,
    BLOCK_STATISTICS = 5,
    BLOCK_PACKET = 6,
    BLOCK_SECTION = 0x0a0d0d0a,
};

enum {
    OPTION_END = 0,
    INTERFACE_NAME = 2,
    INTERFACE_RESOLUTION = 9,
    PACKET_FLAGS = 2,
    STATISTICS_OS_DROPS = 7,
};

enum {
    FLAG_INBOUND = 1,
    FLAG_OUTBOUND = 2,
};

static const uint8_t zeros[sizeof(uint32_t)];

static size_t padding(size_t length)
{
    return -length % sizeof(uint32_t);
}

static void add_option(struct writer *options, unsigned code, const void *value, size_t length)
{
    writer_be(options, code, sizeof(uint16_t));
    writer_be(options, length, sizeof(uint16_t));
    writer_bytes(options, value, length);
    writer_bytes(options, zeros, padding(length));
}

static void add_number(struct writer *options, unsigned code, uint64_t value, size_t length)
{
    uint8_t bytes[sizeof(value)];

    store_be(bytes, value, length);
    add_option(options, code, bytes, length);
}

/* A block is its fixed fields, any data, and its options. All is big-endian. */
static void write_block(FILE *out, enum block_type type, const struct writer *fields,
                        struct span data, struct writer *options)
{
    add_option(options, OPTION_END, zeros, 0);

    size_t body = fields->length + data.length + padding(data.length) + options->length;
    uint32_t frame[] = {htobe32(type), htobe32(3 * sizeof(uint32_t) + body)};

    fwrite(frame, sizeof(frame), 1, out);
    fwrite(fields->data, 1, fields->length, out);
    fwrite(data.data, 1, data.length, out);
    fwrite(zeros, 1, padding(data.length), out);
    fwrite(options->data, 1, options->length, out);
    fwrite(&frame[1], sizeof(frame[1]), 1, out);
}

#define NEW_WRITER writer_on((uint8_t[FIELDS_MAX]){0}, FIELDS_MAX)
#define NO_DATA ((struct span){zeros, 0})

void pcapng_begin(FILE *out, const char *interface)
{
    struct writer fields = NEW_WRITER, options = NEW_WRITER;

    writer_be(&fields, BYTE_ORDER_MAGIC, sizeof(uint32_t));
    writer_be(&fields, 1, sizeof(uint16_t)); /* version 1.0 */
    writer_be(&fields, 0, sizeof(uint16_t));
    writer_be(&fields, UINT64_MAX, sizeof(uint64_t)); /* of unknown length */
    write_block(out, BLOCK_SECTION, &fields, NO_DATA, &options);

    fields.length = options.length = 0;
    writer_be(&fields, LINKTYPE_ETHERNET, sizeof(uint16_t));
    writer_be(&fields, 0, sizeof(uint16_t) + sizeof(uint32_t)); /* reserved; no snap length */
    add_option(&options, INTERFACE_NAME, interface, strnlen(interface, FIELDS_MAX / 2));
    add_number(&options, INTERFACE_RESOLUTION, NANOSECONDS, 1);
    write_block(out, BLOCK_INTERFACE, &fields, NO_DATA, &options);
}

void pcapng_frame(FILE *out, uint64_t time_ns, bool outbound, struct span kept, uint32_t length)
{
    struct writer fields = NEW_WRITER, options = NEW_WRITER;

    writer_be(&fields, 0, sizeof(uint32_t)); /* the interface */
    writer_be(&fields, time_ns, sizeof(uint64_t));
    writer_be(&fields, kept.length, sizeof(uint32_t));
    writer_be(&fields, length, sizeof(uint32_t));
    add_number(&options, PACKET_FLAGS, outbound ? FLAG_OUTBOUND : FLAG_INBOUND, sizeof(uint32_t));
    write_block(out, BLOCK_PACKET, &fields, kept, &options);
}

void pcapng_end(FILE *out, uint64_t time_ns, uint64_t dropped)
{
    struct writer fields = NEW_WRITER, options = NEW_WRITER;

    writer_be(&fields, 0, sizeof(uint32_t)); /* the interface */
    writer_be(&fields, time_ns, sizeof(uint64_t));
    add_number(&options, STATISTICS_OS_DROPS, dropped, sizeof(uint64_t));
    write_block(out, BLOCK_STATISTICS, &fields, NO_DATA, &options);
}
