/* Reads packets in hex, one a line, and prints a line of JSON for each: how we read and write it.
 */
#include <stdio.h>

#include "base/text.h"
#include "rewrite.h"

#define PACKET_MAX ((size_t)UINT16_MAX)

static void print_hex(struct span bytes)
{
    putchar('"');
    for (size_t i = 0; i < bytes.length; i++)
        printf("%02x", bytes.data[i]);
    putchar('"');
}

/* Every field is a list of its name and its values, and has a comma before it. */
static void print_tlvs(struct rfc5444_tlvs tlvs)
{
    printf(",[\"tlvs\"]");
    for (struct rfc5444_tlv tlv; rfc5444_next_tlv(&tlvs, &tlv);) {
        printf(",[\"tlv\",%u,%u,%u,%u", tlv.type, tlv.extension, tlv.first, tlv.last);
        for (unsigned i = tlv.first; tlv.value.data && i <= tlv.last; i++) {
            putchar(',');
            print_hex(rfc5444_tlv_value(&tlv, i));
        }
        putchar(']');
    }
}

static void print_message(struct rfc5444_message *message)
{
    const struct rfc5444_header *header = &message->header;

    printf(",[\"message\",%u,%u,%u,", header->type, header->flags, header->address_length);
    print_hex((struct span){header->originator, header->address_length});
    printf(",%u,%u,%u]", header->hop_limit, header->hop_count, header->sequence);
    print_tlvs(message->tlvs);
    for (struct rfc5444_block block; rfc5444_next_block(message, &block);) {
        for (unsigned i = 0; i < block.count; i++) {
            const struct rfc5444_address address = rfc5444_block_address(&block, i);

            printf(",[\"address\",");
            print_hex((struct span){address.bytes, block.address_length});
            printf(",%u]", address.prefix_length);
        }
        print_tlvs(block.tlvs);
    }
}

static bool print_packet(struct span bytes)
{
    uint8_t copy[PACKET_MAX];
    struct writer out = writer_on(copy, sizeof(copy));
    struct rfc5444_packet packet;
    struct rfc5444_message message;

    if (!rewrite_packet(bytes, &out) || out.overflow)
        return false;
    rfc5444_read_packet(bytes, &packet);
    printf("{\"rewritten\":");
    print_hex(span_of_writer(&out));
    printf(",\"fields\":[[\"packet\",%u,%u]", packet.flags, packet.sequence);
    if (packet.flags & RFC5444_PACKET_HAS_TLVS)
        print_tlvs(packet.tlvs);
    while (packet.messages.length > 0) {
        rfc5444_read_message(&packet, &message);
        print_message(&message);
    }
    puts("]}");
    return true;
}

int main(void)
{
    char line[2 * PACKET_MAX + sizeof("\n")];
    uint8_t bytes[PACKET_MAX];

    while (fgets(line, sizeof(line), stdin)) {
        struct writer packet = writer_on(bytes, sizeof(bytes));

        line[strcspn(line, "\n")] = '\0';
        if (!text_parse_hex(line, &packet) || !print_packet(span_of_writer(&packet))) {
            fprintf(stderr, "malformed: %s\n", line);
            return 1;
        }
    }
    return 0;
}
